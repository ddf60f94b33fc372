"""Digests that name things by their content."""

import hashlib
import json
from pathlib import Path
from typing import Any


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def bytes_digest(*parts: bytes) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(hashlib.sha256(part).digest())
    return digest.hexdigest()[:32]


def value_digest(value: Any) -> str:
    """Of anything that JSON can hold."""
    return bytes_digest(json.dumps(value, sort_keys=True).encode())

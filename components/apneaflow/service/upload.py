"""A night as it was sent: its files in a folder, and the form's other fields."""

import os
import re
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

from pydantic import BaseModel
from python_multipart.exceptions import FormParserError
from python_multipart.multipart import MultipartParser, parse_options_header

from apneaflow.formats.options import ReadOptions, parse_read_options
from apneaflow.scoring.items import position_names
from apneaflow.scoring.scorer import hypopnea_rule
from apneaflow.service.settings import MAX_FIELD_BYTES, MAX_FILES
from apneaflow.shared.errors import InputError, suggest
from apneaflow.shared.files import link_or_copy

SIDE_FILES = ("stages", "beats", "events", "reference")
# A night in several files is named after their folder, which is this one if none was sent.
_FOLDERS = {"files": "night"} | {name: name for name in SIDE_FILES}
_TEXTS = ("subject", "hypopneas", "stages", "positions", "channel", "read")
_REPEATED = ("files", "channel", "read")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_MAX_NAME_BYTES, _MAX_DEPTH, _MAX_HEADER_BYTES = 240, 8, 4096


class TooLargeError(InputError):
    """An upload is past a limit."""


class Form(BaseModel, frozen=True):
    """How the night is to be read and counted. A kept night's row stores it."""

    hypopneas: str | None = None
    stages: str | None = None  # "auto", in place of a file
    positions: str | None = None  # CODE=NAME,...
    channel: tuple[str, ...] = ()  # ROLE=LABEL
    read: tuple[str, ...] = ()  # KEY=VALUE

    @property
    def options(self) -> ReadOptions:
        return parse_read_options(self.channel, self.read)


@dataclass(frozen=True)
class Upload:
    folder: Path
    form: Form
    subject: str | None = None

    def files(self) -> list[Path]:
        return _files_in(self.folder / _FOLDERS["files"])

    def side_file(self, name: str) -> Path | None:
        """The file of one of `SIDE_FILES`. A WFDB header beside it only describes it."""
        sent = _files_in(self.folder / name)
        return min(sent, key=_is_header, default=None)

    def all_files(self) -> list[Path]:
        return [path for name in _FOLDERS.values() for path in _files_in(self.folder / name)]

    @property
    def prefixes(self) -> list[str]:
        """What to take out of a message, for it to name a file as its sender did."""
        inner = [f"{self.folder / name}{os.sep}" for name in _FOLDERS.values()]
        return [*inner, f"{self.folder}{os.sep}", str(self.folder)]

    def without_paths(self, text: str) -> str:
        for prefix in self.prefixes:
            text = text.replace(prefix, "")
        return text


def _is_header(path: Path) -> bool:
    return path.suffix.lower() == ".hea"


def _files_in(folder: Path) -> list[Path]:
    return sorted(Path(root, name) for root, _, names in os.walk(folder) for name in names)


@dataclass
class _Part:
    headers: list[list[bytes]] = field(default_factory=list)  # name and value
    name: str = ""
    file: BinaryIO | None = None
    text: bytes = b""


class Receiver:
    """Writes a multipart body into `folder` as it arrives. Close it, whatever happens."""

    def __init__(self, folder: Path, content_type: str) -> None:
        kind, options = parse_options_header(content_type)
        if kind != b"multipart/form-data" or not options.get(b"boundary"):
            raise InputError("Send the night as multipart/form-data, in the field `files`.")
        self._folder, self._part, self._has_ended = folder, _Part(), False
        self._texts: dict[str, list[str]] = defaultdict(list)
        self._files: dict[str, list[Path]] = defaultdict(list)
        self._parts = 0
        try:
            self._parser = MultipartParser(
                options[b"boundary"],
                {
                    "on_header_begin": lambda: self._part.headers.append([b"", b""]),
                    "on_header_field": lambda data, a, b: self._add_to_header(0, data[a:b]),
                    "on_header_value": lambda data, a, b: self._add_to_header(1, data[a:b]),
                    "on_headers_finished": self._begin_part,
                    "on_part_data": self._add_to_part,
                    "on_part_end": self._end_part,
                    "on_end": lambda: setattr(self, "_has_ended", True),
                },
            )
        except FormParserError:
            raise InputError("The boundary of the multipart body is not valid.") from None

    def write(self, chunk: bytes) -> None:
        try:
            self._parser.write(chunk)
        except FormParserError:
            raise InputError("The body is not valid multipart/form-data.") from None

    def finish(self) -> Upload:
        if not self._has_ended:
            raise InputError("The upload was cut short. Send it again.")
        if not self._files["files"]:
            raise InputError("Send the night's files in the field `files`.")
        for name in SIDE_FILES:
            if sum(not _is_header(path) for path in self._files[name]) > 1:
                raise InputError(f"The field `{name}` takes one file.")
        texts = {
            name: sent if name in _REPEATED else sent[-1] for name, sent in self._texts.items()
        }
        subject = self._texts.get("subject", [None])[-1]
        form = Form.model_validate(texts)
        if form.stages not in (None, "auto"):
            raise InputError("The field `stages` takes a file, or the word auto.")
        # Refused now, and not in the background.
        _ = form.options, hypopnea_rule(form.hypopneas), position_names(form.positions)
        self._lend_headers()
        return Upload(self._folder, form, subject)

    def close(self) -> None:
        if self._part.file:
            self._part.file.close()

    def _lend_headers(self) -> None:
        """WFDB annotations are read with their record's header, which came in `files`."""
        headers = {path.stem: path for path in self._files["files"] if _is_header(path)}
        for path in (path for name in SIDE_FILES for path in self._files[name]):
            if (header := headers.get(path.stem)) and not path.with_name(header.name).exists():
                link_or_copy(header, path.with_name(header.name))

    def _add_to_header(self, place: int, data: bytes) -> None:
        headers = self._part.headers
        headers[-1][place] += data
        if sum(len(name) + len(value) + 1 for name, value in headers) > _MAX_HEADER_BYTES:
            raise InputError("The headers of a part of the upload are too long.")

    def _begin_part(self) -> None:
        part, self._parts = self._part, self._parts + 1
        headers = {name.lower(): value for name, value in part.headers}
        options = parse_options_header(headers.get(b"content-disposition"))[1]
        part.name, known = _decoded(options.get(b"name", b"")), {*_FOLDERS, *_TEXTS}
        files = sum(map(len, self._files.values())) + bool(options.get(b"filename"))
        if files > MAX_FILES or self._parts > 2 * MAX_FILES:
            raise TooLargeError(f"An upload may hold {MAX_FILES:,} files.")
        if part.name not in known:
            raise InputError(f"Unknown field {part.name[:40]!r}. {suggest(part.name, known)}")
        if (sent := options.get(b"filename")) and part.name in _FOLDERS:
            path = self._folder / _FOLDERS[part.name] / _relative_path(_decoded(sent))
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                part.file = path.open("xb")
            except (FileExistsError, NotADirectoryError):
                raise InputError(f"The name {path.name!r} is used twice in the upload.") from None
            self._files[part.name].append(path)

    def _add_to_part(self, data: bytes, start: int, end: int) -> None:
        part = self._part
        if part.file:
            part.file.write(memoryview(data)[start:end])
        elif part.name not in _TEXTS and end > start:
            raise InputError(f"The field `{part.name}` takes a file, with its name.")
        elif len(part.text) + end - start > MAX_FIELD_BYTES:
            raise InputError(f"The field `{part.name}` is longer than {MAX_FIELD_BYTES:,} bytes.")
        else:
            part.text += data[start:end]

    def _end_part(self) -> None:
        self.close()
        part, self._part = self._part, _Part()
        if text := _decoded(part.text).strip():  # a browser sends its empty fields too
            if _CONTROL.search(text):
                raise InputError(f"The field `{part.name}` holds a control character.")
            self._texts[part.name].append(text)


def _decoded(raw: bytes) -> str:
    return raw.decode("utf-8", errors="replace")


def _relative_path(name: str) -> Path:
    """Folders are kept, since they tell a card's nights apart. None of them leads upwards."""
    parts = [part for part in re.split(r"[/\\]", name) if part.strip(". ")]
    if os.name == "nt":
        parts = [re.sub(r'[<>:"|?*]', "_", part) for part in parts]
    if not parts or _CONTROL.search(name):
        raise InputError(f"{name[:40]!r} cannot be the name of a file.")
    if len(parts) > _MAX_DEPTH or any(len(part.encode()) > _MAX_NAME_BYTES for part in parts):
        raise InputError(f"The file name that begins with {name[:40]!r} is too long.")
    return Path(*parts)

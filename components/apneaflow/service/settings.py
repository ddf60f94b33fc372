"""What a service is started with."""

from dataclasses import dataclass
from pathlib import Path

STORE_FILE = "store.json"  # which marks a folder as a store
EXAMPLE_STORE = Path("apneaflow-example")
MAX_FILES = 1000  # of one night
MAX_FIELD_BYTES = 1000  # of a text field
MAX_OTHER_BODY_BYTES = 10_000_000  # of a request that is no upload
MAX_SILENCE_S = 60  # within an upload


@dataclass(frozen=True, kw_only=True)
class Settings:
    store: Path = Path("apneaflow-store")
    database: str | None = None  # by default SQLite, in the store's folder
    model: str | None = None  # by default the shipped one that suits each night
    shadow: str | None = None
    host: str = "127.0.0.1"
    port: int = 8000
    tokens: Path | None = None
    allowed_hosts: tuple[str, ...] = ()
    example: bool = False  # an empty store is given simulated nights
    jobs: int = 1
    max_upload_mb: int = 10_000  # 24 hours of 64 channels at 512 Hz are 8,500 MB as BDF
    max_requests: int = 64  # uploads that are arriving or waiting for their answer
    max_queue: int = 1000  # kept nights that wait to be scored
    timeout_s: float = 900.0  # for a worker to score one night

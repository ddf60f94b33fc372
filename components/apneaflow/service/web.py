"""The web app's files, sent as they are. Its timeline is that of the reports."""

from pathlib import Path

from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.responses import FileResponse

from apneaflow.reports.page import COLOURS_CSS, VIEWER

_PAGES = Path(__file__).with_name("pages")
# Not by `mimetypes`, which on Windows may call a script plain text.
_TYPES = {".js": "text/javascript", ".css": "text/css"}
_FILES = {
    (folder, path.name): path
    for folder, paths in (("app", _PAGES.iterdir()), ("viewer", [*VIEWER.iterdir(), COLOURS_CSS]))
    for path in paths
    if path.suffix in _TYPES
}

router = APIRouter()


@router.get("/", include_in_schema=False)
async def get_app() -> Response:
    return FileResponse(_PAGES / "index.html", media_type="text/html")


@router.get("/static/{folder}/{name}", include_in_schema=False)
async def get_file(folder: str, name: str) -> Response:
    if (path := _FILES.get((folder, name))) is None:
        raise HTTPException(404, "Not Found")
    return FileResponse(path, media_type=_TYPES[path.suffix])


@router.get("/v1/user")
async def get_user(request: Request) -> dict[str, str | None]:
    """The `name` of the token, which is null if the service has no tokens."""
    return {"name": request.state.user}

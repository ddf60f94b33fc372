"""Who gets in: tokens, the sign-in page, and what keeps other web pages out."""

import codecs
import hashlib
import hmac
import ipaddress
import logging
import re
import time
from collections.abc import Mapping
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

from fastapi import APIRouter, Request, Response
from fastapi.responses import HTMLResponse, JSONResponse, RedirectResponse

from apneaflow.formats.raw_input import decode_text
from apneaflow.service.settings import Settings
from apneaflow.shared.errors import InputError

SIGN_IN = "/sign-in"
SESSION_S = 12 * 3600
_OPEN = ("/healthz", SIGN_IN)
_SHORTEST_SAFE = 16
_COOKIE = "apneaflow_session"
_PROXY_HEADERS = ("forwarded", "x-forwarded-for", "x-forwarded-host", "x-real-ip")
_PAGE_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; form-action 'self'"

log = logging.getLogger(__name__)
router = APIRouter(include_in_schema=False)


def is_loopback(host: str | None) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return False


def read_tokens(path: Path) -> dict[str, str]:
    """Each token's name. No error quotes a line, which may hold a token."""
    names: dict[str, str] = {}
    raw = path.read_bytes()
    is_wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))  # as PowerShell writes
    text = raw.decode("utf-16", errors="replace") if is_wide else decode_text(raw)
    for number, written in enumerate(text.lstrip("\ufeff").splitlines(), 1):
        line = re.sub(r"(^|\s)#.*", "", written).strip()
        if not line or line.upper().split() == ["NAME", "TOKEN"]:
            continue
        found = re.fullmatch(r"(\S.*?)\s+([!-~]+)", line)
        # A name may have spaces, but a stray word after a token must not become the token.
        if not found or (len(line.split()) > 2 and len(found[2]) < _SHORTEST_SAFE):
            raise InputError(
                f"{path}, line {number}: write NAME TOKEN, with a token of {_SHORTEST_SAFE} or "
                "more ASCII characters."
            )
        if len(found[2]) < _SHORTEST_SAFE:
            log.warning("The token on line %d is short enough to be guessed.", number)
        if found[2] in names:
            raise InputError(f"{path}, line {number}: an earlier line has the same token.")
        names[found[2]] = found[1]
    if not names:
        raise InputError(f"{path} holds no token. Write a line NAME TOKEN for each user.")
    return names


class Access:
    def __init__(self, settings: Settings) -> None:
        self.tokens: Mapping[str, str] = read_tokens(settings.tokens) if settings.tokens else {}
        self._on_loopback = is_loopback(settings.host)
        self._allowed = {_hostname(host) for host in settings.allowed_hosts} - {None}
        if not self.tokens and (self._allowed or not self._on_loopback):
            reach = "--allow-host" if self._on_loopback else f"--host {settings.host}"
            raise InputError(
                f"With {reach}, other machines could read and delete every night. "
                "Give --tokens FILE, with a line NAME TOKEN for each user."
            )

    def refusal(self, request: Request) -> Response | None:
        """None if the request may pass. Then `request.state.user` is its token's name, or None."""
        if cause := self._why_foreign(request):
            return JSONResponse({"detail": cause}, 403)
        request.state.user = user = self._user(request)
        if user or not self.tokens or request.scope["path"] in _OPEN:
            return None
        is_page = request.method == "GET" and not request.scope["path"].startswith("/v1/")
        if is_page and "text/html" in request.headers.get("accept", ""):
            return RedirectResponse(SIGN_IN, 303)
        detail = "Send a valid token as `Authorization: Bearer TOKEN`, or sign in."
        return JSONResponse({"detail": detail}, 401, {"WWW-Authenticate": "Bearer"})

    def known(self, given: str) -> str | None:
        """The token, if it is one. The time taken tells nothing of how close a guess was."""
        return next((token for token in self.tokens if _same(token, given)), None)

    def _why_foreign(self, request: Request) -> str | None:
        headers = request.headers
        host, origin = headers.get("host", ""), headers.get("origin")
        name = _hostname(host)
        if self._on_loopback and not is_loopback(name) and name not in self._allowed:
            return "This Host is not served. Behind a proxy, give --tokens and --allow-host."
        if not self.tokens and any(header in headers for header in _PROXY_HEADERS):
            return "The request came through a proxy, for which the service needs --tokens."
        if origin is not None:
            source = origin.partition("://")[2]
            is_own = source.lower() == host.lower() or _hostname(source) in self._allowed
        else:  # a browser names no origin for an image or a script, and a link may be followed
            is_link = request.method == "GET" and headers.get("sec-fetch-dest") == "document"
            is_own = is_link or headers.get("sec-fetch-site") not in ("cross-site", "same-site")
        return None if is_own else "Requests from the pages of another site are refused."

    def _user(self, request: Request) -> str | None:
        scheme, _, given = request.headers.get("authorization", "").partition(" ")
        if scheme.lower() == "bearer":
            return self.tokens.get(self.known(given.strip()) or "")
        cookie = request.cookies.get(_COOKIE, "")
        ends = cookie.partition(".")[0]
        if not re.fullmatch(r"[0-9]{1,12}", ends) or int(ends) < time.time():
            return None
        signed = (n for token, n in self.tokens.items() if _same(session(token, int(ends)), cookie))
        return next(signed, None)


def session(token: str, ends: int) -> str:
    """A cookie that every replica can check, and that ends with its token."""
    return f"{ends}.{hmac.new(token.encode(), b'session %d' % ends, hashlib.sha256).hexdigest()}"


def _same(secret: str, given: str) -> bool:
    return hmac.compare_digest(secret.encode(), given.encode(errors="replace"))


def _hostname(host: str) -> str | None:
    try:
        return None if "@" in host else urlsplit(f"//{host}").hostname
    except ValueError:
        return None


@router.get(SIGN_IN)
async def sign_in_page(request: Request) -> Response:
    return _page("") if request.app.state.access.tokens else RedirectResponse("/", 303)


@router.post(SIGN_IN)
async def sign_in(request: Request) -> Response:
    fields = parse_qs((await request.body()).decode(errors="replace"))
    token = request.app.state.access.known(fields.get("token", [""])[0].strip())
    if token is None:
        return _page("This token is not known.", 401)
    response = RedirectResponse("/", 303)
    schemes = (request.url.scheme, request.headers.get("origin", "").partition(":")[0])
    response.set_cookie(
        _COOKIE,
        session(token, int(time.time()) + SESSION_S),
        max_age=SESSION_S,
        httponly=True,
        samesite="strict",
        secure="https" in schemes,
    )
    return response


@router.post("/sign-out")
async def sign_out() -> Response:
    response = RedirectResponse(SIGN_IN, 303)
    response.delete_cookie(_COOKIE)
    return response


def _page(problem: str, status: int = 200) -> Response:
    page = (Path(__file__).with_name("pages") / "sign-in.html").read_text(encoding="utf-8")
    policy = {"Content-Security-Policy": f"{_PAGE_POLICY}; frame-ancestors 'none'"}
    return HTMLResponse(page.replace("{{ problem }}", problem), status, policy)

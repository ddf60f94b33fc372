"""The application: its routes, what surrounds every request, and the server that runs it."""

import errno
import logging
import socket
import time
from typing import Any

import uvicorn
from fastapi import FastAPI, HTTPException, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from sqlalchemy.exc import OperationalError
from starlette.datastructures import MutableHeaders
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from apneaflow.service import access, routes, web
from apneaflow.service.pool import WorkerLostError, without_values
from apneaflow.service.review.routes import router as review_router
from apneaflow.service.runtime import Service
from apneaflow.service.schemas import problems
from apneaflow.service.settings import MAX_OTHER_BODY_BYTES, Settings
from apneaflow.service.upload import TooLargeError
from apneaflow.shared.errors import InputError, RefusedError
from apneaflow.shared.installed import own_version

ROUTERS = (routes.router, review_router, web.router, access.router)

_UPLOADS = ("/v1/score", "/v1/nights")
_METHODS = ("GET", "HEAD", "POST", "PUT", "PATCH", "DELETE")
_HEADERS = {
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
}
_SIGN_IN_BYTES = 4096
_GRACE_S = 30  # for the requests in flight, when the server is told to stop

log = logging.getLogger(__name__)


def serve(settings: Settings) -> None:
    """Until the process is told to stop. With port 0, a free one is taken."""
    _log_to_standard_error()
    gate = access.Access(settings)
    with _listening(settings.host, settings.port) as listener:
        service = Service(settings)
        if settings.example:
            from apneaflow.service.example import add_example_nights

            add_example_nights(service.replica)
        app = create_app(service, gate)
        host = f"[{settings.host}]" if ":" in settings.host else settings.host
        log.info("Serving on http://%s:%d", host, listener.getsockname()[1])
        config = uvicorn.Config(
            app,
            log_config=None,
            access_log=False,  # it would hold each query, and so perhaps a subject
            server_header=False,
            proxy_headers=False,
            ws="none",
            timeout_graceful_shutdown=_GRACE_S,
        )
        uvicorn.Server(config).run([listener])


def create_app(service: Service, gate: access.Access) -> FastAPI:
    app = FastAPI(
        title="apneaflow",
        summary="Scores nights for sleep apnea. Research software, not a medical device.",
        version=own_version(),
        lifespan=lambda _: service.running(),
        docs_url=None,  # both pages load their scripts from elsewhere
        redoc_url=None,
        redirect_slashes=False,
        # Its traces would hold paths, queries and the messages of errors.
        telemetry={"tracing": False, "metrics": False, "logs": False, "auto_configure": False},
        responses=problems(401, 403),
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.service, app.state.access = service, gate
    for router in ROUTERS:
        app.include_router(router)
    app.add_middleware(_Surround)
    app.add_exception_handler(RequestValidationError, _explain_invalid)
    if gate.tokens:
        schema = app.openapi()
        schema["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
        schema["security"] = [{"token": []}]
    return app


class _Surround:
    """Admits a request, bounds its body, answers for its errors, and counts and logs it."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        request, started, status = Request(scope), time.perf_counter(), 0
        service: Service = request.app.state.service

        async def answer(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status, headers = message["status"], MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        try:
            if refusal := request.app.state.access.refusal(request):
                await refusal(scope, receive, answer)
            else:
                await self._app(scope, _bounded(request, receive, service.settings), answer)
        except Exception as error:
            response = _response_to(error)
            if not status:
                await response(scope, receive, answer)
        # A route's pattern, and never the path that was asked for, which may hold anything.
        route = getattr(scope.get("route"), "path", "other")
        method, seconds = request.method if request.method in _METHODS else "other", _since(started)
        service.metrics.requests.labels(method, route, status).inc()
        service.metrics.latency.labels(method, route).observe(seconds)
        if status >= 400 or route not in ("/healthz", "/metrics"):
            log.info("%s %s %d %.0f ms", method, route, status, 1000 * seconds)
        return None


def _since(started: float) -> float:
    return time.perf_counter() - started


def _bounded(request: Request, receive: Receive, settings: Settings) -> Receive:
    path, received = request.scope["path"], 0
    most = _SIGN_IN_BYTES if path == access.SIGN_IN else MAX_OTHER_BODY_BYTES
    most = settings.max_upload_mb * 10**6 if path in _UPLOADS else most
    refusal = f"The request is larger than the limit of {most / 1e6:,g} MB."
    if int(request.headers.get("content-length") or 0) > most:
        raise TooLargeError(refusal)

    async def counting() -> Message:
        nonlocal received
        message = await receive()
        received += len(message.get("body", b""))
        if received > most:
            raise HTTPException(413, refusal)
        return message

    return counting


def _response_to(error: Exception) -> Response:
    status, detail = 500, "The service failed. Its log says where."
    if isinstance(error, InputError):
        status, detail = 413 if isinstance(error, TooLargeError) else 422, str(error)
    elif isinstance(error, RefusedError):
        status, detail = 409, str(error)
    elif isinstance(error, ClientDisconnect):
        status, detail = 400, "The request was cut short."
    elif isinstance(error, WorkerLostError):
        status, detail = 503, str(error)
    elif isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
        status, detail = 507, "The store's disk is full."
    elif isinstance(error, OperationalError):
        status, detail = 503, "The database does not answer, or cannot be written."
    else:
        log.error("A request failed: %s", without_values(error))
    return JSONResponse({"detail": detail.encode(errors="replace").decode()}, status)


def _explain_invalid(_: Request, error: Any) -> Response:
    causes = (f"{'.'.join(map(str, each['loc']))}: {each['msg']}." for each in error.errors()[:5])
    return _response_to(InputError(" ".join(causes)))


def _listening(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        advice = " Give another --port." if error.errno == errno.EADDRINUSE else ""
        cause = str(error.strerror).partition(" (")[0]
        raise InputError(f"Cannot listen on {host}, port {port}: {cause}.{advice}") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # connections inherit it
    return listener


def _log_to_standard_error() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    for name, level in (("apneaflow.service", logging.INFO), ("uvicorn", logging.WARNING)):
        logger = logging.getLogger(name)
        logger.handlers, logger.propagate = [handler], False
        logger.setLevel(level)

"""The way to a server: which proxy, which certificates, and what stood in the way."""

import ipaddress
import os
import socket
import ssl
import threading
from urllib.request import getproxies, proxy_bypass

import certifi
import httpx
import truststore
from socksio import SOCKSError

from apneaflow.acquire.sources import NoAnswerError, SourceError, host_of


def proxy_for(url: httpx.URL) -> str | None:
    """The proxy that the environment or the system sets. None could reach our own loopback."""
    proxies = getproxies()
    proxy = proxies.get(url.scheme) or proxies.get("all")
    if not proxy or _is_loopback(url.host) or proxy_bypass(url.netloc.decode()):
        return None
    # GNOME writes socks:// for SOCKS 5.
    return proxy.replace("socks://", "socks5://") if "://" in proxy else f"http://{proxy}"


class Routes(httpx.BaseTransport):
    """Chooses anew for each request, since a redirect may lead to another host."""

    def __init__(self) -> None:
        # One for each host: truststore lets a hanging handshake hold up all that share a context.
        self._transports: dict[tuple[str, bytes], httpx.HTTPTransport] = {}
        self._lock = threading.Lock()

    def handle_request(self, request: httpx.Request) -> httpx.Response:
        url, proxy = request.url, proxy_for(request.url)
        with self._lock:
            if (key := (url.scheme, url.netloc)) not in self._transports:
                self._transports[key] = _open(url, proxy)
        try:
            return self._transports[key].handle_request(request)
        except (httpx.ConnectError, httpx.ConnectTimeout, httpx.ProxyError, SOCKSError) as error:
            raise _explain(error, proxy) from error

    def close(self) -> None:
        for transport in list(self._transports.values()):
            transport.close()


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost" or host.endswith(".localhost")


def _open(url: httpx.URL, proxy: str | None) -> httpx.HTTPTransport:
    trusted = _trusted() if url.scheme == "https" else ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    if proxy is None:
        return httpx.HTTPTransport(verify=trusted)
    try:
        through = httpx.Proxy(proxy, ssl_context=_trusted() if proxy.startswith("https:") else None)
    except (ValueError, httpx.InvalidURL):
        raise SourceError(
            "cannot be asked: the proxy in HTTPS_PROXY, HTTP_PROXY or ALL_PROXY is no http://, "
            "https:// or socks5:// address"
        ) from None  # its text may hold a password
    return httpx.HTTPTransport(verify=trusted, proxy=through)


def _trusted() -> ssl.SSLContext:
    """The system's certificates, and the user's own or else those that come with httpx."""
    context = truststore.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    file, folder = os.environ.get("SSL_CERT_FILE") or None, os.environ.get("SSL_CERT_DIR") or None
    try:
        context.load_verify_locations(file if file or folder else certifi.where(), folder)
    except OSError as error:
        raise SourceError(f"cannot be checked: no certificate in SSL_CERT_FILE, {file}") from error
    return context


def _explain(error: Exception, proxy: str | None) -> SourceError:
    root: BaseException = error
    while not isinstance(root, OSError) and (deeper := root.__cause__ or root.__context__):
        root = deeper
    if isinstance(root, ssl.SSLCertVerificationError):
        return SourceError(
            f"has a certificate that is not trusted ({getattr(root, 'verify_message', root)}: if "
            "your network signs its own, add its root to the system's or set SSL_CERT_FILE)"
        )
    reason = getattr(root, "strerror", None) or str(error).rstrip(".")
    if isinstance(root, socket.gaierror):
        reason = "its name cannot be looked up"
    elif isinstance(error, httpx.ConnectTimeout):
        reason = "no connection in time"
    if proxy is None:
        return NoAnswerError(f"does not answer ({reason})")
    if isinstance(error, httpx.ProxyError):
        return NoAnswerError(f"is refused by the proxy {host_of(proxy)} ({reason})")
    return NoAnswerError(f"does not answer through the proxy {host_of(proxy)} ({reason})")

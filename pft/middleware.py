"""Guards that apply to every request."""

from collections.abc import Awaitable, Callable
from typing import Any
from urllib.parse import urlsplit

from channels.auth import AuthMiddlewareStack
from django.conf import settings
from django.http import HttpRequest, HttpResponse
from django.http.request import split_domain_port, validate_host

Scope = dict[str, Any]
Application = Callable[..., Awaitable[None]]
_SMALL_BODY_BYTES = 1_000_000


def private_pages(get_response: Callable[[HttpRequest], HttpResponse]) -> Callable[[HttpRequest], HttpResponse]:
    """Keep records out of caches, and let pages load nothing from elsewhere."""

    def middleware(request: HttpRequest) -> HttpResponse:
        response = get_response(request)
        response.headers.setdefault("Cache-Control", "no-store")
        if response.headers.get("Content-Type") != "application/pdf":  # browsers' PDF viewers break under a policy
            response.headers["Content-Security-Policy"] = (
                "default-src 'self'; img-src 'self' blob:; object-src 'none'; base-uri 'none'; form-action 'self'; "
                "frame-ancestors 'none'"
            )
        return response

    return middleware


def _header(scope: Scope, name: bytes) -> str:
    return dict(scope["headers"]).get(name, b"").decode("latin-1")


def body_bytes(scope: Scope) -> int:
    return int(_header(scope, b"content-length") or 0)


async def answer(send: Callable, status: int, text: str, content_type: bytes = b"text/plain") -> None:
    headers = [(b"content-type", content_type), (b"cache-control", b"no-store")]
    await send({"type": "http.response.start", "status": status, "headers": headers})
    await send({"type": "http.response.body", "body": text.encode()})


class BodyLimit:
    """Django spools a whole body before any view runs, so its size and sender are checked here first."""

    def __init__(self, application: Application) -> None:
        self._application = application
        self._for_staff_only = AuthMiddlewareStack(self._if_logged_in)

    async def __call__(self, scope: Scope, receive: Callable, send: Callable) -> None:
        length = body_bytes(scope)
        if _header(scope, b"transfer-encoding"):
            await answer(send, 411, "Send the request with a Content-Length.")
        elif length > settings.MAX_UPLOAD_BYTES:
            limit_mb = settings.MAX_UPLOAD_BYTES // 10**6
            await answer(send, 413, f"The upload is larger than {limit_mb} MB. Record one manoeuvre in each file.")
        else:
            await (self._for_staff_only if length > _SMALL_BODY_BYTES else self._application)(scope, receive, send)

    async def _if_logged_in(self, scope: Scope, receive: Callable, send: Callable) -> None:
        if scope["user"].is_authenticated:
            await self._application(scope, receive, send)
        else:
            await answer(send, 403, "You have been logged out. Log in again, then repeat the upload.")


class SameOriginSockets:
    """Browsers send cookies with any site's socket, so one that another site opened is closed."""

    def __init__(self, application: Application) -> None:
        self._application = application

    async def __call__(self, scope: Scope, receive: Callable, send: Callable) -> None:
        origin, host = _header(scope, b"origin"), _header(scope, b"host")
        known_host = validate_host(split_domain_port(host)[0], settings.ALLOWED_HOSTS)
        if known_host and (not origin or urlsplit(origin).netloc == host):
            await self._application(scope, receive, send)
        else:
            await send({"type": "websocket.close"})


class SilentOnceClosed:
    """Messages that were already on their way still reach a consumer after its socket closes. Drop its replies."""

    def __init__(self, application: Application) -> None:
        self._application = application

    async def __call__(self, scope: Scope, receive: Callable, send: Callable) -> None:
        closed = False

        async def send_while_open(message: dict[str, Any]) -> None:
            nonlocal closed
            if closed:
                return
            closed = message["type"] == "websocket.close"
            try:
                await send(message)
            except (OSError, RuntimeError):  # the two ways in which uvicorn says that the other end has gone
                closed = True

        await self._application(scope, receive, send_while_open)

"""A member of staff at a browser, over real HTTP."""

import http.client
import io
import secrets
import ssl
from contextlib import closing
from http.cookies import SimpleCookie
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from django.test.client import BOUNDARY, MULTIPART_CONTENT, encode_multipart
from websockets.sync.client import ClientConnection, connect


class Reply(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    content: bytes

    @property
    def text(self) -> str:
        return self.content.decode()


class StaffClient:
    def __init__(
        self, url: str, trust: ssl.SSLContext | None = None, source: str = "127.0.0.1", **cookies: str
    ) -> None:
        self.url, self._trust, self._source = url, trust, source
        self.cookies = {"csrftoken": secrets.token_hex(16)} | cookies

    def connection(self) -> http.client.HTTPConnection:
        options: dict[str, Any] = {"timeout": 120, "source_address": (self._source, 0)}
        if self._trust:
            return http.client.HTTPSConnection(urlsplit(self.url).netloc, context=self._trust, **options)
        return http.client.HTTPConnection(urlsplit(self.url).netloc, **options)

    def headers(self) -> dict[str, str]:
        cookies = "; ".join(f"{name}={value}" for name, value in self.cookies.items())
        return {"Cookie": cookies, "Origin": self.url, "X-CSRFToken": self.cookies["csrftoken"]}

    def get(self, path: str) -> Reply:
        return self._ask("GET", path, None, {})

    def post(self, path: str, headers: dict[str, str] | None = None, **fields: Any) -> Reply:
        """A field that holds bytes is sent as a file."""
        form = {name: io.BytesIO(value) if isinstance(value, bytes) else value for name, value in fields.items()}
        return self._ask(
            "POST", path, encode_multipart(BOUNDARY, form), {"Content-Type": MULTIPART_CONTENT, **(headers or {})}
        )

    def socket(self, path: str) -> ClientConnection:
        url = self.url.replace("http", "ws", 1) + path
        like_a_browser: dict[str, Any] = {"ping_interval": None, "max_queue": None, "open_timeout": 60}
        return connect(url, additional_headers=self.headers(), ssl=self._trust, proxy=None, **like_a_browser)

    def _ask(self, method: str, path: str, body: bytes | None, headers: dict[str, str]) -> Reply:
        with closing(self.connection()) as connection:
            connection.request(method, path, body, self.headers() | headers)
            reply = connection.getresponse()
            for line in reply.headers.get_all("Set-Cookie") or []:
                self.cookies |= {name: morsel.value for name, morsel in SimpleCookie(line).items()}
            return Reply(reply.status, reply.headers, reply.read())

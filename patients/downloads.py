"""Files sent to the browser. Their names never hold a patient's details."""

import tempfile
from collections.abc import AsyncIterator, Callable
from typing import IO

from asgiref.sync import sync_to_async
from django.http import HttpResponse, StreamingHttpResponse

_CHUNK_BYTES = 1 << 20


def attachment(content: bytes, name: str, content_type: str = "application/pdf") -> HttpResponse:
    return HttpResponse(content, content_type, headers={"Content-Disposition": f'attachment; filename="{name}"'})


def streamed(file: IO[bytes], name: str, content_type: str = "application/octet-stream") -> StreamingHttpResponse:
    """Send an open file whole, and close it."""

    async def chunks() -> AsyncIterator[bytes]:  # under ASGI, a plain iterator would be read whole into memory
        with file:
            while chunk := await sync_to_async(file.read)(_CHUNK_BYTES):
                yield chunk

    file.seek(0, 2)
    headers = {"Content-Disposition": f'attachment; filename="{name}"', "Content-Length": str(file.tell())}
    file.seek(0)
    return StreamingHttpResponse(chunks(), content_type=content_type, headers=headers)


def written(write: Callable[[IO[bytes]], object], name: str, content_type: str) -> StreamingHttpResponse:
    """For what may be too large to hold in memory."""
    file = tempfile.TemporaryFile()  # noqa: SIM115 (the response closes it)
    write(file)
    return streamed(file, name, content_type)

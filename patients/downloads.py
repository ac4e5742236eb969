"""Files sent to the browser. Their names never hold a patient's details."""

import re
import tempfile
from collections.abc import AsyncIterator, Callable
from pathlib import PurePath
from typing import IO

from asgiref.sync import sync_to_async
from django.db.models.fields.files import FieldFile
from django.http import HttpResponse, StreamingHttpResponse

from breathing.recordings.formats import format_starting

_CHUNK_BYTES = 1 << 20


def suffix_of(file: FieldFile) -> str:
    """For an open file: the ending that it came with, or else one by which the right program will open it."""
    given = getattr(file.instance, f"{file.field.name}_name", "")
    for suffix in (PurePath(name).suffix.lower() for name in (file.name or "", given)):
        if re.fullmatch(r"\.[a-z0-9]{2,4}", suffix):
            return suffix
    known = format_starting(file.read(64))
    file.seek(0)
    if file.field.name == "traces":
        return ".npz"
    return known.suffix if known else ".mp4" if getattr(file.instance, "kind", "") == "video" else ".txt"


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

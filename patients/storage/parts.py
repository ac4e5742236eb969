"""Frames that a station is still sending. Each file is named for the stream that owns it."""

from contextlib import suppress
from pathlib import Path

from django.conf import settings
from django.core.exceptions import ValidationError

from patients.models import Stream

_FOLDER = "streams"
_RELEASED_FOLDERS = ("captures", "monitoring")  # their stations still hold those frames, and send them afresh


def part_path(stream: Stream) -> Path:
    (folder := settings.DATA_DIR / _FOLDER).mkdir(exist_ok=True)
    return folder / str(stream.pk)


def drop_abandoned() -> None:
    """Those that no stream waits for any longer."""
    for folder in (_FOLDER, *_RELEASED_FOLDERS):
        for path in (settings.DATA_DIR / folder).glob("*"):
            with suppress(ValidationError):  # not ours
                if not Stream.objects.filter(pk=path.stem, state__in=Stream.OPEN).exists():
                    path.unlink(missing_ok=True)

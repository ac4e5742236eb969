"""Files that a station is still sending. Each is named for the capture or monitoring session that owns it."""

from contextlib import suppress
from pathlib import Path

from django.conf import settings
from django.core.exceptions import ValidationError

from breathing.recordings import native
from patients.models import Capture, MonitoringSession

_CAPTURES, _MONITORING = "captures", "monitoring"


def _in(name: str) -> Path:
    (folder := settings.DATA_DIR / name).mkdir(exist_ok=True)
    return folder


def part_path(capture: Capture) -> Path:
    return _in(_CAPTURES) / f"{capture.pk}{native.SUFFIX}"


def monitoring_part_path(session: MonitoringSession, field: str) -> Path:
    return _in(_MONITORING) / f"{session.submission}.{field}"


def drop_abandoned() -> None:
    """Those that no record waits for any longer."""
    awaited = {
        _CAPTURES: lambda key: Capture.objects.filter(pk=key, state__in=Capture.OPEN),
        _MONITORING: lambda key: MonitoringSession.objects.filter(submission=key),
    }
    for folder, owners in awaited.items():
        for path in (settings.DATA_DIR / folder).glob("*"):
            with suppress(ValidationError):  # not ours
                if not owners(path.stem).exists():
                    path.unlink(missing_ok=True)

"""Take in a capture as its station sends it, and make it a trial. Every step may be repeated."""

import hashlib
import os
from pathlib import Path
from typing import Any

from django.conf import settings
from django.core.files.base import ContentFile, File
from django.db import transaction

from breathing.recordings import native
from breathing.version import __version__
from patients.models import Capture, Trial
from patients.trials.submit import add_trial

_NO_FRAMES = "The station recorded no frames. Check its camera, and start again."


class _Received(File):
    """Django's storage moves a file that offers its path, instead of copying it."""

    def temporary_file_path(self) -> str:
        return self.file.name  # type: ignore[union-attr]


def part_path(capture: Capture) -> Path:
    (folder := settings.DATA_DIR / "captures").mkdir(exist_ok=True)
    return folder / f"{capture.pk}{native.SUFFIX}"


@transaction.atomic
def note_outcome(capture: Capture, outcome: dict[str, Any], traces: bytes) -> None:
    """The capture is over. With traces from the same software, analysis need not wait for the frames."""
    counts = {name: int(outcome[name]) for name in ("frames", "dropped", "overruns") if name in outcome}
    problem = str(outcome.get("problem", ""))[:500]
    state = Capture.State.FAILED if counts.get("frames") == 0 else Capture.State.UPLOADING
    if state == Capture.State.FAILED:
        problem = problem or _NO_FRAMES
    Capture.objects.filter(pk=capture.pk, state__in=Capture.LIVE).update(state=state, problem=problem, **counts)
    capture.refresh_from_db()
    if capture.state == Capture.State.UPLOADING and traces and capture.station.software_version == __version__:
        _trial_of(capture, traces=ContentFile(traces, "traces.npz"))


def _trial_of(capture: Capture, **files: Any) -> Trial:
    if capture.trial is None:
        kind = {"stage": capture.stage, "calibrating": capture.calibrating, "submission": capture.pk}
        capture.trial = add_trial(capture.session, capture.test, **kind, **files)
        capture.save(update_fields=["trial"])
    return capture.trial


def store(capture: Capture, sha256: str) -> bool:
    """True if the station may now delete its copy. A garbled copy here is dropped, so that it is sent afresh."""
    capture.refresh_from_db()
    path = part_path(capture)
    if capture.state == Capture.State.UPLOADING:
        with path.open("r+b") as file:
            os.fsync(file.fileno())
            if hashlib.file_digest(file, "sha256").hexdigest() != sha256:
                file.truncate(0)
                return False
            with transaction.atomic():
                capture.refresh_from_db()
                if capture.state == Capture.State.UPLOADING:
                    _attach(capture, _Received(file, f"capture{native.SUFFIX}"))
    path.unlink(missing_ok=True)
    return capture.state not in Capture.OPEN


def _attach(capture: Capture, recording: File) -> None:
    if trial := capture.trial:
        trial.recording.save(recording.name or "", recording, save=False)
        trial.set(recording=trial.recording.name, recording_name=recording.name)
    else:
        _trial_of(capture, recording=recording)
    capture.state = Capture.State.STORED
    capture.save(update_fields=["state"])

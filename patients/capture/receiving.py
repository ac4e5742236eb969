"""Take in a capture as its station sends it, and make it a trial. Every step may be repeated."""

import hashlib
import os
from typing import Any

from django.core.files.base import ContentFile, File
from django.db import transaction
from django.db.models import Q

from breathing.recordings import native
from breathing.version import __version__
from patients.models import Capture, Trial
from patients.storage.parts import part_path
from patients.trials.submit import add_trial, analyse_again

_NO_FRAMES = "The station recorded no frames. Check its camera, and start again."


class _Received(File):
    """Django's storage moves a file that offers its path, instead of copying it."""

    def temporary_file_path(self) -> str:
        return self.file.name  # type: ignore[union-attr]


@transaction.atomic
def note_outcome(capture: Capture, outcome: dict[str, Any], traces: bytes) -> None:
    """The capture is over. With traces from the same software, analysis need not wait for the frames."""
    counts = {name: int(outcome[name]) for name in ("frames", "dropped", "overruns") if name in outcome}
    problem = str(outcome.get("problem", ""))[:500]
    state = Capture.State.FAILED if counts.get("frames") == 0 else Capture.State.UPLOADING
    if state == Capture.State.FAILED:
        problem = problem or _NO_FRAMES
    live = Capture.objects.filter(pk=capture.pk, state__in=Capture.LIVE)
    is_news = live.update(state=state, problem=problem, clock=outcome.get("clock"), **counts)
    capture.refresh_from_db()
    if capture.state == Capture.State.FAILED and capture.rig:
        discard(capture.back)
    elif capture.state == Capture.State.FAILED and is_news:
        _measure_again(capture)
    if capture.state != Capture.State.UPLOADING or not traces or capture.station.software_version != __version__:
        return
    if (capture.rig or capture.front) and not capture.traces:
        capture.traces.save("traces.npz", ContentFile(traces), save=False)
        capture.save(update_fields=["traces"])
        _measure_again(capture)
    if not capture.front:
        _trial_of(capture, traces=ContentFile(traces, "traces.npz"))


def _measure_again(capture: Capture) -> None:
    """For a back camera that was heard from too late for its trial's first analysis."""
    if capture.front and capture.front.trial:
        analyse_again(capture.front.trial)


def discard(capture: Capture) -> None:
    """Delete its frames, and those of its back camera."""
    for one in Capture.objects.filter(Q(pk=capture.pk) | Q(front=capture)):
        one.state = Capture.State.DISCARDED
        one.traces.delete(save=False)
        one.recording.delete(save=False)
        one.save(update_fields=["state", "traces", "recording"])
        part_path(one).unlink(missing_ok=True)


def _trial_of(capture: Capture, **files: Any) -> Trial:
    if capture.trial is None:
        kind = {"stage": capture.stage, "calibrating": capture.calibrating, "submission": capture.pk}
        capture.trial = add_trial(capture.session, capture.test, rig=capture.rig, **kind, **files)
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
                capture.refresh_from_db(from_queryset=Capture.objects.select_for_update())
                if capture.state == Capture.State.UPLOADING:
                    _attach(capture, _Received(file, f"capture{native.SUFFIX}"))
    path.unlink(missing_ok=True)
    return capture.state not in Capture.OPEN


def _attach(capture: Capture, recording: File) -> None:
    if capture.front:
        capture.recording.save(recording.name or "", recording, save=False)
        if not capture.traces:
            _measure_again(capture)
    elif trial := capture.trial:
        trial.recording.save(recording.name or "", recording, save=False)
        trial.set(recording=trial.recording.name, recording_name=recording.name)
    else:
        _trial_of(capture, recording=recording)
    capture.state = Capture.State.STORED
    capture.save(update_fields=["state", "recording"])

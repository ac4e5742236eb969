"""A trial's traces, from one camera or from two."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from django.core.files.base import ContentFile
from django.db.models.fields.files import FieldFile

from breathing.errors import Refusal
from breathing.findings import Finding, together
from breathing.frames import Clock
from breathing.recordings.rig import SIDES
from breathing.traces import Traces, front_alone, join_walls, read_traces
from breathing.traces.joining import is_swapped
from patients.capture.timing import back_to_front, rig_of
from patients.models import Acquisition, Stream, Trial
from patients.storage import DamagedFile, local_path

_WARN_DOUBT_S, _MOST_DOUBT_S = 0.02, 0.1  # the thesis allowed a frame, 0.033 s

Progress = Callable[[float], None]


def traces_for(trial: Trial, progress: Progress) -> Traces:
    """A capture's two walls are joined afresh each time, since its back may have arrived since the last."""
    traces = _made_again(trial, progress) if _with_two_cameras(trial) else stored_traces(trial, progress)
    trial.set(simulated=traces.simulated or bool(trial.rig and trial.rig.simulated))
    return traces


def stored_traces(trial: Trial, progress: Progress = lambda share: None) -> Traces:
    return _usable(trial.traces, trial.recording) or _made_again(trial, progress)


def _with_two_cameras(trial: Trial) -> Acquisition | None:
    return Acquisition.objects.filter(trial=trial).exclude(rig=None).first()


def _usable(traces: FieldFile, recording: FieldFile) -> Traces | None:
    """None if they are to be made from the recording: there are none yet, or they are damaged or too old."""
    if not (traces or recording):
        raise Refusal.of("frames_removed")
    try:
        if traces:
            with traces.storage.open(traces.name or "") as file:
                return Traces.from_bytes(file.read())
    except Refusal:
        if not recording:
            raise
    return None


def _made_again(trial: Trial, progress: Progress) -> Traces:
    acquisition = _with_two_cameras(trial)
    return _keep(trial, _captured(trial, acquisition, progress) if acquisition else _uploaded(trial, progress))


def _keep(owner: Trial | Stream, traces: Traces) -> Traces:
    earlier = owner.traces.name
    owner.traces.save("traces.npz", ContentFile(traces.to_bytes()), save=False)
    owner.save(update_fields=["traces"])
    if earlier:
        owner.traces.storage.delete(earlier)
    return traces


def _uploaded(trial: Trial, progress: Progress) -> Traces:
    with local_path(trial.recording) as path:
        traces = read_traces(path, progress, trial.rig.stored if trial.rig else None)
    if trial.rig and not (traces.rig and np.allclose(traces.rig.translation_m, trial.rig.stored["translation_m"])):
        trial.set(rig=None)  # it has one camera, or brought its own rig.json
    return _checked_for_a_move(trial, traces)


def _captured(trial: Trial, acquisition: Acquisition, progress: Progress) -> Traces:
    front, behind = _one_side(acquisition.front, progress), acquisition.back
    if not (behind.traces or behind.recording):
        late = Finding("back_recording_late")
        return front_alone(front, late if behind.state in Stream.OPEN else behind.problem)
    try:
        back = _one_side(behind, progress)
    except DamagedFile:
        raise  # or a trial that was measured with both walls would quietly change
    except Refusal:
        return front_alone(front, behind.problem or Finding("back_not_seen"))
    timing = back_to_front(acquisition)
    if timing is None or timing.doubt_s > _MOST_DOUBT_S:
        return front_alone(front, behind.problem or Finding("back_clock_unmatched"))
    doubts = [behind.problem] if behind.problem else []
    if timing.doubt_s > _WARN_DOUBT_S:
        doubts.append(Finding("back_clock_doubtful", doubt_ms=1000 * timing.doubt_s))
    try:
        joined = join_walls(front, replace(back, warnings=back.warnings + doubts), rig_of(acquisition))
    except Refusal as refusal:  # the patient has blown, so save what can be saved
        if is_swapped(front, back, Clock(timing.offset_s, timing.drift)):
            raise
        _checked_for_a_move(trial, replace(front, back=back))
        return front_alone(front, together(behind.problem, str(refusal)))
    return _checked_for_a_move(trial, joined)


def _one_side(stream: Stream, progress: Progress) -> Traces:
    if traces := _usable(stream.traces, stream.recording):
        return traces
    with local_path(stream.recording) as path:
        return _keep(stream, read_traces(path, progress))  # they outlast the frames


def _checked_for_a_move(trial: Trial, traces: Traces) -> Traces:
    if trial.rig is None or traces.back is None:
        return traces
    moved = [
        Finding("front_camera_moved" if side == "front" else "back_camera_moved")
        for side, wall in zip(SIDES, (traces, traces.back), strict=True)
        if (room := trial.rig.background(side)) and room.has_moved(wall.snapshot_mm / 1000, wall.intrinsics)
    ]
    trial.set(rig_moved=bool(moved))
    if trial.rig.simulated and not traces.simulated:
        raise Refusal.of("rig_is_simulated")
    return replace(traces, warnings=traces.warnings + moved)

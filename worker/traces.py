"""A trial's traces, from one camera or from two."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from django.core.files.base import ContentFile
from django.db.models.fields.files import FieldFile

from breathing.errors import Refusal
from breathing.frames import Clock
from breathing.recordings.rig import SIDES
from breathing.rig.background import MOVED
from breathing.traces import Traces, front_alone, join_walls, read_traces
from breathing.traces.joining import is_swapped
from patients.capture.timing import back_to_front, rig_of
from patients.models import Capture, Trial
from patients.storage import local_path

_WARN_DOUBT_S, _MOST_DOUBT_S = 0.02, 0.1  # the thesis allowed a frame, 0.033 s
_NETWORK = "Close other programs on the stations, and connect them by cable."

Progress = Callable[[float], None]


def traces_for(trial: Trial, progress: Progress) -> Traces:
    """A capture's two walls are joined afresh each time, since its back may have arrived since the last."""
    if capture := Capture.objects.filter(trial=trial).exclude(rig=None).first():
        traces = _keep(trial, _captured(trial, capture, progress))
    else:
        traces = stored_traces(trial, progress)
    trial.set(simulated=traces.simulated or bool(trial.rig and trial.rig.simulated))
    return traces


def stored_traces(trial: Trial, progress: Progress = lambda share: None) -> Traces:
    """Made from the recording if there are none yet, or none that this version can use."""
    try:
        if trial.traces:
            return trial.load_traces()
    except Refusal:
        if not trial.recording:
            raise
    return _keep(trial, _uploaded(trial, progress))


def _keep(trial: Trial, traces: Traces) -> Traces:
    earlier = trial.traces.name
    trial.traces.save("traces.npz", ContentFile(traces.to_bytes()), save=False)
    trial.set(traces=trial.traces.name)
    if earlier:
        trial.traces.storage.delete(earlier)
    return traces


def _uploaded(trial: Trial, progress: Progress) -> Traces:
    with local_path(trial.recording) as path:
        traces = read_traces(path, progress, trial.rig.stored if trial.rig else None)
    if trial.rig and not (traces.rig and np.allclose(traces.rig.translation_m, trial.rig.stored["translation_m"])):
        trial.set(rig=None)  # it has one camera, or brought its own rig.json
    return _checked_for_a_move(trial, traces)


def _captured(trial: Trial, capture: Capture, progress: Progress) -> Traces:
    front = _one_side(capture, trial.recording, progress)
    if not (capture.back.traces or capture.back.recording):
        late = "Its recording has not reached the server. If it does, this trial will be measured again."
        return front_alone(front, late if capture.back.state in Capture.OPEN else capture.back.problem)
    try:
        back = _one_side(capture.back, capture.back.recording, progress)
    except Refusal:
        return front_alone(front, capture.back.problem or "It saw no back. Use a stool, and keep its view clear.")
    timing = back_to_front(capture)
    if timing is None or timing.doubt_s > _MOST_DOUBT_S:
        return front_alone(front, capture.back.problem or f"Its clock could not be matched to the front's. {_NETWORK}")
    doubts = [capture.back.problem] if capture.back.problem else []
    if timing.doubt_s > _WARN_DOUBT_S:
        doubts.append(f"Its clock may be {1000 * timing.doubt_s:.0f} ms out, which can shift the flows. {_NETWORK}")
    try:
        joined = join_walls(front, replace(back, warnings=back.warnings + doubts), rig_of(capture))
    except Refusal as refusal:  # the patient has blown, so save what can be saved
        if is_swapped(front, back, Clock(timing.offset_s, timing.drift)):
            raise
        _checked_for_a_move(trial, replace(front, back=back))
        return front_alone(front, " ".join([capture.back.problem, str(refusal)]).strip())
    return _checked_for_a_move(trial, joined)


def _one_side(capture: Capture, recording: FieldFile, progress: Progress) -> Traces:
    if not capture.traces:
        with local_path(recording) as path:
            traces = read_traces(path, progress)
        capture.traces.save("traces.npz", ContentFile(traces.to_bytes()), save=False)  # they outlast the frames
        capture.save(update_fields=["traces"])
        return traces
    with capture.traces.open("rb") as file:
        return Traces.from_bytes(file.read())


def _checked_for_a_move(trial: Trial, traces: Traces) -> Traces:
    if trial.rig is None or traces.back is None:
        return traces
    moved = [
        MOVED.format(side=side)
        for side, wall in zip(SIDES, (traces, traces.back), strict=True)
        if (room := trial.rig.background(side)) and room.has_moved(wall.snapshot_mm / 1000, wall.intrinsics)
    ]
    trial.set(rig_moved=bool(moved))
    if trial.rig.simulated and not traces.simulated:
        raise Refusal("The rig is simulated, but this recording is not. Add it again with the rig that made it.")
    return replace(traces, warnings=traces.warnings + moved)

"""What a rig's set-up asks of a camera: one photograph, which waits in its stream's row until it is read."""

from django.core.files import File

from breathing.protocol import Outcome, PhotographPlan
from breathing.recordings.file_tree import MAX_FILE_BYTES
from patients import streams
from patients.models import Stream


def plan_for(stream: Stream) -> PhotographPlan:
    return PhotographPlan()


def most_bytes(stream: Stream) -> int:
    return MAX_FILE_BYTES


def keep_traces(stream: Stream, traces: bytes, outcome: Outcome | None) -> None:
    if outcome:
        streams.note_outcome(stream, outcome)


def keep_frames(stream: Stream, frames: File) -> None:
    stream.set(state=Stream.State.STORED, photograph=b"".join(frames.chunks()))

"""What monitoring asks of a station's camera, and what it keeps of the stream. Every step may be repeated."""

from django.core.files.base import ContentFile, File
from django.db import transaction

from breathing.monitoring.limits import MOST_FRAMES_BYTES
from breathing.protocol import MonitoringPlan, Outcome
from patients import streams
from patients.models import MonitoringSession, Stream
from patients.monitoring import control


def _session_of(stream: Stream) -> MonitoringSession:
    return MonitoringSession.objects.get(acquisition=stream.acquisition_id)


def plan_for(stream: Stream) -> MonitoringPlan:
    session = _session_of(stream)
    return MonitoringPlan(session.method, session.point, session.limit_s or 0, session.keep_frames)


def most_bytes(stream: Stream) -> int:
    return MOST_FRAMES_BYTES if _session_of(stream).keep_frames else 0


def keep_traces(stream: Stream, traces: bytes, outcome: Outcome | None) -> None:
    """Each checkpoint replaces the last, until the outcome is known."""
    session = _session_of(stream)
    if traces:
        control.keep_file(session, "traces", ContentFile(traces), acquisition__streams__state__in=Stream.NO_OUTCOME)
    if outcome:
        with transaction.atomic():
            session = control.locked(session)
            if streams.note_outcome(stream, outcome):
                control.end(session, outcome.problem)
                if not session.keep_frames:
                    stream.set(state=Stream.State.STORED)


def keep_frames(stream: Stream, frames: File) -> None:
    if frames.size:
        control.keep_file(_session_of(stream), "recording", frames)
    stream.set(state=Stream.State.STORED)

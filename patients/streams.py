"""A stream's life, whatever its purpose. The rows are the truth, and a message only tells a link to look at them."""

from dataclasses import asdict
from typing import Any

from asgiref.sync import async_to_sync
from channels.layers import get_channel_layer
from django.db import transaction

from breathing.findings import shortened
from breathing.protocol import Outcome
from patients.models import Acquisition, Camera, Stream

State = Stream.State


def camera_group(camera_id: int) -> str:
    return f"camera-{camera_id}"


def announce(camera_id: int) -> None:
    """Tell the camera's link to read its rows again, once they are committed."""
    send = async_to_sync(get_channel_layer().group_send)
    transaction.on_commit(lambda: send(camera_group(camera_id), {"type": "refresh"}), robust=True)


def locked_camera(camera_id: int) -> Camera:
    """Until the transaction ends, so that two who ask for it take turns."""
    return Camera.objects.select_for_update().get(pk=camera_id)


def begin(purpose: Acquisition.Purpose, camera: Camera, **about: Any) -> Acquisition:
    """On a camera that is locked, and was found free."""
    acquisition = Acquisition.objects.create(purpose=purpose, **about)
    add_stream(acquisition, camera, id=acquisition.pk)
    return acquisition


def add_stream(acquisition: Acquisition, camera: Camera, **about: Any) -> None:
    acquisition.streams.create(camera=camera, camera_kind=camera.kind, **about)
    announce(camera.pk)


def stop(stream: Stream) -> bool:
    """False if it was not recording."""
    return _move_on(stream, (State.RECORDING,), state=State.STOPPING)


def give_up_on(stream: Stream) -> None:
    """Free a camera whose station is silent."""
    _move_on(stream, Stream.LIVE, state=State.UNHEARD)


def note_outcome(stream: Stream, outcome: Outcome) -> bool:
    """This frees its camera. False if the outcome was already known, or is no longer wanted."""
    state = State.FAILED if outcome.frames == 0 else State.UPLOADING
    return _move_on(stream, Stream.NO_OUTCOME, state=state, **asdict(outcome) | {"problem": shortened(outcome.problem)})


def _move_on(stream: Stream, only_in: tuple[str, ...], **values: Any) -> bool:
    if moved := stream.set(only_in, **values):
        announce(stream.camera_id)
    return moved

"""Get each camera's view of the chessboards, and store the rig that they give."""

import asyncio
import base64

from asgiref.sync import async_to_sync
from channels.layers import get_channel_layer
from django.db import transaction
from django.db.models import Q

from breathing.cameras import is_real
from breathing.errors import Refusal
from breathing.recordings.rig import SIDES
from breathing.report.rig_picture import rig_picture
from breathing.rig import Background, Boards, Photo, register
from breathing.version import __version__
from patients.audit import log
from patients.capture import control
from patients.models import Station
from patients.models.rig import Rig

_PATIENCE_S = 45


def photos_from(stations: list[Station]) -> list[Photo]:
    for station in stations:
        status = station.status_for()
        if status == "busy":
            raise Refusal(f"{station} is busy with a patient. Close their capture page first.")
        if status != "ready":
            raise Refusal(f"{station} is {status}. {station.problem or 'Start “pft station” on its computer.'}")
    return [Photo.from_zip(async_to_sync(_ask)(station)) for station in stations]


async def _ask(station: Station) -> bytes:
    layer = get_channel_layer()
    await layer.send(station.channel, {"type": "photograph", "reply_to": (reply_to := await layer.new_channel())})
    try:
        answer = await asyncio.wait_for(layer.receive(reply_to), _PATIENCE_S)
    except TimeoutError as error:
        raise Refusal(f"{station} sent no picture. Check its camera and its connection, then try again.") from error
    if "problem" in answer:
        raise Refusal(f"{station}: {answer['problem']}")
    return base64.b64decode(answer["photo"])


def store_rig(name: str, views: list[Boards], thickness_mm: float, stations: list[Station]) -> Rig:
    """It supersedes the rig of the same name, or else the one that its stations belonged to."""
    front, back = views
    fitted = register(front, back, thickness_mm)
    simulated = front.photo.simulated or back.photo.simulated
    if simulated and any(is_real(station.camera) for station in stations):
        raise Refusal("These pictures are simulated, so they say nothing of real cameras. Take new ones.")
    middle_m = fitted.translation_m[2] / 2
    rooms = [Background.of(view.photo.depth_m, view.photo.intrinsics, middle_m) for view in views]
    backgrounds = {side: room.to_json() if room.usable else None for side, room in zip(SIDES, rooms, strict=True)}
    with transaction.atomic():
        replaced = Rig.objects.current().filter(Q(name__iexact=name) | Q(stations__in=stations)).distinct()
        earlier = sorted(replaced, key=lambda rig: rig.name.lower() != name.lower())
        for rig in earlier:
            take_down(rig)
        rig = Rig.objects.create(
            name=name,
            supersedes=earlier[0] if earlier else None,
            stored=fitted.to_json(),
            thickness_mm=thickness_mm,
            backgrounds=backgrounds,
            picture=rig_picture(front, back),
            simulated=simulated,
            software_version=__version__,
        )
        for side, station in zip(SIDES, stations, strict=False):
            Station.objects.filter(pk=station.pk).update(rig=rig, side=side)
            control.announce(station.pk)
        log.changed("a new rig", detail=f"rig {rig.pk}")
    return rig


@transaction.atomic
def take_down(rig: Rig) -> None:
    """Its stations work alone again. The rig is kept for the recordings that were made with it."""
    if stations := rig.stations.all():
        log.changed("a rig", detail=f"rig {rig.pk}: taken down")
    for station in stations:
        Station.objects.filter(pk=station.pk).update(rig=None, side="")
        control.announce(station.pk)

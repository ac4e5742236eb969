"""Get each camera's view of the chessboards, and store the rig that they give."""

import time

from django.db import transaction
from django.db.models import Q

from breathing.cameras import is_real
from breathing.errors import Refusal
from breathing.findings import Finding
from breathing.protocol import PhotographPlan
from breathing.recordings.rig import SIDES
from breathing.report.rig_picture import rig_picture
from breathing.rig import Background, Boards, Photo, register
from breathing.version import __version__
from patients import streams
from patients.audit import log
from patients.models import Acquisition, Camera, Rig, Stream


def photos_from(cameras: list[Camera]) -> list[Photo]:
    """From the front camera and the back one."""
    with transaction.atomic():
        locked = {pk: _checked(streams.locked_camera(pk)) for pk in sorted(camera.pk for camera in cameras)}
        acquisition = streams.begin(Acquisition.Purpose.PHOTOGRAPH, locked[cameras[0].pk])
        streams.add_stream(acquisition, locked[cameras[1].pk], side="back")
    try:
        deadline_s = time.monotonic() + PhotographPlan.LATE_S
        while acquisition.streams.filter(state__in=Stream.OPEN).exists() and time.monotonic() < deadline_s:
            time.sleep(0.1)
        return [_photo_in(stream) for stream in (acquisition.front, acquisition.back)]
    finally:
        acquisition.delete()


def _checked(camera: Camera) -> Camera:
    if (status := camera.status_for()) is Camera.Status.BUSY:
        raise Refusal.of("rig_camera_busy", camera=camera)
    if status is not Camera.Status.READY:
        raise Refusal.of(
            "rig_camera_not_ready", camera=camera, status=status, cause=camera.problem or Finding("start_station")
        )
    return camera


def _photo_in(stream: Stream) -> Photo:
    if stream.problem:
        raise Refusal.of("about", subject=stream.camera, finding=stream.problem)
    if not stream.photograph:
        raise Refusal.of("rig_no_picture", camera=stream.camera)
    return Photo.from_zip(bytes(stream.photograph))


def store_rig(name: str, views: list[Boards], thickness_mm: float, cameras: list[Camera]) -> Rig:
    """It supersedes the rig of the same name, or else the one that its cameras belonged to."""
    front, back = views
    fitted = register(front, back, thickness_mm)
    simulated = front.photo.simulated or back.photo.simulated
    if simulated and any(is_real(camera.kind) for camera in cameras):
        raise Refusal.of("rig_pictures_simulated")
    middle_m = fitted.translation_m[2] / 2
    rooms = [Background.of(view.photo.depth_m, view.photo.intrinsics, middle_m) for view in views]
    backgrounds = {side: room.to_json() if room.usable else None for side, room in zip(SIDES, rooms, strict=True)}
    with transaction.atomic():
        replaced = Rig.objects.current().filter(Q(name__iexact=name) | Q(cameras__in=cameras)).distinct()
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
        for side, camera in zip(SIDES, cameras, strict=False):
            Camera.objects.filter(pk=camera.pk).update(rig=rig, side=side)
            streams.announce(camera.pk)
        log.changed("a new rig", detail=f"rig {rig.pk}")
    return rig


@transaction.atomic
def take_down(rig: Rig) -> None:
    """Its cameras work alone again. The rig is kept for the recordings that were made with it."""
    if cameras := rig.cameras.all():
        log.changed("a rig", detail=f"rig {rig.pk}: taken down")
    for camera in cameras:
        Camera.objects.filter(pk=camera.pk).update(rig=None, side="")
        streams.announce(camera.pk)

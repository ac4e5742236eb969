"""The picture, the seating hints and monitoring's live curve, made only while a browser is watching."""

import logging
import threading
import time

import numpy as np

from breathing.chest import Chest, find_chest
from breathing.chest.seating import Seat, seating_hints
from breathing.chest.view import view_of
from breathing.findings import Finding
from breathing.frames import Intrinsics
from breathing.protocol import Hints
from breathing.recordings.rig import Side
from breathing.report.picture import as_jpeg, depth_picture
from breathing.rig.background import Background
from worker.station.camera import Camera, Send

_PICTURE_S, _PICTURE_IN_CAPTURE_S, _SEARCH_S = 0.1, 0.33, 0.6
_BREATHING_S = 0.4
_WIDTH = 384
logger = logging.getLogger(__name__)


class Preview:
    def __init__(self, camera: Camera, send: Send) -> None:
        self.calibrated_seat: Seat | None = None
        self.side: Side = "front"
        self.background: Background | None = None  # as it was when its rig was set up
        self._camera, self._send = camera, send
        self.chest: Chest | None = None
        self._searched_s = 0.0

    def run(self, stopping: threading.Event) -> None:
        while not stopping.wait(_PICTURE_IN_CAPTURE_S if self._camera.trial else _PICTURE_S):
            try:
                if self._camera.watched and (monitoring := self._camera.monitoring):
                    self._send(monitoring.news())
                    stopping.wait(_BREATHING_S)
                elif self._camera.watched:
                    self._show()
            except Exception:  # one bad frame must not leave the page blank for the rest of the night
                logger.exception("The live view could not be made.")
                stopping.wait(1)

    def _show(self) -> None:
        if (latest := self._camera.latest) is None:
            return
        camera, frame = latest
        depth_m = frame.depth * np.float32(camera.intrinsics.depth_unit_m)
        if trial := self._camera.trial:
            # The search is slow, and would compete with the capture and then with its analysis.
            self.chest, self._searched_s = trial.builder.chest or self.chest, time.monotonic() + 1
        elif time.monotonic() - self._searched_s > _SEARCH_S:
            hints, frames, summary = self._search(depth_m, camera.intrinsics), self._camera.recent.copy(), ""
            if self.chest and frames:
                view = view_of(list(frames), camera.intrinsics, self.chest, camera.own_clock)
                hints, summary = hints + view.advice, view.summary * (self.side == "front")
            self._send(Hints(hints, summary))
            self._searched_s = time.monotonic()
        chest = self.chest
        self._send(
            as_jpeg(
                depth_picture(depth_m, chest.distance_m if chest else 1.5, chest.box if chest else None, _WIDTH), 70
            )
        )

    def _search(self, depth_m: np.ndarray, intrinsics: Intrinsics) -> list[str]:
        self.chest = find_chest(depth_m, intrinsics)
        if self.side == "front":
            hints = seating_hints(depth_m, intrinsics, self.chest, self.calibrated_seat)
        else:
            hints = [] if self.chest else [Finding("no_back_in_view")]
        moved = self.background and self.background.has_moved(depth_m, intrinsics)
        return [Finding(f"{self.side}_camera_moved"), *hints] if moved else hints

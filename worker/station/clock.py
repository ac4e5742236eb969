"""This computer's clock against the server's, so that two stations' frames can be put on one time line."""

import time
import uuid
from collections import deque
from typing import Any

from breathing.rig import clocks

now_s = time.perf_counter  # never stepped, and fine-grained on every system
_PROCESS = uuid.uuid4().hex  # two cameras of one process share `now_s`, and need no server to compare them
_ASK_EVERY_S = 0.4
_BEFORE_S = 30  # of trips from before a capture, enough to show the drift


class StationClock:
    def __init__(self) -> None:
        self._trips_s: deque[tuple[float, float, float]] = deque(maxlen=400)
        self._asked_s = 0.0

    def question(self) -> dict[str, Any] | None:
        """A message to send at once, if one is due."""
        if now_s() - self._asked_s < _ASK_EVERY_S:
            return None
        self._asked_s = now_s()
        return {"type": "time", "asked_s": self._asked_s}

    def hear(self, answer: dict[str, Any]) -> None:
        self._trips_s.append((answer["asked_s"], answer["server_s"], now_s()))

    def describe(self, camera_s: list[float], arrived_s: list[float]) -> dict[str, Any]:
        """What the server needs to place these frames in time."""
        trips_s = [trip for trip in tuple(self._trips_s) if trip[0] > arrived_s[0] - _BEFORE_S]
        return {
            "version": 1,
            "process": _PROCESS,
            "camera_to_station": clocks.from_arrivals(camera_s, arrived_s),
            "station_to_server": clocks.from_round_trips(trips_s, arrived_s[-1]) if trips_s else None,
        }

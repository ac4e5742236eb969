"""This computer's clock against the server's, so that two stations' frames can be put on one time line."""

import threading
import time
import uuid
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from websockets.exceptions import WebSocketException
from websockets.sync.client import ClientConnection

from breathing.rig import clocks

now_s = time.perf_counter  # never stepped, and fine-grained on every system
_PROCESS = uuid.uuid4().hex  # two cameras of one process share `now_s`, and need no server to compare them
_ASK_EVERY_S, _PATIENCE_S = 0.5, 10
_BEFORE_S = 30  # of trips from before a capture, enough to show the drift


class StationClock:
    def __init__(self) -> None:
        self._trips_s: deque[tuple[float, float, float]] = deque(maxlen=400)

    def follow(self, connect: Callable[[str], ClientConnection], stopping: threading.Event) -> None:
        """Keep asking the time, on a socket of its own, where no picture or order can hold up the answer."""
        while not stopping.is_set():
            with suppress(OSError, WebSocketException), connect("clock/") as socket:
                while not stopping.wait(_ASK_EVERY_S):
                    asked_s = now_s()
                    socket.send("")
                    self._trips_s.append((asked_s, float(socket.recv(_PATIENCE_S)), now_s()))
            stopping.wait(1)

    def describe(self, camera_s: list[float], arrived_s: list[float]) -> dict[str, Any]:
        """What the server needs to place these frames in time."""
        trips_s = [trip for trip in tuple(self._trips_s) if trip[0] > arrived_s[0] - _BEFORE_S]
        return {
            "version": 1,
            "process": _PROCESS,
            "camera_to_station": clocks.from_arrivals(camera_s, arrived_s),
            "station_to_server": clocks.from_round_trips(trips_s, arrived_s[-1]) if trips_s else None,
        }

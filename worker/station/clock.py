"""This computer's clock against the server's, so that two stations' frames can be put on one time line."""

import time
import uuid
from collections import deque
from contextlib import suppress

from websockets.exceptions import WebSocketException

from breathing.protocol import Clocks
from breathing.rig import clocks
from worker.station.server import Server

now_s = time.perf_counter  # never stepped, and fine-grained on every system
_PROCESS = uuid.uuid4().hex  # two cameras of one process share `now_s`, and need no server to compare them
_ASK_EVERY_S, _PATIENCE_S = 0.5, 10
_BEFORE_S = 30  # of trips from before a capture, enough to show the drift


class StationClock:
    def __init__(self) -> None:
        self._trips_s: deque[tuple[float, float, float]] = deque(maxlen=400)

    def follow(self, server: Server) -> None:
        """Keep asking the time, on a socket of its own, where no other message can hold up the answer."""
        while not server.stopping.is_set():
            with suppress(OSError, WebSocketException), server.connect("clock/") as socket:
                while not server.stopping.wait(_ASK_EVERY_S):
                    asked_s = now_s()
                    socket.send("")
                    self._trips_s.append((asked_s, float(socket.recv(_PATIENCE_S)), now_s()))
            server.stopping.wait(1)

    def describe(self, camera_s: list[float], arrived_s: list[float]) -> Clocks:
        """What the server needs to place these frames in time."""
        trips_s = [trip for trip in tuple(self._trips_s) if trip[0] > arrived_s[0] - _BEFORE_S]
        to_server = list(clocks.from_round_trips(trips_s, arrived_s[-1])) if trips_s else None
        return Clocks(_PROCESS, list(clocks.from_arrivals(camera_s, arrived_s)), to_server)

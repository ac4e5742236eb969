"""Read the camera without ever waiting for the disk, and feed its frames to the capture in progress."""

import base64
import logging
import queue
import threading
import time
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

from breathing.cameras import is_real, is_webcam, open_camera, take_photo
from breathing.errors import Refusal
from breathing.frames import Frame, Recording
from worker.station.clock import StationClock, now_s
from worker.station.spool import INTERRUPTED
from worker.station.take import Order, Take

_BACKLOG_FRAMES = 120
_RETRY_S = 2
_RECENT_FRAMES = 20
logger = logging.getLogger(__name__)

Send = Callable[[dict[str, Any] | bytes], None]


class Pipeline:
    """Everything that touches the take runs on one thread, in the order that it was queued."""

    def __init__(self, camera_name: str, send: Send) -> None:
        self.problem = "The camera is starting."
        self.latest: tuple[Recording, Frame] | None = None
        self.recent: deque[Frame] = deque(maxlen=_RECENT_FRAMES)  # for the preview to measure the noise
        self.take: Take | None = None
        self.clock = StationClock()
        self._camera_name, self._send = camera_name, send
        self._steps: queue.Queue[Callable[[], None] | None] = queue.Queue()
        self._orders: queue.Queue[Order] = queue.Queue()
        self._photos_asked: queue.Queue[str] = queue.Queue()
        self._borrowers: queue.Queue[Callable[[], None]] = queue.Queue()
        self._stop_asked: set[str] = set()
        self._sent = 0
        self._closing, self._wanted = threading.Event(), threading.Event()
        self._threads = [threading.Thread(target=run, daemon=True) for run in (self._read, self._work)]
        for thread in self._threads:
            thread.start()

    def start(self, order: Order) -> None:
        self._orders.put(order)

    def photograph(self, reply_to: str) -> None:
        self._photos_asked.put(reply_to)

    def lend(self, borrower: Callable[[], None]) -> None:
        """Close the camera, and run `borrower` in its place until that returns."""
        self._borrowers.put(borrower)

    def stop(self, capture_id: str) -> None:
        self._stop_asked.add(capture_id)

    def watch(self, watched: bool) -> None:
        """A replayed or simulated camera rests while nobody looks."""
        (self._wanted.set if watched else self._wanted.clear)()

    def send_all_samples(self) -> None:
        self._steps.put(lambda: self._tell(first=0))

    def close(self) -> None:
        self._closing.set()
        self._steps.put(lambda: self._finish(INTERRUPTED))
        self._steps.put(None)
        for thread in reversed(self._threads):
            thread.join(2)

    def _read(self) -> None:
        order = None
        while not self._closing.is_set():
            while order is None and not self._borrowers.empty():
                self.latest = None
                self._borrowers.get()()
            if is_webcam(self._camera_name):  # it has no depth, so it is opened only to monitor breathing
                self.problem = ""
                self._closing.wait(0.1)
                continue
            while order is None and not self._photos_asked.empty():
                self._photograph(self._photos_asked.get())
            try:
                with open_camera(self._camera_name, order.cue if order else None) as camera:
                    pending, order = order, None
                    order = self._stream(camera, pending)
                self._steps.put(self._finish)
                self._closing.wait(0 if order else 0.2)  # a very short replay would otherwise spin
            except Refusal as refusal:
                self._fail(str(refusal), order)
                order = None
                self._closing.wait(_RETRY_S)

    def _photograph(self, reply_to: str) -> None:
        try:
            answer = {"photo": base64.b64encode(take_photo(self._camera_name).to_zip()).decode()}
        except Refusal as refusal:
            answer = {"problem": str(refusal)}
        except Exception:  # an SDK's own fault must not end the thread that reads the camera
            logger.exception("The camera gave no photograph.")
            answer = {"problem": "Its camera gave no infrared picture. Plug it in again, or upload pictures instead."}
        self._send({"type": "photo", "reply_to": reply_to, **answer})

    def _stream(self, camera: Recording, order: Order | None) -> Order | None:
        """Returns an order if the camera must start again from its beginning to carry it out."""
        acted, performing = not is_real(self._camera_name), order is not None
        self.recent.clear()
        for frame in camera.frames:
            arrived_s = now_s()
            self.recent.append(frame)
            self.latest, self.problem = (camera, frame), ""
            while acted and not performing and self._is_idle():
                time.sleep(0.02)
            if order is None and not self._orders.empty():
                order = self._orders.get()
                if acted:
                    return order
            if order:
                self._steps.put(partial(self._begin, order, camera))
                order = None
            elif self._is_asked_for() and self._steps.empty() and self.take is None:
                break
            if self._steps.qsize() < _BACKLOG_FRAMES:
                self._steps.put(partial(self._add, frame, arrived_s))
            elif take := self.take:
                take.overruns += 1
            if self._closing.is_set():
                break
        return None

    def _is_idle(self) -> bool:
        called = self._wanted.is_set() or self._closing.is_set()
        return not called and self._orders.empty() and not self._is_asked_for()

    def _is_asked_for(self) -> bool:
        return not (self._photos_asked.empty() and self._borrowers.empty())

    def _fail(self, problem: str, order: Order | None) -> None:
        self.latest, self.problem = None, problem
        self._send({"type": "status", "problem": problem})
        self._steps.put(lambda: self._finish(problem))
        for unstarted in [order, *(self._orders.get() for _ in range(self._orders.qsize()))]:
            if unstarted:
                unstarted.spooled.end({"frames": 0, "problem": problem})

    def _work(self) -> None:
        while step := self._steps.get():
            step()

    def _begin(self, order: Order, camera: Recording) -> None:
        self._finish()
        try:
            self.take, self._sent = Take(order, camera, self.clock), 0
        except OSError as error:
            order.spooled.end({"frames": 0, "problem": _disk_problem(error)})

    def _add(self, frame: Frame, arrived_s: float) -> None:
        if (take := self.take) is None:
            return
        try:
            take.add(frame, arrived_s)
        except OSError as error:
            return self._finish(_disk_problem(error))
        except Exception:  # the frames are on disk, and the worker will say what is wrong with them
            logger.exception("A frame could not be reduced.")
            return self._finish("The station could not follow the chest. The frames written until then were kept.")
        self._tell(self._sent)
        if take.is_over or take.spooled.id in self._stop_asked:
            self._finish()

    def _tell(self, first: int) -> None:
        if self.take and self.take.side == "front":
            news = self.take.news(first)
            self._sent = first + len(news["samples"])
            self._send(news)

    def _finish(self, problem: str = "") -> None:
        take, self.take = self.take, None
        if take:
            take.finish(problem)


def _disk_problem(error: OSError) -> str:
    return f"The station could not write to its disk ({error.strerror}). Free some space there, and record again."

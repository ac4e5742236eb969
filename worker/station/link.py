"""The station's connection to the server. The server says what should be happening, and the station makes it so."""

import json
import logging
import queue
import socket
import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from filelock import FileLock, Timeout
from websockets.exceptions import InvalidStatus, WebSocketException
from websockets.sync.client import ClientConnection, connect

from breathing.cameras import Cue, check_cameras
from breathing.chest.seating import Seat
from breathing.errors import Refusal
from breathing.rig import Background
from breathing.version import __version__
from patients.capture.protocol import PROTOCOL
from worker.station.pipeline import Pipeline
from worker.station.preview import Preview
from worker.station.spool import NOT_STARTED, Spool, Spooled
from worker.station.take import Order
from worker.station.upload import upload
from worker.station.watch_link import WatchLink

_RETRY_S = 1.0
logger = logging.getLogger(__name__)


def run_station(url: str, cameras: Sequence[str], folder: Path, stopping: threading.Event, quiet: bool = False) -> None:
    """Serve the clinic at `url` until `stopping` is set. A second camera has a link of its own."""
    front, *behind = check_cameras(cameras)
    spool = Spool(folder)
    try:
        with FileLock(folder / "station.lock", timeout=0), ThreadPoolExecutor(1) as pool:
            links = [_Link(url, back, Spool(folder / "back"), stopping, quiet, spool.token()) for back in behind]
            running = [pool.submit(link.run) for link in links]
            _Link(url, front, spool, stopping, quiet).run()
            for link in running:
                link.result()
    except Timeout as error:
        raise Refusal(
            "Another station is already running for this server. Stop it, or give this one its own --folder."
        ) from error


class _Link:
    def __init__(
        self, url: str, camera: str, spool: Spool, stopping: threading.Event, quiet: bool, front_token: str = ""
    ) -> None:
        address = urlsplit(url)
        self._base = f"{address.scheme.replace('http', 'ws')}://{address.netloc}/ws/station/"
        self._url, self._camera, self._spool, self._stopping, self._quiet = url, camera, spool, stopping, quiet
        self._token, self._front_token = spool.token(), front_token
        self._outbox: queue.Queue[dict[str, Any] | bytes] = queue.Queue(100)
        self._known: set[str] = set()
        self._said = ""
        self._pipeline = Pipeline(camera, self._send)
        self._preview = Preview(self._pipeline, self._send)

    def run(self) -> None:
        previewing = threading.Thread(target=self._preview.run, args=[self._stopping], daemon=True)
        previewing.start()
        threading.Thread(target=self._pipeline.clock.follow, args=[self._connect, self._stopping], daemon=True).start()
        monitoring = WatchLink(self._camera, self._spool.folder, self._connect, self._pipeline.lend, self._stopping)
        threading.Thread(target=monitoring.run, daemon=True).start()
        for spooled in self._spool.left_over():
            self._upload(spooled)
        try:
            while not self._stopping.is_set():
                try:
                    with self._connect("") as connection:
                        self._converse(connection)
                except InvalidStatus:
                    self._say(
                        f"{self._url} turned the station away. Check the address, and the server's PFT_ALLOWED_HOSTS."
                    )
                except (OSError, WebSocketException):
                    self._say(f"Cannot reach {self._url}. Trying again; any capture is kept on this computer.")
                self._watch(False)
                self._stopping.wait(_RETRY_S)
        finally:
            self._stopping.set()
            self._pipeline.close()
            previewing.join(2)  # OpenCV aborts if Python exits in the middle of a call

    def _connect(self, path: str) -> ClientConnection:
        headers = {"Authorization": f"Bearer {self._token}"}
        return connect(
            self._base + path,
            additional_headers=headers,
            compression=None,
            proxy=None,
            ping_interval=5,
            ping_timeout=10,
            close_timeout=1,
        )

    def _say(self, words: str) -> None:
        if words != self._said and not self._quiet:
            if not self._front_token:
                print(words, flush=True)
            elif words.startswith(("Ready", "Not ready")):  # the first camera's link says the rest
                print(f"Back camera: {words}", flush=True)
        self._said = words

    def _send(self, message: dict[str, Any] | bytes) -> None:
        """Live news may be lost: a page that misses samples asks for all of them."""
        with suppress(queue.Full):
            self._outbox.put_nowait(message)

    def _status(self) -> dict[str, Any]:
        return {"type": "status", "problem": self._pipeline.problem or self._spool.shortage()}

    def _converse(self, connection: ClientConnection) -> None:
        while not self._outbox.empty():
            self._outbox.get()
        about = {"protocol": PROTOCOL, "version": __version__, "name": socket.gethostname()}
        about["front_token"] = self._front_token
        connection.send(json.dumps({"type": "hello", "camera": self._camera.partition(":")[0], **about}))
        talking = threading.Event()
        talker = threading.Thread(target=self._talk, args=[connection, talking], daemon=True)
        talker.start()
        self._pipeline.send_all_samples()
        try:
            while not self._stopping.is_set():
                self._send(status := self._status())
                with suppress(TimeoutError):
                    self._obey(json.loads(connection.recv(0.5)))
                if self._said.startswith(("Ready", "Not ready")):
                    self._say(
                        f"Not ready. {status['problem']}"
                        if status["problem"]
                        else "Ready. Start tests from the browser."
                    )
        finally:
            talking.set()
            talker.join(2)

    def _talk(self, connection: ClientConnection, done: threading.Event) -> None:
        with suppress(OSError, WebSocketException):
            while not done.is_set():
                with suppress(queue.Empty):
                    message = self._outbox.get(timeout=0.2)
                    connection.send(message if isinstance(message, bytes) else json.dumps(message))

    def _obey(self, message: dict[str, Any]) -> None:
        match message["type"]:
            case "refused":
                raise Refusal(message["reason"])
            case "pair":
                self._watch(False)
                self._say(f"To pair this station, open {self._url}/stations/ and enter the code {message['code']}")
            case "photograph":
                self._pipeline.photograph(message["reply_to"])
            case "resend":
                self._pipeline.send_all_samples()
            case "orders":
                if not self._said.startswith(("Ready", "Not ready")):
                    self._say("Ready. Start tests from the browser.")
                self._watch(message["watched"])
                self._preview.calibrated_seat = Seat(**message["seat"]) if message["seat"] else None
                self._preview.side = message["side"]
                self._preview.background = message["background"] and Background.from_json(message["background"])
                self._follow(message["capture"])

    def _watch(self, watched: bool) -> None:
        self._preview.watched = watched
        self._pipeline.watch(watched)

    def _follow(self, capture: dict[str, Any] | None) -> None:
        wanted = capture["id"] if capture and not capture["stop"] else None
        for capture_id in self._known - {wanted}:
            self._pipeline.stop(capture_id)
        if capture is None or capture["id"] in self._known:
            return
        spooled = Spooled(self._spool.folder, capture["id"])
        try:
            spooled.recording_path.touch(mode=0o600)
        except OSError:
            logger.exception("The station's folder cannot be written to.")
            return
        self._upload(spooled)
        # An order that arrives late could film whoever has sat down since.
        if problem := (self._status()["problem"] if capture["fresh"] and wanted else NOT_STARTED):
            spooled.end({"frames": 0, "problem": problem})
        else:
            self._pipeline.start(Order(spooled, Cue(**capture["cue"]), self._preview.chest, self._preview.side))

    def _upload(self, spooled: Spooled) -> None:
        self._known.add(spooled.id)
        threading.Thread(target=upload, args=[spooled, self._connect, self._stopping], daemon=True).start()

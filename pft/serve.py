"""`pft serve`: prepare the data folder, then keep the web server and the worker running."""

import logging
import os
import shutil
import socket
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

from filelock import FileLock, Timeout

from breathing.cameras import any_sdk_installed, check_cameras
from breathing.errors import Refusal
from pft import startup

_SWEEP_S = 2
logger = logging.getLogger(__name__)


class Child:
    def __init__(self, *arguments: str) -> None:
        self.name, self._arguments = arguments[0], arguments
        self._process = self._start()

    def _start(self) -> subprocess.Popen:
        # In a session of its own, so that Ctrl-C reaches the parent alone and the children stop in order.
        command = [sys.executable, "-P", "-m", "pft.children", *self._arguments]
        path = os.pathsep.join(filter(None, [str(Path(__file__).parents[1]), os.environ.get("PYTHONPATH")]))
        environment = os.environ | {"PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"}
        return subprocess.Popen(command, stdin=subprocess.PIPE, env=environment, start_new_session=True)

    @property
    def running(self) -> bool:
        return self._process.poll() is None

    def restart(self) -> None:
        self.ask_to_stop()
        self._process.kill()
        self._process.wait()
        self._process = self._start()

    def ask_to_stop(self) -> None:
        assert self._process.stdin is not None
        self._process.stdin.close()

    def wait(self) -> None:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(8)
        self._process.kill()


def serve(host: str, port: int, demo: bool, cameras: list[str] | None = None) -> None:
    stopping = startup.stop_signalled()
    cameras = _local_cameras(cameras or [], demo)
    if demo:
        os.environ["PFT_DEMO"] = "1"
        os.environ["PFT_DATA_DIR"] = os.environ.get("PFT_DATA_DIR") or str(startup.default_folder("-demo"))
    folder = startup.data_folder()
    try:
        with FileLock(folder / "serve.lock", timeout=0):
            port = _claim_port(host, port)
            _prepare(folder, host, demo)
            _run(host, port, demo, cameras, stopping)
    except Timeout as error:
        raise Refusal(
            f"Another “pft serve” is using {folder}. Stop it, or set PFT_DATA_DIR to another folder."
        ) from error


def _local_cameras(asked: list[str], demo: bool) -> list[str]:
    """The cameras on this computer, for which the server runs a station of its own."""
    if not asked:
        return ["simulated", "simulated:back"] if demo else ["auto"] * any_sdk_installed()
    if asked == ["none"]:
        return []
    if not demo and any(camera.startswith("simulated") for camera in asked):
        raise Refusal("The simulated camera works only with the demo clinic. Add --demo, or choose a real camera.")
    check_cameras(asked)
    return asked


def _claim_port(host: str, port: int) -> int:
    try:
        with socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET) as probe:
            return probe.getsockname()[1]
    except OSError as error:
        raise Refusal(
            f"Cannot listen on {host} port {port}: {error.strerror}. Choose another --port or --host."
        ) from error


def _prepare(folder: Path, host: str, demo: bool) -> None:
    for leftover in ("broker.sqlite3", "broker.sqlite3-journal"):  # the job rows say what is still to do
        (folder / leftover).unlink(missing_ok=True)
    shutil.rmtree(folder / "incoming", ignore_errors=True)
    os.environ["TMPDIR"] = str(folder / "incoming")  # Django spools uploads there, and they show patients
    names = [os.environ.get("PFT_ALLOWED_HOSTS", ""), socket.gethostname(), f"[{host}]" if ":" in host else host]
    os.environ["PFT_ALLOWED_HOSTS"] = ",".join(filter(None, names))
    startup.start_django()
    from django.core.management import call_command

    from patients.models import Patient
    from worker.tasks import wake

    call_command("migrate", verbosity=0)
    if demo and Patient.objects.filter(simulated=False).exists():
        raise Refusal(
            f"{folder} holds real patients, so the demo will not use it. Unset PFT_DATA_DIR, or name a new folder."
        )
    wake()  # creates the broker's tables before two processes race to


def _run(host: str, port: int, demo: bool, cameras: list[str], stopping: threading.Event) -> None:
    from worker import leases

    leases.release_all()
    local = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    url = f"http://{f'[{local}]' if ':' in local else local}:{port}"
    web, worker = Child("web", host, str(port)), Child("worker")
    services = [web, worker]
    children = [*services, Child("demo")] if demo else [*services]
    try:
        _wait_for_web(web, local, port, stopping)
        if cameras:
            services.append(Child("station", url, str(_pair_local_station(cameras[0])), *cameras))
            children.append(services[-1])
        if not stopping.is_set():
            _announce(url, demo)
        while not stopping.wait(_SWEEP_S):
            _supervise(services, worker)
    finally:
        for child in children:
            child.ask_to_stop()
        for child in children:
            child.wait()


def _pair_local_station(camera: str) -> Path:
    from django.conf import settings
    from django.utils import timezone

    from patients.models import Station
    from patients.models.station import hash_of
    from worker.station.spool import Spool

    spool = Spool(settings.DATA_DIR / "station")
    name = "Simulated camera" if camera == "simulated" else "This computer"
    Station.objects.update_or_create({"name": name, "paired_at": timezone.now()}, token_hash=hash_of(spool.token()))
    return spool.folder


def _wait_for_web(web: Child, host: str, port: int, stopping: threading.Event) -> None:
    deadline = time.monotonic() + 120
    while not stopping.wait(0.05):
        if not web.running or time.monotonic() > deadline:
            raise Refusal("The web server did not start. Its own message is above.")
        with suppress(OSError), socket.create_connection((host, port), timeout=1):
            return


def _announce(url: str, demo: bool) -> None:
    from django.conf import settings

    from patients.staff.first_account import first_account_path

    lines = [f"Depth PFT is running at {url}/", f"Data folder: {settings.DATA_DIR}"]
    if demo:
        lines.append("This is the demo: every patient in it is simulated.")
    if path := first_account_path():
        lines.append(f"Create the first account with this one-time link: {url}{path}")
    print("\n".join([*lines, "Press Ctrl-C to stop."]), flush=True)


def _supervise(services: list[Child], worker: Child) -> None:
    from django.db import DatabaseError

    from worker import leases
    from worker.tasks import wake

    for child in services:
        if child is not worker and not child.running:
            logger.warning("The %s process stopped, and is being restarted.", child.name)
            child.restart()
    try:
        # The solo pool cannot interrupt a task, so the time limit is enforced from here.
        if not worker.running or leases.fail_overdue():
            logger.warning("The worker stopped or overran, and is being restarted.")
            worker.restart()
            leases.release_all()
        if leases.sweep():
            wake()
    except DatabaseError:
        logger.exception("The job queue could not be checked.")

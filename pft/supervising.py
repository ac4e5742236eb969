"""Child processes, and watching over the workers among them."""

import logging
import os
import secrets
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from django.db import Error as DatabaseError
from django.db import connection

from patients.models import Job
from patients.models.operations import Chore, Lane, Worker
from patients.storage import scratch
from pft.database import first_line
from worker import housekeeping, leases

SWEEP_S = 1
# A silence is counted, not timed, so that a database that was down is not held against a worker.
_SWEEPS_A_LOOK, _MOST_SILENT_LOOKS = 10, 12
_CHORE_LOOK_S = 60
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
        # Celery's own remarks on stdout would spoil “pft serve --json”.
        return subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, env=environment, start_new_session=True
        )

    @property
    def running(self) -> bool:
        return self._process.poll() is None

    def kill(self) -> None:
        self.ask_to_stop()
        self._process.kill()
        self._process.wait()

    def restart(self) -> None:
        self.kill()
        self._process = self._start()

    def ask_to_stop(self) -> None:
        assert self._process.stdin is not None
        self._process.stdin.close()

    def wait(self) -> None:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(8)
        self.kill()


class _WorkerSlot:
    def __init__(self, lane: str) -> None:
        self.lane, self.name = lane, f"{socket.gethostname()[:80]}-{lane}-{secrets.token_hex(3)}"
        self.child: Child | None = None
        self._seen_at: datetime | None = None
        self._sweeps = self._silent_looks = 0

    def start(self) -> None:
        self.child = Child("worker" if self.lane == Lane.LIVE else "long-worker", self.lane, self.name)

    def watch(self, has_jobs: bool) -> None:
        if self.child is None:
            if has_jobs and leases.claimable(self.lane).exists():
                self.start()
        # The solo pool cannot interrupt a task, so the time limit is enforced from here.
        elif not self.child.running or (has_jobs and leases.fail_overdue(self.name)) or self._frozen():
            logger.warning("The worker stopped or overran, and is being restarted.")
            self.child.kill()
            self._silent_looks = 0
            try:
                leases.release_all(self.name)
            finally:
                self.child.restart()

    def _frozen(self) -> bool:
        self._sweeps += 1
        if self._sweeps % _SWEEPS_A_LOOK == 0:
            seen_at = Worker.objects.filter(name=self.name).values_list("seen_at", flat=True).first()
            self._silent_looks = self._silent_looks + 1 if seen_at == self._seen_at else 0
            self._seen_at = seen_at
        return self._silent_looks > _MOST_SILENT_LOOKS


class Workers:
    """One for each lane. That for long jobs starts with its first job, as most clinics seldom have one."""

    def __init__(self, lanes: Sequence[str] = Lane.values) -> None:
        self._slots = [_WorkerSlot(lane) for lane in lanes]
        self._fault, self._chores_due_s = "", 0.0
        for slot in self._slots:
            if slot.lane == Lane.LIVE or len(lanes) == 1:
                slot.start()

    def watch(self) -> None:
        try:
            has_jobs = Job.objects.unfinished().exists()  # all that an idle clinic need ask
            for slot in self._slots:
                slot.watch(has_jobs)
            if has_jobs:
                leases.sweep()
            self._keep_house()
        except DatabaseError as error:
            connection.close()
            if not self._fault:
                logger.error("The job queue cannot be checked, and will be tried again: %s.", first_line(error))
            self._fault = first_line(error)
        else:
            if self._fault:
                logger.warning("The job queue works again.")
            self._fault = ""

    def _keep_house(self) -> None:
        if time.monotonic() > self._chores_due_s:
            self._chores_due_s = time.monotonic() + _CHORE_LOOK_S
            if Chore.take_turn(Chore.HOUSEKEEPING, housekeeping.EVERY):
                threading.Thread(target=housekeeping.keep_house, daemon=True).start()

    def stop(self, *others: Child) -> None:
        children = [*others, *(slot.child for slot in self._slots if slot.child)]
        for child in children:
            child.ask_to_stop()
        for child in children:
            child.wait()
        scratch.drop_abandoned()
        with suppress(DatabaseError):  # the leases then run out instead
            for slot in self._slots:
                leases.release_all(slot.name)
                Worker.objects.filter(name=slot.name).delete()

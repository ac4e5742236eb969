"""What a worker process does. The job row is the truth; a message only wakes a worker."""

import atexit
import logging
import os
import threading
import time
import traceback
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from importlib import import_module

from django.db import Error as DatabaseError
from django.db import connection
from django.db.models.functions import Now
from django.utils.module_loading import import_string

from breathing.version import __version__
from patients.models import Job
from patients.models.operations import Lane, Worker
from worker import leases
from worker.kinds import KINDS
from worker.waking import app

_LOOK_S = 2
_PRESENT_S = 5
logger = logging.getLogger(__name__)


def run_jobs(lane: str | None = None, worker: str | None = None, kinds: Collection[str] = KINDS) -> None:
    """Run jobs until none is left. A message that is lost or delivered twice therefore does no harm."""
    while job := leases.claim(lane, worker, kinds):
        started_s = time.monotonic()
        try:
            with leases.held(job) as report:
                import_string(KINDS[job.kind].function)(job, report)
        except leases.LeaseLost:
            logger.warning("Job %s was taken back from this worker.", job.pk)
        except Exception as error:
            # The exception's own words may quote a patient's file, so only its type and place are logged.
            cause = error.strerror or "" if isinstance(error, OSError) else ""
            place = "".join(traceback.format_tb(error.__traceback__))
            logger.error("Job %s failed with %s %s\n%s", job.pk, type(error).__name__, cause, place)
            if isinstance(error, DatabaseError):
                connection.close()
            leases.release(job, cause)
        else:
            leases.finish(job)
            logger.info("Job %s (%s) took %.1f s.", job.pk, job.kind, time.monotonic() - started_s)


def work(lane: str, name: str) -> None:
    """Be one worker, until the process is told to stop."""
    busy = threading.Lock()

    def run(*kinds: str) -> None:
        with busy, _despite_the_database():
            if Job.objects.unfinished().exists():
                leases.release_all(name)  # any that still names this worker ended while the database could not be told
                run_jobs(lane, name, kinds or KINDS)

    def say_present() -> None:
        about = {"lane": lane, "software_version": __version__, "seen_at": Now()}
        with _despite_the_database():
            if not Worker.objects.filter(name=name).update(**about):
                Worker.objects.create(name=name, **about)

    if lane == Lane.LIVE:
        for module in ("worker.analysis", "PyEMD"):  # now, so that the day's first patient does not wait for them
            import_module(module)
    elif hasattr(os, "nice"):
        os.nice(5)
    _repeat(say_present, _PRESENT_S)
    _repeat(run, _LOOK_S)  # unasked too: the broker may be down, and Celery can stay deaf after it is back
    for kind in KINDS.values():
        app.task(name=kind.task)(run)
    app.task(name="pft.look_for_jobs")(run)  # Redis may still hold release 0.1.0's messages
    atexit.register(os._exit, 0)  # a job's thread may be deep in NumPy, which does not survive Python's own exit
    quiet = ["--without-gossip", "--without-mingle", "--without-heartbeat"]
    app.worker_main(["--quiet", "worker", "--pool=solo", f"--queues={lane}", f"--hostname={name}", *quiet])


@contextmanager
def _despite_the_database() -> Iterator[None]:
    try:
        yield
    except DatabaseError as error:  # its supervisor says so in the log, once
        logger.debug("The database failed with %s.", type(error).__name__)
        connection.close()


def _repeat(action: Callable[[], None], every_s: float) -> None:
    def loop() -> None:
        try:
            while True:
                action()
                time.sleep(every_s)
        except BaseException:
            logger.exception("The worker cannot go on.")
            os._exit(1)  # its supervisor starts another

    threading.Thread(target=loop, daemon=True).start()

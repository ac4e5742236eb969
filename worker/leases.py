"""Claim a job, hold it by heartbeat, and hand it back if its worker dies.

Times are the database's, so the hosts' clocks need not agree.
"""

import logging
import threading
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from typing import Any

from django.db import Error as DatabaseError
from django.db import IntegrityError, connection, transaction
from django.db.models import Exists, F, OuterRef, Q, QuerySet
from django.db.models.functions import Now

from breathing.findings import Finding
from patients.models import Job, Trial
from worker.kinds import KINDS

LEASE = timedelta(seconds=20)
MAX_ATTEMPTS = 3
_HEARTBEAT_S = 0.2
_RENEW_S = 2
logger = logging.getLogger(__name__)

Report = Callable[[str, float], None]  # the stage in words, and the share done


class LeaseLost(Exception):
    """The job was taken back, and may now be another worker's."""


def _running() -> QuerySet[Job]:
    return Job.objects.filter(state=Job.State.RUNNING)


def _still_ours(job: Job) -> QuerySet[Job]:
    return _running().filter(pk=job.pk, attempts=job.attempts)


def claimable(lane: str | None = None) -> QuerySet[Job]:
    """One patient's jobs run one at a time and in order, since each may change the calibration of the next."""
    theirs = Job.objects.unfinished().filter(patient=OuterRef("patient"), kind=OuterRef("kind"))
    ahead = theirs.filter(Q(pk__lt=OuterRef("pk")) | Q(state=Job.State.RUNNING))
    jobs = Job.objects.in_lane(lane) if lane else Job.objects.all()
    return jobs.filter(~Exists(ahead), state=Job.State.QUEUED, kind__in=KINDS)


def _in_the_chair() -> Exists:
    return Exists(Job.objects.unfinished().filter(patient=OuterRef("patient"), trial__acquisition__isnull=False))


def holds_up_a_blow(job: Job) -> bool:
    """Whether another patient's trial is waiting. A patient in the chair gives way only to another such."""
    waiting = claimable().filter(kind=job.kind).exclude(trial=None)
    return (waiting.filter(_in_the_chair()) if Job.objects.filter(_in_the_chair(), pk=job.pk) else waiting).exists()


def claim(lane: str | None = None, worker: str | None = None, kinds: Collection[str] = KINDS) -> Job | None:
    """The oldest job, but first those of a patient who is waiting in the chair."""
    for job in claimable(lane).filter(kind__in=kinds).order_by(_in_the_chair().desc(), "pk")[:50]:
        unclaimed = Job.objects.filter(pk=job.pk, state=Job.State.QUEUED, attempts=job.attempts)
        taken = {"worker": worker, "started_at": Now(), "lease_ends_at": Now() + LEASE}
        with suppress(IntegrityError), transaction.atomic():  # another of this patient's jobs has just started
            if unclaimed.update(state=Job.State.RUNNING, attempts=F("attempts") + 1, **taken):
                job.refresh_from_db()
                return job
    return None


class _Lease:
    def __init__(self, job: Job) -> None:
        self._job, self._renewed_s, self._lost = job, time.monotonic(), False
        self._latest: dict[str, str | float] = {}
        self._checking = False

    def report(self, stage: str, share: float) -> None:
        if self._lost:
            raise LeaseLost
        self._latest = {"stage": stage, "progress": share}

    def beat_until(self, done: threading.Event) -> None:
        published = self._latest
        while not done.wait(_HEARTBEAT_S):
            if (latest := self._latest) != published or time.monotonic() - self._renewed_s > _RENEW_S:
                try:
                    self._renew(**latest)
                    published = latest
                except DatabaseError:  # busy or restarting; a later beat will do, on a new connection
                    connection.close()
        connection.close()

    def _renew(self, **progress: str | float) -> None:
        asked_s = time.monotonic()
        if _still_ours(self._job).update(lease_ends_at=Now() + LEASE, **progress):
            self._renewed_s = asked_s
        else:
            self._lost = True

    def guard(self, execute: Callable[..., Any], *query: Any) -> Any:
        """A worker that was frozen or cut off must not go on beside the one that took its job over."""
        if not self._checking and time.monotonic() - self._renewed_s > LEASE.total_seconds() / 2:
            self._checking = True  # the renewal passes through here too
            try:
                self._renew()
            finally:
                self._checking = False
        if self._lost:
            raise LeaseLost
        return execute(*query)


@contextmanager
def held(job: Job) -> Iterator[Report]:
    """Renew the lease, and publish the latest progress with it."""
    lease, done = _Lease(job), threading.Event()
    heart = threading.Thread(target=lease.beat_until, args=[done], daemon=True)
    heart.start()
    try:
        with connection.execute_wrapper(lease.guard):
            yield lease.report
    finally:
        done.set()
        heart.join()


def finish(job: Job) -> None:
    _still_ours(job).update(state=Job.State.DONE, progress=1)


def release(job: Job, cause: str = "") -> None:
    """Queue the job again, or after the last attempt fail it with a message."""
    if job.attempts < MAX_ATTEMPTS:
        _still_ours(job).update(state=Job.State.QUEUED, stage="", progress=0)
    else:
        _fail(job, Finding("job_broke_off_for" if cause else "job_broke_off", times=MAX_ATTEMPTS, cause=cause))


@transaction.atomic
def _fail(job: Job, message: str) -> None:
    if _still_ours(job).update(state=Job.State.FAILED, failure=message):
        logger.error("Job %s was given up. %s", job.pk, message)
        if job.trial_id and job.kind == Job.Kind.RESULT:
            unmeasured = Trial.objects.filter(pk=job.trial_id, state=Trial.State.QUEUED)
            unmeasured.update(state=Trial.State.FAILED, message=message)


def release_all(worker: str | None = None) -> None:
    """For when a worker, or every worker, is known to be gone, and its leases need not run out first."""
    for job in _running().filter(worker=worker) if worker else _running():
        release(job)


def fail_overdue(worker: str) -> bool:
    """True if this worker was over its time limit, and so must now be stopped."""
    overdue = False
    for name, kind in KINDS.items():
        for job in _running().filter(worker=worker, kind=name, started_at__lt=Now() - kind.time_limit):
            _fail(job, Finding(kind.overdue))
            overdue = True
    return overdue


def sweep() -> None:
    """Take back lapsed leases, whichever host held them."""
    for job in _running().filter(lease_ends_at__lt=Now()):
        logger.warning("Job %s lost its worker, %s.", job.pk, job.worker_id)
        release(job)

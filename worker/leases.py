"""Claim a job, hold it by heartbeat, and hand it back if its worker dies."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta

from django.db import DatabaseError, connection, transaction
from django.db.models import Exists, F, OuterRef, QuerySet
from django.utils import timezone

from patients.models import Job, Trial

LEASE = timedelta(seconds=20)
TIME_LIMIT = timedelta(minutes=15)
MAX_ATTEMPTS = 3
_HEARTBEAT_S = 0.2

Report = Callable[[str, float], None]  # the stage in words, and the share done


def _running() -> QuerySet[Job]:
    return Job.objects.filter(state=Job.State.RUNNING)


def _still_ours(job: Job) -> QuerySet[Job]:
    return _running().filter(pk=job.pk, attempts=job.attempts)


def _claimable() -> QuerySet[Job]:
    """One patient's jobs run one at a time and in order, since each may change the calibration of the next."""
    earlier = Job.objects.unfinished().filter(patient=OuterRef("patient"), kind=OuterRef("kind"), pk__lt=OuterRef("pk"))
    return Job.objects.filter(~Exists(earlier), state=Job.State.QUEUED)


def claim() -> Job | None:
    for job in _claimable().order_by("pk")[:10]:
        now = timezone.now()
        unclaimed = Job.objects.filter(pk=job.pk, state=Job.State.QUEUED, attempts=job.attempts)
        if unclaimed.update(
            state=Job.State.RUNNING, attempts=F("attempts") + 1, started_at=now, lease_ends_at=now + LEASE
        ):
            job.refresh_from_db()
            return job
    return None


@contextmanager
def held(job: Job) -> Iterator[Report]:
    """Renew the lease, and publish the latest progress with it."""
    latest: dict[str, str | float] = {}
    done = threading.Event()

    def beat() -> None:
        while not done.wait(_HEARTBEAT_S):
            with suppress(DatabaseError):  # a busy database; the next beat will do
                _still_ours(job).update(lease_ends_at=timezone.now() + LEASE, **latest)
        connection.close()

    heart = threading.Thread(target=beat, daemon=True)
    heart.start()
    try:
        yield lambda stage, share: latest.update(stage=stage, progress=share)
    finally:
        done.set()
        heart.join()


def finish(job: Job) -> None:
    _still_ours(job).update(state=Job.State.DONE, progress=1)


def release(job: Job) -> None:
    """Queue the job again, or after the last attempt fail it with a message."""
    if job.attempts < MAX_ATTEMPTS:
        _still_ours(job).update(state=Job.State.QUEUED, stage="", progress=0)
    else:
        _fail(
            job, f"The analysis broke off {MAX_ATTEMPTS} times. Check the server's disk space and log, then try again."
        )


@transaction.atomic
def _fail(job: Job, message: str) -> None:
    if _still_ours(job).update(state=Job.State.FAILED, failure=message) and job.trial_id:
        Trial.objects.filter(pk=job.trial_id).update(state=Trial.State.FAILED, message=message)


def release_all() -> None:
    """For when the only worker is known to be gone, and its leases need not run out first."""
    for job in _running():
        release(job)


def fail_overdue() -> bool:
    overdue = list(_running().filter(started_at__lt=timezone.now() - TIME_LIMIT))
    for job in overdue:
        _fail(job, f"The analysis took over {TIME_LIMIT.seconds // 60} minutes. Record one manoeuvre at a time.")
    return bool(overdue)


def sweep() -> bool:
    """Take back lapsed leases. True if there is work that no worker is on."""
    for job in _running().filter(lease_ends_at__lt=timezone.now()):
        release(job)
    return _claimable().exists() and not _running().exists()

"""What the status page and the health checks look at."""

import shutil
from datetime import datetime, timedelta
from typing import NamedTuple

from django.conf import settings
from django.core.files.storage import FileSystemStorage
from django.db import Error as DatabaseError
from django.db import connection
from django.db.models import Count, Min, Q, QuerySet
from django.db.models.functions import Now

from patients.models import Job
from patients.models.operations import Lane, Worker
from patients.storage import store

RESERVE_BYTES = 50_000_000  # kept for the database, which uploads may not take
_LOW_BYTES = 5_000_000_000
_TO_START = timedelta(minutes=1)  # for a worker that starts with its first job


class Disk(NamedTuple):
    label: str
    free_bytes: int
    total_bytes: int

    @property
    def low(self) -> bool:
        return self.free_bytes < _LOW_BYTES


class Queue(NamedTuple):
    lane: Lane
    workers: int
    waiting: int
    running: int
    oldest_at: datetime | None
    unserved: bool


def disks() -> list[Disk]:
    folders = {"Data folder": settings.DATA_DIR}
    if isinstance(store(), FileSystemStorage) and not settings.MEDIA_ROOT.is_relative_to(settings.DATA_DIR):
        folders["Stored files"] = settings.MEDIA_ROOT
    usages = {label: shutil.disk_usage(folder) for label, folder in folders.items() if folder.exists()}
    return [Disk(label, usage.free, usage.total) for label, usage in usages.items()]


def present_workers() -> QuerySet[Worker]:
    return Worker.objects.filter(seen_at__gt=Now() - Worker.SILENCE)


def queue(lane: Lane) -> Queue:
    waits = Q(state=Job.State.QUEUED)
    jobs = Job.objects.unfinished().in_lane(lane)
    counts = jobs.aggregate(
        waiting=Count("pk", filter=waits), running=Count("pk", filter=~waits), oldest_at=Min("created_at", filter=waits)
    )
    workers = present_workers().filter(lane=lane).count()
    needed = lane == Lane.LIVE or jobs.filter(created_at__lt=Now() - _TO_START).exists()
    return Queue(lane, workers, unserved=needed and not workers, **counts)


def database_answers() -> bool:
    try:
        with connection.cursor() as cursor:
            cursor.execute("SELECT 1")
    except DatabaseError:
        return False
    return True


def disk_has_room() -> bool:
    return all(disk.free_bytes > RESERVE_BYTES for disk in disks())


def redis_answers() -> bool:
    """True too where none is used."""
    if not settings.REDIS_URL:
        return True
    import redis

    try:
        with redis.Redis.from_url(settings.REDIS_URL, socket_timeout=2, socket_connect_timeout=2) as client:
            return bool(client.ping())
    except redis.RedisError:
        return False


def storage_answers() -> bool:
    try:
        store().listdir("nothing-is-kept-here")
    except FileNotFoundError:
        return settings.MEDIA_ROOT.is_dir() or settings.MEDIA_ROOT.is_relative_to(settings.DATA_DIR)
    except OSError:
        return False
    return True


def jobs_are_served() -> bool:
    try:
        return not any(queue(lane).unserved for lane in Lane)
    except DatabaseError:
        return False

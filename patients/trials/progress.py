"""The worker's progress on one patient's jobs, over a socket.

The worker is another process and there may be no Redis, so the socket watches the job rows.
"""

import asyncio
from collections.abc import Collection
from typing import Any
from weakref import WeakKeyDictionary

from channels.db import database_sync_to_async
from django.db.models import Count

from patients.lineage import lineage_of
from patients.models import Job, Patient
from patients.sockets import StaffSocket

_POLL_S = 0.05
Progress = dict[str, Any]


def _progress_of(patient_ids: Collection[int]) -> dict[int, Progress]:
    """`revision` changes whenever a job is added or ends, which is when pages go stale."""
    jobs = Job.objects.filter(patient_id__in=patient_ids)
    unfinished: dict[int, list[dict]] = {pk: [] for pk in patient_ids}
    in_order = jobs.unfinished().order_by("pk")
    for pk, trial, stage, share in in_order.values_list("patient", "trial", "stage", "progress"):
        unfinished[pk].append({"trial": trial, "stage": stage, "progress": share})
    counts = dict(jobs.values_list("patient").annotate(Count("pk")))
    return {pk: {"jobs": theirs, "revision": f"{counts.get(pk, 0)}-{len(theirs)}"} for pk, theirs in unfinished.items()}


def live_context(patient: Patient) -> dict[str, Any]:
    """Call this before reading what the page shows, so that a job that ends meanwhile still redraws it."""
    progress = _progress_of([patient.pk])[patient.pk]
    return {
        "patient": patient,
        "progress": progress,
        "outdated": not progress["jobs"] and lineage_of(patient).out_of_date,
    }


class _Look:
    """One look at the job rows serves every socket in the process, so a hundred open pages cost what one does."""

    _coming: WeakKeyDictionary[asyncio.AbstractEventLoop, "_Look"] = WeakKeyDictionary()

    def __init__(self) -> None:
        self._patient_ids: set[int] = set()
        self._found = asyncio.create_task(self._take())

    async def _take(self) -> dict[int, Progress]:
        try:
            await asyncio.sleep(_POLL_S)
        finally:
            del self._coming[asyncio.get_running_loop()]
        return await database_sync_to_async(_progress_of)(self._patient_ids)

    @classmethod
    async def next_for(cls, patient_id: int) -> Progress:
        loop = asyncio.get_running_loop()
        look = cls._coming.get(loop) or cls._coming.setdefault(loop, cls())
        look._patient_ids.add(patient_id)
        return (await asyncio.shield(look._found))[patient_id]


class ProgressSocket(StaffSocket):
    channel_layer_alias = "none"  # so that results still appear while Redis is down

    async def watch(self) -> None:
        patient_id, sent = self.scope["url_route"]["kwargs"]["pk"], None
        if patient_id >= 2**63:  # it would fail the look for everybody
            raise PermissionError
        while True:
            if (progress := await _Look.next_for(patient_id)) != sent:
                await self.send_json(sent := progress)

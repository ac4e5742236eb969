"""The worker's progress on one patient's jobs, over a socket.

The worker is another process and there may be no Redis, so the socket watches the job rows.
"""

from typing import Any

from channels.db import database_sync_to_async

from patients.models import Job, Patient
from patients.sockets import StaffSocket

_POLL_S = 0.05
_IDLE_POLL_S = 0.1


def progress_of(patient_id: int) -> dict[str, Any]:
    """`revision` changes whenever a job is added or ends, which is when pages go stale."""
    jobs = Job.objects.filter(patient_id=patient_id)
    unfinished = list(jobs.unfinished().order_by("pk").values("trial", "stage", "progress"))
    return {"jobs": unfinished, "revision": f"{jobs.count()}-{len(unfinished)}"}


def live_context(patient: Patient) -> dict[str, Any]:
    """Call this before reading what the page shows, so that a job that ends meanwhile still redraws it."""
    return {"patient": patient, "progress": progress_of(patient.pk)}


class ProgressSocket(StaffSocket):
    channel_layer_alias = "none"  # so that results still appear while Redis is down

    async def watch(self) -> None:
        sent = None
        while True:
            progress = await database_sync_to_async(progress_of)(self.scope["url_route"]["kwargs"]["pk"])
            if progress != sent:
                await self.send_json(sent := progress)
            await self.pause(_POLL_S if progress["jobs"] else _IDLE_POLL_S)

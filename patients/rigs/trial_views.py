"""What a trial's page fetches about its two cameras."""

import io
import json
import zipfile
from collections.abc import AsyncIterator, Iterator

import numpy as np
from asgiref.sync import sync_to_async
from django.db.models.fields.files import FieldFile
from django.http import Http404, HttpRequest, HttpResponse, JsonResponse, StreamingHttpResponse
from django.shortcuts import get_object_or_404

from breathing.recordings import native
from breathing.traces import trunk_motion
from patients.capture.timing import rig_of
from patients.models import Stream, Trial

_MOST_FRAMES = 400
_CHUNK_BYTES = 1 << 20


def trunk(request: HttpRequest, pk: int) -> HttpResponse:
    """Each wall as times, rows, columns and (x, y, z) in tenths of a millimetre, with null for an unseen patch."""
    time_s, *walls_m = trunk_motion(
        get_object_or_404(Trial.objects.exclude(traces=""), pk=pk).load_traces(), _MOST_FRAMES
    )
    middle_m = np.mean([np.nanmean(wall_m[0], axis=(0, 1)) for wall_m in walls_m if wall_m is not None], axis=0)
    walls = [_as_lists(wall_m - middle_m) for wall_m in walls_m if wall_m is not None]
    shown = {"version": 1, "time_s": time_s.round(3).tolist(), "walls": walls}
    return JsonResponse(shown, json_dumps_params={"separators": (",", ":")})


def _as_lists(points_m: np.ndarray) -> list:
    seen, whole = np.isfinite(points_m).all(axis=-1), np.nan_to_num(1e4 * points_m).round().astype(int)
    points = np.full(seen.shape, None)
    points[seen] = np.fromiter(whole[seen].tolist(), object)
    return points.tolist()


def both_recordings(request: HttpRequest, pk: int) -> StreamingHttpResponse:
    """A live capture in the two-camera layout, which `pft measure` and the upload form read."""
    back = get_object_or_404(Stream.objects.exclude(recording=""), side="back", acquisition__trial=pk)
    if not (front := back.acquisition.front).recording:
        raise Http404
    # Opened before the response starts, while a damaged file can still be explained.
    pieces = _zipped({"front": front.recording.open(), "back": back.recording.open()}, rig_of(back.acquisition))

    async def chunks() -> AsyncIterator[bytes]:  # under ASGI, a plain iterator would be read whole into memory
        while (piece := await sync_to_async(lambda: next(pieces, None))()) is not None:
            yield piece

    headers = {"Content-Disposition": f'attachment; filename="trial-{pk}-two-cameras.zip"'}
    return StreamingHttpResponse(chunks(), content_type="application/zip", headers=headers)


class _Outbox(io.RawIOBase):
    """It cannot seek, so a zip is written to it in order, and can be sent as it grows."""

    def __init__(self) -> None:
        self._parts: list[bytes] = []

    def write(self, data: bytes) -> int:  # type: ignore[override]
        self._parts.append(bytes(data))
        return len(data)

    def take(self) -> bytes:
        parts, self._parts = self._parts, []
        return b"".join(parts)


def _zipped(recordings: dict[str, FieldFile], rig: dict) -> Iterator[bytes]:
    with zipfile.ZipFile(outbox := _Outbox(), "w") as archive:
        archive.writestr("rig.json", json.dumps(rig, indent=1))
        for side, recording in recordings.items():
            with recording, archive.open(side + native.SUFFIX, "w", force_zip64=True) as member:
                for chunk in recording.chunks(_CHUNK_BYTES):
                    member.write(chunk)
                    yield outbox.take()
    yield outbox.take()

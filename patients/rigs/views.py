import base64
from typing import Any

import numpy as np
from django.contrib import messages
from django.http import Http404, HttpRequest, HttpResponse, JsonResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.views.decorators.http import require_POST

from breathing.cameras.simulated import BOARD_THICKNESS_MM
from breathing.errors import Refusal
from breathing.report.chessboards import chessboards_pdf
from breathing.report.rig_picture import rig_picture
from breathing.rig import find_boards
from breathing.rig.registration import MOST_RESIDUAL_MM
from patients.models import Camera
from patients.models.rig import Rig
from patients.rigs import setting_up
from patients.rigs.forms import RigForm

_ATTEMPT = "rig_attempt"  # the session's key for the pictures of a set-up that was refused


def new_rig(request: HttpRequest) -> HttpResponse:
    form, seen = RigForm(request.POST or None, request.FILES or None, initial=_suggested(request)), False
    request.session.pop(_ATTEMPT, None)
    if request.method == "POST" and form.is_valid():
        values, views = form.cleaned_data, []
        try:
            views = [find_boards(photo) for photo in values["photos"] or setting_up.photos_from(values["stations"])]
            rig = setting_up.store_rig(values["name"], views, values["thickness_mm"], values["stations"])
        except Refusal as refusal:
            form.add_error(None, str(refusal))
            if seen := bool(views):
                request.session[_ATTEMPT] = base64.b64encode(rig_picture(*views)).decode()
        else:
            messages.success(request, "The rig is set up. Take the boards away, and do not move either camera.")
            return redirect(rig)
    return render(request, "rigs/new.html", {"form": form, "seen": seen})


def _suggested(request: HttpRequest) -> dict[str, Any]:
    """The rig that is being set up again, or else a station that has two cameras."""
    again = request.GET.get("again", "")
    if rig := Rig.objects.filter(pk=int(again) if again.isdecimal() and len(again) < 10 else 0).first():
        cameras = {f"{camera.side}_station": camera for camera in rig.cameras.all()}
        return {"name": rig.name, "thickness_mm": rig.thickness_mm, **cameras}
    for back in Camera.objects.paired().filter(position=1):
        if front := back.station.cameras.filter(position=0).first():
            thickness_mm = BOARD_THICKNESS_MM if back.kind == "simulated" else None
            return {"name": str(front), "thickness_mm": thickness_mm, "front_station": front, "back_station": back}
    return {}


def attempt_picture(request: HttpRequest) -> HttpResponse:
    if _ATTEMPT not in request.session:
        raise Http404
    return HttpResponse(base64.b64decode(request.session[_ATTEMPT]), content_type="image/jpeg")


def rig(request: HttpRequest, pk: int) -> HttpResponse:
    rig = get_object_or_404(Rig, pk=pk)
    context = {
        "rig": rig,
        "simulated": rig.simulated,
        "most_residual_mm": MOST_RESIDUAL_MM,
        "apart_m": np.linalg.norm(rig.stored["translation_m"]),
        "askew_deg": np.degrees(np.arccos(np.clip(-rig.stored["rotation"][2][2], -1, 1))),
        "unwatched": [side for side, background in rig.backgrounds.items() if not background],
    }
    return render(request, "rigs/rig.html", context)


def picture(request: HttpRequest, pk: int) -> HttpResponse:
    return HttpResponse(get_object_or_404(Rig, pk=pk).picture, content_type="image/jpeg")


def rig_json(request: HttpRequest, pk: int) -> HttpResponse:
    headers = {"Content-Disposition": 'attachment; filename="rig.json"'}
    return JsonResponse(get_object_or_404(Rig, pk=pk).stored, headers=headers, json_dumps_params={"indent": 1})


@require_POST
def take_down(request: HttpRequest, pk: int) -> HttpResponse:
    setting_up.take_down(get_object_or_404(Rig, pk=pk))
    messages.success(request, "The cameras now work alone. The rig is kept for the recordings that were made with it.")
    return redirect("stations")


def chessboards(request: HttpRequest) -> HttpResponse:
    headers = {"Content-Disposition": 'attachment; filename="chessboards-A3.pdf"'}
    return HttpResponse(chessboards_pdf(), content_type="application/pdf", headers=headers)

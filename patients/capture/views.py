from uuid import UUID

from django.contrib import messages
from django.core.files.base import ContentFile
from django.db import transaction
from django.http import HttpRequest, HttpResponse, JsonResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.utils import timezone
from django.views.decorators.http import require_POST

from breathing.cameras import Cue, simulated
from breathing.errors import Refusal
from patients.audit import log
from patients.capture import control
from patients.capture.forms import PairingForm, StartForm
from patients.models import Capture, Session, Station
from patients.models.rig import Rig
from patients.reports.cautions import cautions_for
from patients.reports.summary import summarise
from patients.trials.progress import live_context
from patients.trials.submit import correct_trial


def capture(request: HttpRequest, pk: int) -> HttpResponse:
    session = get_object_or_404(Session, pk=pk)
    context = live_context(session.patient)
    with_depth = Station.objects.exclude(paired_at=None).exclude(camera="webcam")
    stations = [(one, one.status_for(pk)) for one in with_depth if not one.is_back]
    last = session.captures.filter(front=None).last()
    station = _chosen(request, stations, last)
    summary, calibration = summarise(session), session.patient.calibration()
    calibrating = last.calibrating if last else not (calibration and calibration.learned)
    initial = {"calibrating": calibrating, "two_cameras": True} | session.next_trial()
    trial, measurement = summary.trials[-1] if summary.trials else (None, None)
    context |= {
        "session": session,
        "summary": summary,
        "simulated": summary.simulated,
        "stations": stations,
        "station": station,
        "back": station and station.back_station(),
        "needs_back": calibration and calibration.learned and calibration.learned.cameras == 2,
        "form": StartForm(initial=initial),
        "scale": control.live_scale(session.patient),
        "trial": trial,
        "measurement": measurement,
        "cautions": cautions_for(trial, measurement) if trial and measurement else [],
        "overlay": summary.latest_over_earlier(),
    }
    return render(request, "capture/capture.html", context)


def _chosen(request: HttpRequest, stations: list[tuple[Station, str]], last: Capture | None) -> Station | None:
    """The one asked for, or the one that this session or this browser last used, or else a ready one."""
    wanted = [request.GET.get("station"), last and str(last.station_id), request.session.get("station")]
    for pk in wanted:
        if found := next((station for station, _ in stations if str(station.pk) == pk), None):
            return found
    return min(stations, key=lambda entry: entry[1] != "ready", default=(None,))[0]


@require_POST
def start(request: HttpRequest, pk: int, take_over: bool = False) -> HttpResponse:
    session, form = get_object_or_404(Session, pk=pk), StartForm(request.POST)
    if not form.is_valid():
        return JsonResponse({"problem": "This station is no longer paired. Reload the page."}, status=409)
    station = form.cleaned_data.pop("station")
    try:
        if take_over:
            control.take_over(station.pk, session)
        else:
            control.start_capture(station.pk, session, **form.cleaned_data)
            session.choose(
                **{name: chosen for name, chosen in form.cleaned_data.items() if station.rig or name != "two_cameras"}
            )
    except Refusal as refusal:
        return JsonResponse({"problem": str(refusal)}, status=409)
    request.session["station"] = str(station.pk)
    return JsonResponse({})


@require_POST
def end(request: HttpRequest, pk: UUID, discard: bool) -> HttpResponse:
    (control.discard_capture if discard else control.stop_capture)(get_object_or_404(Capture, pk=pk))
    return JsonResponse({})


@require_POST
def simulated_readings(request: HttpRequest, pk: int) -> HttpResponse:
    """The demo has no spirometer, so its waiting trials get the files that one would have written."""
    session = get_object_or_404(Session, pk=pk)
    for capture in session.captures.filter(camera="simulated", front=None):
        if (trial := capture.trial) and trial.awaits_reading:
            acted = simulated.acted_trial(Cue(trial.test_key, **control.acted_by(capture)))
            correct_trial(trial, spirometer_file=ContentFile(acted.spirometer_csv(), "simulated.csv"), typed_values={})
    return redirect(session)


def stations(request: HttpRequest) -> HttpResponse:
    form = PairingForm(request.POST or None)
    if request.method == "POST" and form.is_valid():
        name = form.cleaned_data["name"] or form.station.name
        with transaction.atomic():
            Station.objects.filter(pk=form.station.pk).update(name=name, paired_at=timezone.now(), code="")
            log.changed("a station's pairing", detail=f"station {form.station.pk}: paired")
        control.announce(form.station.pk)
        messages.success(request, f"{name} is paired.")
        return redirect("stations")
    context = {"form": form, "stations": Station.objects.exclude(paired_at=None), "rigs": Rig.objects.current()}
    return render(request, "capture/stations.html", context)


@require_POST
@transaction.atomic
def revoke(request: HttpRequest, pk: int) -> HttpResponse:
    station = get_object_or_404(Station, pk=pk)
    first = station.first_camera() or station
    for one in [first, *Station.objects.filter(front_token_hash=first.token_hash)]:
        Station.objects.filter(pk=one.pk).update(paired_at=None, code="", session=None)
        control.announce(one.pk)
        if one.paired_at:
            log.changed("a station's pairing", detail=f"station {one.pk}: revoked")
    messages.success(request, f"{first.name} can no longer connect. To use it again, pair it with its new code.")
    return redirect("stations")

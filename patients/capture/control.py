"""Who holds a station, and starting and stopping its captures. The rows are the truth; messages only say to look."""

from datetime import timedelta
from statistics import median
from typing import Any

from asgiref.sync import async_to_sync
from channels.layers import get_channel_layer
from django.db import transaction
from django.db.models import Q
from django.utils import timezone

from breathing.errors import Refusal
from patients.audit import log
from patients.capture import receiving
from patients.models import Calibration, Capture, Patient, Session, Station
from patients.trials.submit import withdraw

HOLD = timedelta(seconds=6)
_FRESH = timedelta(seconds=5)
_CUE_S = 1.0  # from Start until two replayed or simulated cameras begin, so that both are ready


def station_group(station_id: int) -> str:
    return f"station-{station_id}"


def page_group(station_id: int, session_id: int) -> str:
    return f"page-{station_id}-{session_id}"


def announce(station_id: int) -> None:
    """Tell the station's socket to read its rows again, once they are committed."""
    send = async_to_sync(get_channel_layer().group_send)
    transaction.on_commit(lambda: send(station_group(station_id), {"type": "refresh"}), robust=True)


@transaction.atomic
def hold(station_id: int, session_id: int) -> bool:
    """Take or renew the station for this session, unless it is serving another."""
    station = Station.objects.select_for_update().filter(pk=station_id).exclude(paired_at=None).first()
    if station is None or station.serving() not in (None, session_id):
        return False
    if not station.held or station.session_id != session_id:
        announce(station_id)
    Station.objects.filter(pk=station_id).update(session_id=session_id, held_until=timezone.now() + HOLD)
    return True


@transaction.atomic
def take_over(station_id: int, session: Session) -> None:
    """For when another patient's page was left open somewhere. A capture in progress is never interrupted."""
    Station.objects.filter(pk=station_id).update(session=None)
    if not hold(station_id, session.pk):
        raise Refusal("The station is recording a trial, or monitoring a patient. Wait for that to end, or stop it.")
    log.changed("a station's patient", session.patient_id, f"station {station_id}")


def let_go(station_id: int, session_id: int) -> None:
    if Station.objects.filter(pk=station_id, session_id=session_id).update(session=None):
        announce(station_id)


@transaction.atomic
def start_capture(station_id: int, session: Session, two_cameras: bool = False, **kind: Any) -> Capture:
    if not session.is_today:
        raise Refusal("This session is not today's. Start a new session for this patient.")
    held = hold(station_id, session.pk)
    station = Station.objects.get(pk=station_id)
    station.check_online()
    if station.is_monitoring:
        raise Refusal("The station is monitoring a patient's breathing. Stop that session, or choose another station.")
    if station.camera == "webcam":
        raise Refusal("This station has a webcam, which can only monitor breathing. Choose one with a depth camera.")
    if not held:
        raise Refusal("The station is busy with another patient. Close their capture page, or choose another.")
    if station.problem:
        raise Refusal(station.problem)
    announce(station_id)
    if running := station.live_capture():
        return running
    back = station.back_station() if two_cameras else None
    rig = station.rig if back else None
    capture = Capture.objects.create(station=station, session=session, camera=station.camera, rig=rig, **kind)
    if back:
        _start_back(back, capture, kind)
    log.changed("a capture's start", session.patient_id)
    return capture


def _start_back(station: Station, front: Capture, kind: dict[str, Any]) -> None:
    """The front goes ahead whatever is wrong with the back, and the trial says what that was."""
    status = station.status_for(front.session_id)
    if status == "ready" and (station.live_capture() or not hold(station.pk, front.session_id)):
        status = "busy"
    problem = f"It was {status} when Start was pressed. {station.problem or 'Check its station.'}" * (status != "ready")
    state = Capture.State.FAILED if problem else Capture.State.RECORDING
    about = {"camera": station.camera, "state": state, "problem": problem}
    Capture.objects.create(station=station, session=front.session, front=front, **about, **kind)
    announce(station.pk)


@transaction.atomic
def stop_capture(capture: Capture) -> None:
    recording = Capture.objects.filter(pk=capture.pk, state=Capture.State.RECORDING)
    if recording.update(state=Capture.State.STOPPING) and not capture.front_id:
        log.changed("a capture's end", capture.session.patient_id)
    announce(capture.station_id)
    if capture.rig and not capture.station.online:  # or else the back stops when the front says that it has
        stop_back(capture)


def stop_back(front: Capture) -> bool:
    """True while the back camera, which is connected, has yet to say how its recording went."""
    back = Capture.objects.filter(front=front, state__in=Capture.LIVE).first()
    if back and back.state == Capture.State.RECORDING:
        stop_capture(back)
    return bool(back and back.station.online)


@transaction.atomic
def discard_capture(capture: Capture) -> None:
    """Its frames are deleted. One that has just become a trial is withdrawn instead."""
    capture = Capture.objects.select_for_update().get(pk=capture.pk)
    if capture.trial:
        withdraw(capture.trial)
    elif capture.state != Capture.State.DISCARDED:
        receiving.discard(capture)
        log.changed("a capture's discarding", capture.session.patient_id)
    for station_id in Capture.objects.filter(Q(pk=capture.pk) | Q(front=capture)).values_list("station", flat=True):
        announce(station_id)


def orders_for(station: Station) -> dict[str, Any]:
    """All that a station is ever told. It holds nothing of who the patient is."""
    capture, session_id = station.live_capture(), station.serving()
    session = Session.objects.filter(pk=session_id or 0).first()
    return {
        "type": "orders",
        "watched": station.held,
        "seat": _typical(session.patient.calibration(), "seat") if session else None,
        "side": "back" if station.is_back else "front",
        "background": station.rig.backgrounds[station.side] if station.rig else None,
        "capture": capture and {
            "id": str(capture.pk),
            "stop": capture.state == Capture.State.STOPPING,
            "fresh": timezone.now() - capture.created_at < _FRESH,
            "cue": _cue(capture),
        },
    }  # fmt: skip


def _cue(capture: Capture) -> dict[str, Any]:
    front = capture.front or capture
    together = {"start_s": front.created_at.timestamp() + _CUE_S} if front.rig_id else {}
    return {"test": capture.test, **together, **(acted_by(front) if capture.camera == "simulated" else {})}


def acted_by(capture: Capture) -> dict[str, int]:
    """A patient always has the same simulated body, so that a live trial fits their calibration."""
    patient = capture.session.patient
    return {"person": patient.simulated_person or 100 + patient.pk, "trial": capture.pk.int % 10**6}


def _typical(calibration: Calibration | None, part: str) -> dict[str, float] | None:
    """The medians of some figures that the calibration keeps for each pair in use."""
    used = [review[part] for review in calibration.reviews if review["used"]] if calibration else []
    return {name: median(values[name] for values in used) for name in used[0]} if used else None


def live_scale(patient: Patient) -> dict[str, Any]:
    """The live curves' scale, if they can have one, and what to say of it."""
    calibration = patient.calibration()
    scale = _typical(calibration, "live")
    if scale is None:
        return {"note": "Not calibrated: the curves show shape only."}
    if calibration and calibration.learned and calibration.learned.cameras == 2:
        # These patients are free to lean, which the front camera alone would count as litres.
        return {"note": "The live curves show shape only. The result follows the trial."}
    return scale | {"note": "Live volumes are only a rough guide. The result follows the trial."}

"""What a job does. Every step may be repeated, because a job whose worker died is run again."""

from django.db import transaction

from breathing.calibration import Effort, Pair, find_effort, make_pair, measure_effort, uncalibrated
from breathing.errors import Refusal
from breathing.spirometry import Measurement
from breathing.version import __version__
from patients.models import Calibration, Job, Result, Trial
from patients.trials.submit import add_other_blows
from worker.calibrating import check_calibration, recalibrate, spirometer_readings
from worker.leases import Report
from worker.traces import traces_for

NO_CALIBRATION = (
    "This patient has no calibration yet, so the recording cannot be turned into litres. Add three trials that "
    "pair a recording with a spirometer's reading. This one is kept, and will be measured then."
)


def run_job(job: Job, report: Report) -> None:
    trial = job.trial
    assert job.patient is not None
    pair = _analyse(trial, report) if trial else None
    if trial is None or trial.is_pair:
        report("Learning the scaling factors", 0.9)
        recalibrate(job.patient, pair)
        for waiting in Trial.objects.filter(session__patient=job.patient, state=Trial.State.WAITING):
            _analyse(waiting, lambda stage, share: None)


def _analyse(trial: Trial, report: Report) -> Pair | None:
    """Returns the trial's pair, if it is one. A fault in the recording does not cost the spirometer's result."""

    def reading(share: float) -> None:
        report("Reading the recording", 0.85 * share)

    problems, readings, effort, pair = [], [], None, None
    try:
        readings = spirometer_readings(trial) if trial.has_reading else []
    except Refusal as refusal:
        problems.append(str(refusal))
    try:
        effort = find_effort(traces_for(trial, reading), trial.test_key) if trial.has_camera else None
        if effort and not trial.has_reading:
            _measure(trial, effort)
            return None
        pair = make_pair(trial.label, effort, readings) if effort and readings else None
    except Refusal as refusal:
        problems.append(str(refusal))
    if not readings:
        trial.set(result=None)
    elif pair:
        _store(trial, pair.reference)
        trial.set(calibration_check=check_calibration(trial, pair))
    elif len(readings) > 1 and trial.has_camera:
        trial.set(result=None)  # only the recording could tell which of them this trial is
    else:
        add_other_blows(trial, len(readings))
        _store(trial, readings[0])
    trial.set(state=Trial.State.FAILED if problems else Trial.State.DONE, message=" ".join(problems))
    return pair


def _measure(trial: Trial, effort: Effort) -> None:
    calibration = trial.session.patient.calibration()
    if trial.calibrating or calibration is None or calibration.learned is None:
        _store(trial, uncalibrated(effort), field="shape")
        state, message = (Trial.State.READING, "") if trial.calibrating else (Trial.State.WAITING, NO_CALIBRATION)
        return trial.set(state=state, message=message, result=None)
    _store(trial, measure_effort(effort, calibration.learned), calibration)
    trial.set(state=Trial.State.DONE, message="")


@transaction.atomic
def _store(
    trial: Trial, measurement: Measurement, calibration: Calibration | None = None, field: str = "result"
) -> None:
    summary, stored = measurement.summary(), getattr(trial, field)
    if stored and stored.summary == summary and stored.calibration == calibration:
        return
    result = Result.objects.create(
        trial=trial,
        calibration=calibration,
        summary=summary,
        curve=measurement.stored_curve(),
        software_version=__version__,
    )
    trial.set(**{field: result})

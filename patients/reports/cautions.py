"""What a reader should know before trusting one trial's values."""

from breathing.spirometry import Measurement
from breathing.spirometry.measures import MEASURES
from breathing.spirometry.quality import OBSERVABLE
from patients.calibrations.standing import changes_since, failed_check
from patients.models import Trial


def cautions_for(trial: Trial, measurement: Measurement) -> list[str]:
    cautions = (measurement.quality.reasons if measurement.quality else []) + ruling_words(trial) + measurement.warnings
    if trial.mismatch and trial.pair_use != Trial.PairUse.KEEP:
        cautions.append(f"The spirometer's reading may not be this trial's. {trial.mismatch}")
    if trial.result and trial.result.calibration:
        cautions += changes_since(trial.result.calibration, trial.session) + failed_check(trial.session)
    if _rests_on_a_dropped_pair(trial):
        cautions.append("It was measured with a pair that has since been left out or corrected. Measure it again.")
    return cautions


def ruling_words(trial: Trial) -> list[str]:
    ruling = trial.ruling
    if ruling is None or not (ruling.verdicts or ruling.observed):
        return []
    verdicts = [f"{MEASURES[key].label} {verdict}" for key, verdict in ruling.verdicts.items()]
    judged = ", ".join([*(OBSERVABLE[fault].lower() for fault in ruling.observed), *verdicts])
    return [f"Judged by {ruling.author} ({judged}): {ruling.reason}"]


def _rests_on_a_dropped_pair(trial: Trial) -> bool:
    then = trial.result.calibration if trial.result else None
    now = trial.session.patient.calibration() if then else None
    if then is None or now is None or now == then:
        return False
    still_used = [(review["trial"], review["spirometer"]) for review in now.reviews if review["used"]]
    return any(review["used"] and (review["trial"], review["spirometer"]) not in still_used for review in then.reviews)

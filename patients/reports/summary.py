"""A session's trials, best values and cautions."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from reportlab.graphics.shapes import Drawing

from breathing.reference import Prediction
from breathing.report import charts
from breathing.report.plot import FAINT, MAIN, SECOND
from breathing.report.table import Row, equations_named, row_for
from breathing.spirometry import Measurement
from breathing.spirometry.best import Best, best_of, judged_together
from breathing.spirometry.measures import CAPACITY, MEASURES
from patients.calibrations.standing import changes_since, failed_check
from patients.models import Session, Trial


@dataclass(frozen=True)
class Table:
    title: str
    source: str
    rows: list[Row]
    reference: str
    grades: dict[str, str]

    @property
    def has_intervals(self) -> bool:
        return any(row.interval for row in self.rows)


@dataclass(frozen=True)
class Summary:
    session: Session
    trials: list[tuple[Trial, Measurement | None]]
    pre: Best
    post: Best

    @property
    def simulated(self) -> bool:
        return any(trial.is_simulated for trial, _ in self.trials) or self.session.patient.simulated

    @property
    def has_results(self) -> bool:
        return any(best.values or best.grades for best in (self.pre, self.post))

    @property
    def mixes_sources(self) -> bool:
        """Whether a spirometer's result outranks the camera's for the same test."""
        best = {Trial.Stage.PRE.value: self.pre, Trial.Stage.POST.value: self.post}
        return any(
            counted
            and counted.source == "camera"
            and (top := best[trial.stage].values.get(CAPACITY[counted.test]))
            and not top.from_camera
            for trial, counted in self.trials
        )

    @property
    def main(self) -> Best:
        """The values that the history follows."""
        return self.pre if self.pre.values else self.post

    @cached_property
    def predictions(self) -> dict[str, Prediction]:
        return self.session.predictions()

    @cached_property
    def cautions(self) -> list[str]:
        """What is doubtful about the trials whose values are reported."""
        reported = [value.trial.measures for best in (self.pre, self.post) for value in best.values.values()]
        trials_by_caution: dict[str, list[int]] = {}
        for trial, measurement in self.trials:
            if measurement and (not reported or any(measurement.measures is measures for measures in reported)):
                for caution in cautions_for(trial, measurement):
                    trials_by_caution.setdefault(caution, []).append(trial.number)
        return [
            f"Trial{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers))}: {caution}"
            for caution, numbers in trials_by_caution.items()
        ]

    def tables(self) -> list[Table]:
        tables = []
        for test, name in (("fvc", "Forced spirometry"), ("svc", "Slow vital capacity")):
            for stage, best in (("before", self.pre), ("after", self.post)):
                values = {key: value for key, value in best.values.items() if MEASURES[key].test == test}
                if values:
                    title = f"{name}, {stage} the bronchodilator" if self.post.values else name
                    rows = [
                        row_for(key, value.value, value.interval, self.predictions) for key, value in values.items()
                    ]
                    source = next(iter(values.values())).trial.source
                    grades = best.grades if test == "fvc" else {}
                    tables.append(Table(title, source, rows, equations_named(self.predictions, list(values)), grades))
        return tables

    @property
    def awaiting_readings(self) -> int:
        return sum(trial.awaits_reading for trial, _ in self.trials)

    def latest_over_earlier(self) -> list[Drawing]:
        """The last trial's curves, over the session's earlier ones of the same test."""
        trial, latest = self.trials[-1] if self.trials else (None, None)
        if not (trial and latest and latest.curve):
            return []
        earlier = [other for _, other in self.trials[:-1] if other and other.curve and other.test == latest.test]
        shown = [
            *(charts.Shown(other, "Earlier", FAINT) for other in earlier),
            charts.Shown(latest, f"Trial {trial.number}"),
        ]
        if latest.test == "svc":
            return [charts.whole_manoeuvre(latest, earlier=earlier)]
        return [charts.flow_volume(shown), charts.volume_time(shown)]

    def blow_charts(self) -> tuple[Drawing, Drawing] | None:
        stages = (("Before", self.pre.blow, MAIN), ("After", self.post.blow, SECOND))
        shown = [
            charts.Shown(blow, name if self.post.blow else "", stroke)
            for name, blow, stroke in stages
            if blow and blow.curve
        ]
        return (charts.flow_volume(shown), charts.volume_time(shown)) if shown else None


def cautions_for(trial: Trial, measurement: Measurement) -> list[str]:
    cautions = (measurement.quality.reasons if measurement.quality else []) + measurement.warnings
    if trial.mismatch and trial.pair_use != Trial.PairUse.KEEP:
        cautions.append(f"The spirometer's reading may not be this trial's. {trial.mismatch}")
    if trial.result and trial.result.calibration:
        cautions += changes_since(trial.result.calibration, trial.session) + failed_check(trial.session)
    if rests_on_a_dropped_pair(trial):
        cautions.append("It was measured with a pair that has since been left out or corrected. Measure it again.")
    return cautions


def rests_on_a_dropped_pair(trial: Trial) -> bool:
    then = trial.result.calibration if trial.result else None
    now = trial.session.patient.calibration() if then else None
    if then is None or now is None or now == then:
        return False
    still_used = [(review["trial"], review["spirometer"]) for review in now.reviews if review["used"]]
    return any(review["used"] and (review["trial"], review["spirometer"]) not in still_used for review in then.reviews)


def summarise(session: Session, trials: Iterable[Trial] | None = None) -> Summary:
    trials = list(session.trials.select_related("result") if trials is None else trials)
    measured: dict[int, Measurement] = {}
    best = {}
    for stage in Trial.Stage:
        counted = [(t.pk, t.result.measurement()) for t in trials if t.result and t.stage == stage and not t.withdrawn]
        measurements = [measurement for _, measurement in counted]
        best[stage] = best_of(measurements, session.age_years)
        measured |= zip((pk for pk, _ in counted), judged_together(measurements, session.age_years), strict=True)
    return Summary(session, [(t, measured.get(t.pk)) for t in trials], best[Trial.Stage.PRE], best[Trial.Stage.POST])

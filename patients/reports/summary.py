"""A session's trials, best values and cautions."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

from reportlab.graphics.shapes import Drawing

from breathing.interpretation import interpret
from breathing.interpretation.draft import implausibly_high, mixed_sources, two_references
from breathing.reference import Prediction
from breathing.report import charts
from breathing.report.plot import FAINT, MAIN, SECOND
from breathing.report.table import Row, change_of, equations_named, row_for
from breathing.spirometry import Measurement
from breathing.spirometry.best import Best, best_of
from breathing.spirometry.grading import judged_together
from breathing.spirometry.measures import CAPACITY, MEASURES
from breathing.spirometry.quality import not_assessed_words
from patients.models import Clinic, Result, Session, Trial
from patients.records.body import implausible_body
from patients.reports.cautions import cautions_for, out_of_date_words, ruling_words

_MINOR = ("pef", "fef25", "fef50", "fef75", "fef25_75", "bev", "fet", "fev075", "fev6", "fivc")


@dataclass(frozen=True)
class Table:
    title: str
    source: str
    rows: list[Row]
    reference: str
    grades: dict[str, str]
    not_assessed: str = ""
    note: str = ""
    device_grade: str = ""

    @property
    def minor_rows(self) -> list[Row]:
        """With no predicted value to stand beside, these share one line."""
        return [row for row in self.rows if row.key in _MINOR and row.z is None]

    @property
    def main_rows(self) -> list[Row]:
        minor = self.minor_rows
        return [row for row in self.rows if row not in minor]

    @property
    def has_changes(self) -> bool:
        return any(row.change for row in self.rows)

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
    def is_out_of_date(self) -> bool:
        return any(out_of_date_words(trial) for trial, _ in self.trials)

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

    @cached_property
    def predictions(self) -> dict[str, Prediction]:
        return self.session.predictions()

    @cached_property
    def interpretation(self) -> list[str]:
        return interpret(self.pre, self.post, self.predictions, Clinic.current().gold)

    @property
    def next_step(self) -> tuple[str, str] | None:
        """While the patient is still there: the look of a notice for the operator, and its words."""
        trial, last = next(((trial, counted) for trial, counted in reversed(self.trials) if counted), (None, None))
        best = self.post if trial and trial.stage == Trial.Stage.POST else self.pre
        if last is None or not self.session.is_today:
            return None
        if best.unsafe:
            return "failure", "Stop testing, for safety: FEV1 has fallen by over 20%. Have a clinician see the patient."
        if last.test not in best.missing:
            return None
        words = [best.missing[last.test] or "Enough: three acceptable trials, and the best two agree."]
        if best is self.post:
            words.insert(0, "After the bronchodilator:")
        if last.test == "fvc" and best.grades:
            grades = ", ".join(f"{MEASURES[key].label} {grade}" for key, grade in best.grades.items())
            derived = ", camera-derived" * bool(best.blow and best.blow.source == "camera")
            words.append(f"Grades so far{derived}: {grades}.")
        return "" if best.missing[last.test] else "success", " ".join(words)

    @cached_property
    def cautions(self) -> list[str]:
        """What is doubtful about the trials whose values are reported."""
        reported = [value.trial.measures for best in (self.pre, self.post) for value in best.values.values()]
        trials_by_caution: dict[str, list[int]] = {}
        for trial, measurement in self.trials:
            if measurement and (not reported or any(measurement.measures is measures for measures in reported)):
                cautions = cautions_for(trial, measurement)
            else:  # these may be why it is not reported, and it may still count towards a grade
                cautions = ruling_words(trial) if measurement else list(filter(None, [trial.why_not_counted]))
                cautions += out_of_date_words(trial)
            for caution in cautions:
                trials_by_caution.setdefault(caution, []).append(trial.number)
        by_trial = [
            f"Trial{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers))}: {caution}"
            for caution, numbers in trials_by_caution.items()
        ]
        unpredicted = self.session.why_no_prediction() if reported and "fvc" not in self.predictions else ""
        of_the_session = [*self.pre.cautions, *self.post.cautions, mixed_sources(self.pre, self.post)]
        for best in (self.pre, self.post):
            of_the_session.append(implausibly_high({k: v.value for k, v in best.values.items()}, self.predictions))
        if reported:
            of_the_session.append(implausible_body(self.session))
        return list(filter(None, [*of_the_session, *by_trial, unpredicted]))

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
                    if best is self.post:
                        rows = [replace(r, change=change_of(r.key, self.pre, best, self.predictions)) for r in rows]
                    trial, grades = next(iter(values.values())).trial, best.grades if test == "fvc" else {}
                    reference = equations_named(self.predictions, list(values))
                    unseen = not_assessed_words([trial.quality])
                    note = two_references(best, self.predictions) if test == "svc" else ""
                    tables.append(Table(title, trial.source, rows, reference, grades, unseen, note, trial.device_grade))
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


def _measurement(trial: Trial, result: Result) -> Measurement:
    ruling = trial.ruling
    return ruling.applied_to(result.measurement()) if ruling else result.measurement()


def summarise(session: Session, trials: Iterable[Trial] | None = None) -> Summary:
    trials = list(
        session.trials.defer(None).select_related("result").prefetch_related("rulings") if trials is None else trials
    )
    measured: dict[int, Measurement] = {}
    best = {}
    for stage in Trial.Stage:
        counted = [(t.pk, _measurement(t, t.result)) for t in trials if t.result and t.counts and t.stage == stage]
        measurements = [measurement for _, measurement in counted]
        best[stage] = best_of(measurements, session.age_years)
        measured |= zip((pk for pk, _ in counted), judged_together(measurements, session.age_years), strict=True)
    return Summary(session, [(t, measured.get(t.pk)) for t in trials], best[Trial.Stage.PRE], best[Trial.Stage.POST])

"""A validation's figures, and its file format."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np

from breathing.calibration.methods import METHODS
from breathing.spirometry.measures import MEASURES
from breathing.validation.curves import CURVE_METRICS

HEADINGS = ("Measure", "Trials", "Mean error", "r", "Bias", "95% limits", "Interval", "Held")
CURVE_HEADINGS = ("Whole curve", "Trials", "Mean", "SD")
METHOD_ORDER = ("auto", *METHODS)
_VERSION = 1
_FEWEST_FOR_SPREAD = 3


@dataclass(frozen=True)
class Point:
    patient: str
    trial: str
    spirometer: float
    camera: float
    low: float  # the camera's 95% interval
    high: float


@dataclass(frozen=True)
class Agreement:
    """One measure by one method. Differences are camera minus spirometer."""

    points: list[Point]
    mean_error: float  # absolute
    bias: float
    limits: list[float] | None  # Bland and Altman's 95% limits of agreement; None with under three points
    correlation: float | None  # Pearson's
    coverage: float  # the share of intervals that held the spirometer's value
    half_width: float  # of the intervals, on average

    @classmethod
    def of(cls, points: Sequence[Point]) -> Self:
        spirometer, camera, low, high = np.array([(p.spirometer, p.camera, p.low, p.high) for p in points]).T
        differences = camera - spirometer
        bias, limits, correlation = float(differences.mean()), None, None
        if len(points) >= _FEWEST_FOR_SPREAD:
            reach = 1.96 * float(differences.std(ddof=1))
            limits = [bias - reach, bias + reach]
            if np.ptp(spirometer) and np.ptp(camera):
                correlation = float(np.corrcoef(spirometer, camera)[0, 1])
        coverage = float(((low <= spirometer) & (spirometer <= high)).mean())
        error, half_width = float(np.abs(differences).mean()), float((high - low).mean() / 2)
        return cls(list(points), error, bias, limits, correlation, coverage, half_width)


@dataclass(frozen=True)
class Spread:
    """One way of comparing curves, over the trials."""

    trials: int
    mean: float
    sd: float | None

    @classmethod
    def of(cls, values: Sequence[float]) -> Self:
        return cls(len(values), float(np.mean(values)), float(np.std(values, ddof=1)) if len(values) > 1 else None)


@dataclass(frozen=True)
class MethodResult:
    trials: int  # refused ones included
    refused: int
    measures: dict[str, Agreement]  # only those with a point, in the order of MEASURES
    unguarded_errors: dict[str, float]  # mean absolute errors, had no trial been refused for movement
    curves: dict[str, Spread]  # in the order of CURVE_METRICS; empty if no reading had a curve

    @property
    def refused_share(self) -> float:
        return self.refused / self.trials if self.trials else 0.0

    def summary(self) -> str:
        return f"Refused {self.refused} of {self.trials} trials ({self.refused_share:.0%})."

    def curve_rows(self) -> list[list[str]]:
        """A table, under CURVE_HEADINGS."""
        return [
            [CURVE_METRICS[key], str(one.trials), f"{one.mean:.4g}", "–" if one.sd is None else f"{one.sd:.2g}"]
            for key, one in self.curves.items()
        ]

    def rows(self) -> list[list[str]]:
        """A table, under HEADINGS."""
        return [
            [
                f"{MEASURES[key].label} {MEASURES[key].unit and f'({MEASURES[key].unit})'}".strip(),
                str(len(one.points)),
                f"{one.mean_error:.3f}",
                "–" if one.correlation is None else f"{one.correlation:.3f}",
                f"{one.bias:+.2f}",
                " to ".join(f"{limit:+.2f}" for limit in one.limits) if one.limits else "–",
                f"±{one.half_width:.2f}",
                f"{one.coverage:.0%}",
            ]
            for key, one in self.measures.items()
        ]


@dataclass(frozen=True)
class Validation:
    patients: int
    methods: dict[str, MethodResult]  # auto first
    warnings: list[str]
    simulated: bool

    def to_json(self) -> dict[str, Any]:
        stored = {"version": _VERSION, **asdict(self)}
        for name, result in self.methods.items():
            stored["methods"][name]["refused_share"] = result.refused_share
        return stored

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        def agreement(values: dict[str, Any]) -> Agreement:
            return replace(Agreement(**values), points=[Point(**point) for point in values["points"]])

        def result(one: dict[str, Any]) -> MethodResult:
            measures = {key: agreement(one["measures"][key]) for key in MEASURES if key in one["measures"]}
            curves = {key: Spread(**one["curves"][key]) for key in CURVE_METRICS if key in one["curves"]}
            return MethodResult(one["trials"], one["refused"], measures, one["unguarded_errors"], curves)

        # A database may keep the keys in any order.
        methods = {name: result(stored["methods"][name]) for name in METHOD_ORDER if name in stored["methods"]}
        return cls(stored["patients"], methods, stored["warnings"], stored["simulated"])

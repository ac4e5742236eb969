"""Fit the constants that shape a curve, by trying each a little larger and smaller."""

from collections.abc import Callable, Sequence
from statistics import fmean

import numpy as np

from breathing.calibration.measuring import estimate
from breathing.calibration.methods import METHODS
from breathing.calibration.resampling import camera_curve
from breathing.errors import Refusal
from breathing.fitted import FITTED
from breathing.simulation.blows import RealBlow
from breathing.simulation.cohort import before_and_after
from breathing.simulation.manoeuvre import breathe
from breathing.spirometry import Curve, Measurement, measure_curve
from scripts.fitting.visits import Visit

_LITRES_EACH = {"fvc": 1.0, "fev1": 1.0, "pef": 0.15, "vc": 1.0, "ic": 0.5, "tv": 2.0}
_REFUSED_L = 0.5
_NOISES_L = (0.015, 0.06, 0.15)  # of a frame: by time of flight, and by stereo at about 1 and 1.5 m


def search(
    names: Sequence[tuple[str, str]], loss: Callable[[], float], factor: float, least_gain: float = 0.004
) -> None:
    """Each constant moves by `factor` for as long as that takes this share off the loss."""
    best = loss()
    for group, name in names:
        for step in (factor, 1 / factor):
            start = FITTED[group][name]
            while True:
                kept = FITTED[group][name]
                FITTED[group][name] = kept * step
                if (tried := loss()) > best * (1 - least_gain):
                    FITTED[group][name] = kept
                    break
                best = tried
            if FITTED[group][name] != start:
                break
        print(f"{group}, {name}: {FITTED[group][name]:.3g}; loss {best:.4f}", flush=True)


def _error_l(measure: Callable[[], Measurement], truth: Measurement) -> float:
    try:
        measures = measure().measures
    except Refusal:
        return _REFUSED_L
    keys = [key for key in _LITRES_EACH if measures.get(key) is not None and truth.measures.get(key) is not None]
    return sum(_LITRES_EACH[key] * abs(measures[key] - truth.measures[key]) for key in keys)


def fit_smoothing(blows: Sequence[RealBlow], people: int = 40) -> None:
    """On true curves with white noise, so that nothing else is in the error."""
    samples = []
    for seed in range(people):
        rng = np.random.default_rng(seed)
        manoeuvre = breathe(before_and_after(seed, blows)[0].lungs, "fvc", rng)
        true = Curve.from_volume(manoeuvre.time_s, -manoeuvre.air_l)
        time_s = np.arange(rng.uniform(0, 1 / 30), true.time_s[-1], 1 / 30)
        truth = measure_curve(true, "fvc")
        samples += [(time_s, true.at(time_s) + rng.normal(0, sd, len(time_s)), truth, sd) for sd in _NOISES_L]

    def loss() -> float:
        return fmean(
            _error_l(lambda t=time_s, v=values: measure_curve(camera_curve(t, v), "fvc"), truth) / np.sqrt(sd)
            for time_s, values, truth, sd in samples
        )

    search([("smoothing", name) for name in FITTED["smoothing"]], loss, 1.3)


def curves_loss(visits: Sequence[Visit]) -> float:
    models, errors, weights = {}, [], []
    for visit in visits:
        if id(visit.pairs) not in models:
            models[id(visit.pairs)] = METHODS["patches"].learn(visit.pairs)
        for check in visit.checks:
            model = models[id(visit.pairs)]
            errors.append(_error_l(lambda m=model, c=check: estimate("patches", m, c.effort), check.reference))
            weights.append(visit.weight)
    return fmean(errors, weights)


def fit_curves(visits: Sequence[Visit]) -> None:
    def among(*conditions: str) -> Callable[[], float]:
        return lambda: curves_loss([one for one in visits if one.condition in conditions and one.pairs])

    ripple = [("equations", "blast"), ("equations", "compression"), *(("ripple", name) for name in FITTED["ripple"])]
    search(ripple, among("ideal", "free", "other-clothes", "bow", "stereo-1m", "stereo-1.5m"), 1.8)
    squeeze = [("squeeze", name) for name in FITTED["squeeze"]]
    search(squeeze, among("ideal", "free", "compression", "severe-copd", "stereo-1m"), 1.6)
    search([("prior", "two cameras")], among("two cameras"), 1.6)

"""Fit the sizes in the prior covariance, and the weights of the pairs' equations.

A volume is linear in the patches, so each trial reduces to a few rows, and Gauss-Newton steps are quick.
"""

from collections.abc import Iterator, Sequence
from statistics import fmean
from typing import NamedTuple

import numpy as np

from breathing.calibration import Pair
from breathing.calibration.methods.corrections import CORRECTIONS, corrections_l
from breathing.calibration.methods.equations import equations_of
from breathing.calibration.methods.prior import prior_parts
from breathing.calibration.surface import Surface
from breathing.fitted import FITTED
from scripts.fitting.visits import Visit

# The fit starts from these guesses, and stays near them in whatever the simulated people do not settle.
_EQUATIONS = {"capacity": 0.6, "quiet": 2.5, "fold": 0.1}
_PARTS = {
    "cloth": 0.15, "patch": 0.4, "arm": 0.2, "noise": 0.3, "ribs against abdomen": 1, "uneven breath": 1,
    "uneven breath as seen": 1, "shift as seen": 1,
}  # fmt: skip
_MOVEMENTS = {
    "leaning": 4, "perspective": 2, "hinging low": 0.7, "hinging high": 1.5, "bending": 0.6, "rounding": 1,
    "sliding": 1, "hunching": 1, "nodding": 1, "shrugging": 1, "straightening": 0.7, "rising": 2, "arms": 1,
    "elbows": 1.5,
}  # fmt: skip
_SHARES = {"": 0.3, " with the lean": 0.15, " as seen": 0.3}
_PULL, _STEPS, _SMALL_ERROR_L = 5e-4, 12, 0.04


class Case(NamedTuple):
    """The normal equations are `fixed` plus each of `terms` times the square of its size."""

    weight: float
    fixed: np.ndarray
    terms: np.ndarray
    full_breath: np.ndarray
    rows: np.ndarray  # of the later trial, with its true litres last

    def errors_l(self, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """And their slopes against the logarithm of each size."""
        normal = self.fixed + np.tensordot(sizes.astype(np.float32) ** 2, self.terms, 1)
        inverse = np.linalg.inv(normal[:-1, :-1])
        weights = inverse @ normal[:-1, -1]
        nudges = inverse @ ((self.terms @ np.r_[-weights, 1].astype(np.float32))[:, :-1].T * 2 * sizes**2)
        tried = weights[:, None] + 1e-4 * np.c_[0 * weights, nudges]
        errors = self.rows[:, :-1] @ tried * self.full_breath[-1] / (self.full_breath[:-1] @ tried) - self.rows[:, -1:]
        return errors[:, 0], (errors[:, 1:] - errors[:, :1]) / 1e-4


def fit_prior(visits: Sequence[Visit]) -> None:
    guesses = _EQUATIONS | _PARTS
    guesses |= {name + how: size * share for name, size in _MOVEMENTS.items() for how, share in _SHARES.items()}
    usable = [one for one in visits if len(one.pairs) > 1 and one.condition not in ("two cameras", "bent-double")]
    cases = [case for one in usable if "bad" not in one.condition for case in _cases(one, list(guesses))]
    logs = start = np.log(list(guesses.values()))
    for _ in range(_STEPS):
        pull = _PULL * len(cases)
        curvature, slope = (pull + 0.3) * np.eye(len(logs)), pull * (logs - start)
        for case in cases:
            errors, slopes = case.errors_l(np.exp(logs))
            weighted = slopes.T * case.weight / np.hypot(errors, _SMALL_ERROR_L)  # which makes it the absolute error
            curvature, slope = curvature + weighted @ slopes, slope + weighted @ errors
        logs = logs - np.linalg.solve(curvature, slope).clip(-0.5, 0.5)
    for name, size in zip(guesses, np.exp(logs).tolist(), strict=True):
        FITTED["equations" if name in _EQUATIONS else "prior"][name] = size


def _cases(visit: Visit, names: list[str]) -> Iterator[Case]:
    equations = [pair.remembered("equations", lambda pair=pair: equations_of(pair)) for pair in visit.pairs]
    shared = set.intersection(*(set(pair.effort.surface.signals.tolist()) for pair in visit.pairs))
    for check in visit.checks:
        surface = check.effort.surface.only(np.array(sorted(shared)))
        count, extra = len(surface.signals), CORRECTIONS + 1
        terms = {name: np.zeros((count + extra,) * 2) for name in (*_EQUATIONS, "curve", "blast", "compression")}
        breaths = []
        for pair, own in zip(visit.pairs, equations, strict=True):
            kept = np.r_[np.isin(pair.effort.surface.signals, surface.signals), [True] * extra]
            breaths.append(own["capacity"][0, kept])
            for kind, rows in own.items():
                terms[kind] += rows[:, kept].T @ rows[:, kept]
        terms["fold"][count, count] = terms["compression"][count + 1, count + 1] = 1
        full_breath = np.mean(breaths, axis=0)
        parts = prior_parts(check.effort, surface, full_breath[:count])
        terms |= {name: np.pad(part, (0, extra)) for name, part in parts.items()}
        # These two matter most for the peak flow, which is not linear, so they are fitted with the curves.
        fixed = terms["curve"] + sum(FITTED["equations"][name] ** 2 * terms[name] for name in ("blast", "compression"))
        rows = _true_rows(check, surface, fmean(pair.reference.capacity_l for pair in visit.pairs))
        yield Case(visit.weight, fixed, np.array([terms[name] for name in names], np.float32), full_breath, rows)


def _true_rows(check: Pair, surface: Surface, usual_l: float) -> np.ndarray:
    """From full to empty, and to FEV1 and the blast's end, or in a slow test to the resting level."""
    effort, truth, marks = check.effort, check.reference.curve, check.reference.keypoints_s
    assert truth
    shown = np.isfinite(surface.moved_mm[:, 0])
    time_s, curve = effort.traces.time_s[shown], effort.chest_mm.scaled(1 / check.mm_per_litre)
    shapes = corrections_l(curve, effort.keypoints, effort.test, usual_l).T
    columns = [np.interp(time_s, curve.time_s, shape) for shape in shapes]
    table = np.column_stack([surface.moved_mm[shown], *columns, truth.at(time_s)])

    def since_full(at_s: float, reach_s: float) -> np.ndarray:
        apart_s = np.abs(time_s - [[at_s], [marks["full"] - 0.15]])
        near = apart_s <= apart_s.min(axis=1, keepdims=True) + np.array([[reach_s], [0.15]])
        return table[near[0]].mean(axis=0) - table[near[1]].mean(axis=0)

    capacity = since_full(marks["empty"] + 0.2, 0.3)
    if effort.test == "svc":
        return np.array([capacity, since_full(marks["effort_start"], 0.2)])
    return np.array([capacity, since_full(marks["time_zero"] + 1, 0.12), since_full(marks["time_zero"] + 0.4, 0.1) / 2])

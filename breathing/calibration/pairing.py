"""Line a recording up with its spirometer reading, and notice when they are not the same breath."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from breathing.calibration.detrending import detrend
from breathing.calibration.effort import Effort
from breathing.calibration.resampling import STEP_S
from breathing.errors import Refusal
from breathing.findings import Finding, code_of
from breathing.spirometry import Curve, Measurement, measure_curve
from breathing.spirometry.forced import time_at_share
from breathing.spirometry.keypoints import change, large_limbs

_GEOMETRIC_RATIO = (0.3, 3.0)  # of the trunk's own volume to the spirometer's. People lie from 0.7 to 1.3.
_NOISE_ALLOWED = 1.5  # standard errors of the camera's level, before a difference counts
_Kept = TypeVar("_Kept")


class QuietBreathing(NamedTuple):
    """The samples of quiet breathing that both saw, and the camera's and spirometer's values there, detrended."""

    samples: np.ndarray
    camera: np.ndarray
    reference_l: np.ndarray

    @property
    def factor(self) -> float:
        """Litres for one of the camera's units (equation 4.18)."""
        return float(self.camera @ self.reference_l / (self.camera @ self.camera))


@dataclass(frozen=True, eq=False)
class Pair:
    label: str  # only for people to read: two pairs may share one
    effort: Effort
    reference: Measurement  # the spirometer's
    delay_s: float | None = None  # spirometer time minus camera time; None for typed-in values
    mismatch: str = ""  # why the two are taken not to belong together
    doubts: list[str] = field(default_factory=list)
    _memo: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    def remembered(self, key: Hashable, work: Callable[[], _Kept]) -> _Kept:
        """Keeps what leaving the other pairs out in turn would otherwise work out again."""
        if key not in self._memo:
            self._memo[key] = work()
        return self._memo[key]

    def with_cameras(self, cameras: int) -> "Pair | None":
        """The pair as that many cameras saw it, or None if they did not see it well enough."""
        if cameras == self.effort.cameras:
            return self
        front = self.effort.front
        return self.remembered("front", lambda: replace(self, effort=front)) if front else None

    def repeats(self, other: "Pair") -> bool:
        """Whether both hold one recording, in whatever format. Noise never repeats."""
        first, second = (pair.effort.traces.channels["chest_volume_l"] for pair in (self, other))
        return first.shape == second.shape and np.allclose(first, second, rtol=0, atol=1e-5, equal_nan=True)

    @property
    def mm_per_litre(self) -> float:
        return self.effort.keypoints.capacity(self.effort.chest_mm) / self.reference.capacity_l

    @cached_property
    def plain_mm_per_litre(self) -> float:
        """By the patches' mean, which leaning sways but the pattern of the breath does not."""
        effort, surface = self.effort, self.effort.surface
        moments_s = effort.chest_mm.time_s[[effort.keypoints.full, effort.keypoints.empty]]
        return (
            float(surface.change_mm(effort.traces.time_s, *moments_s) @ surface.even_weights)
            / self.reference.capacity_l
        )

    def reference_l(self) -> np.ndarray:
        """The spirometer's volume at each of the camera curve's times; NaN where it was not running."""
        time_s, curve = self.effort.chest_mm.time_s, self.reference.curve
        if curve is None or self.delay_s is None:
            return np.full(len(time_s), np.nan)
        return np.interp(time_s + self.delay_s, curve.time_s, curve.exhaled_l, left=np.nan, right=np.nan)

    @cached_property
    def quiet(self) -> QuietBreathing | None:
        """By the trunk's mean swelling."""
        return self.quiet_breathing(self.effort.chest_mm)

    def quiet_breathing(self, camera: Curve) -> QuietBreathing | None:
        turns, reference_l = self.effort.keypoints.quiet, self.reference_l()
        if len(turns) < 4:
            return None
        samples = np.arange(turns[0], turns[-1] + 1)
        samples = samples[np.isfinite(reference_l[samples])]
        breath_s = 2 * STEP_S * (turns[-1] - turns[0]) / (len(turns) - 1)
        if len(samples) * STEP_S < 1.4 * breath_s or np.ptp(reference_l[samples]) < 0.05:
            return None
        time_s = camera.time_s[samples]
        return QuietBreathing(
            samples,
            detrend(time_s, camera.exhaled_l[samples], breath_s),
            self.remembered("spirometer", lambda: detrend(time_s, reference_l[samples], breath_s)),
        )


def make_pair(label: str, effort: Effort, readings: Sequence[Measurement]) -> Pair:
    """Pair the recording with whichever of a file's manoeuvres it fits best."""
    numbered = list(enumerate(readings, start=1))
    accepted = [(number, one) for number, one in numbered if not (one.quality and "rejected" in one.quality.faults)]
    if any(reading.curve for reading in readings):
        numbered = [(number, reading) for number, reading in numbered if reading.curve]
    elif len(numbered := accepted or numbered) > 1:
        raise Refusal.of("several_readings_without_curves", count=len(readings))
    fits = [
        (*_aligned(Pair(label, effort, reference)), number)
        for number, reading in numbered
        for reference in _either_way(reading)
    ]
    pair, misfit, number = min(fits, key=lambda fit: fit[1])
    pair, quiet_correlation = _refined(pair)
    doubts: list[str] = []
    mismatch = ""
    if len(readings) > 1:
        doubts.append(
            Finding("reading_chosen", count=len(readings), number=number, capacity_l=pair.reference.capacity_l)
        )
        pair = replace(pair, reference=replace(pair.reference, warnings=pair.reference.warnings + doubts))
    misfit = float(np.sqrt(max(misfit**2 - (_NOISE_ALLOWED * effort.noise_share) ** 2, 0)))
    if not _GEOMETRIC_RATIO[0] < effort.geometric_l / pair.reference.capacity_l < _GEOMETRIC_RATIO[1]:
        mismatch = Finding("implausible_scale", mm_per_litre=pair.mm_per_litre)
    elif quiet_correlation < 0.6:
        mismatch = Finding("quiet_breaths_out_of_time")
    elif misfit > 0.11:
        mismatch = Finding("shapes_differ", share=misfit)
    elif misfit > 0.055:
        doubts.append(Finding("shapes_differ_a_little", share=misfit))
    return replace(pair, mismatch=mismatch, doubts=doubts)


def _either_way(reading: Measurement) -> list[Measurement]:
    """A slow curve alone may not show which way is up. The camera's curve does."""
    if reading.test == "fvc" or reading.curve is None:
        return [reading]
    either = [measure_curve(reading.curve.scaled(sign), "svc") for sign in (1, -1)]
    of_the_curve = {"unsure_direction", *map(code_of, either[0].warnings)}
    of_the_file = [warning for warning in reading.warnings if code_of(warning) not in of_the_curve]
    return [replace(measurement, warnings=measurement.warnings + of_the_file) for measurement in either]


def _aligned(pair: Pair) -> tuple[Pair, float]:
    """Align by the main effort, and give the misfit: the RMS difference as a share of the breath."""
    reference, camera, keypoints = pair.reference.curve, pair.effort.chest_mm, pair.effort.keypoints
    if reference is None:
        return pair, 0.0
    full, empty = np.searchsorted(reference.time_s, [pair.reference.keypoints_s[name] for name in ("full", "empty")])
    anchors = [(min(full, empty), max(full, empty))]
    if pair.effort.test == "svc":  # the full breath in and the full breath out can be equally large
        anchors += [
            limb for limb in large_limbs(reference) if abs(change(reference, limb)) > 0.8 * pair.reference.capacity_l
        ]
    camera_s = time_at_share(camera, (keypoints.first, keypoints.last), 0.4)
    shape = (camera.exhaled_l - camera.exhaled_l[keypoints.full]) / keypoints.capacity(camera)
    fits = []
    for anchor in anchors:
        aligned = replace(pair, delay_s=time_at_share(reference, anchor, 0.4) - camera_s)
        difference = aligned.reference_l() / pair.reference.capacity_l - shape
        during = difference[keypoints.first : keypoints.last + 1]  # a view
        if np.isfinite(during).any():
            difference -= np.nanmean(difference)  # neither curve's zero means anything
            fits.append((aligned, float(np.sqrt(max(np.nanmean(difference**2), np.nanmean(during**2))))))
    return min(fits, key=lambda fit: fit[1], default=(pair, 1.0))


def _refined(pair: Pair) -> tuple[Pair, float]:
    """Cross-correlate the quiet breaths, which leaning does not disturb (equation 4.17).

    The search stays near the main effort's alignment, because one quiet breath looks much like the next.
    """
    quiet = pair.quiet
    if quiet is None or pair.delay_s is None:
        return pair, 1.0
    _, camera, reference = quiet
    if reference.std() * pair.mm_per_litre < 2 * _NOISE_ALLOWED * pair.effort.noise_mm:
        return pair, 1.0  # they are too faint to time
    reach = round((0.25 if pair.effort.test == "fvc" else 0.6) / STEP_S)
    lags = np.arange(-reach, reach + 1)
    scores = [np.corrcoef(camera[reach:-reach], np.roll(reference, -lag)[reach:-reach])[0, 1] for lag in lags]
    return replace(pair, delay_s=pair.delay_s + STEP_S * int(lags[np.argmax(scores)])), float(max(scores))


def with_repeats_marked(pairs: Sequence[Pair]) -> list[Pair]:
    """A recording given twice would be tested against itself. The first that fits its reading stays."""
    marked: list[Pair] = []
    for pair in pairs:
        first = next((other for other in marked if not other.mismatch and pair.repeats(other)), None)
        repeat = first and Finding("same_recording", first=first.label)
        marked.append(replace(pair, mismatch=repeat) if repeat else pair)
    return marked


def with_outliers_marked(pairs: Sequence[Pair]) -> list[Pair]:
    """One patient's pairs move about the same for a litre. One that does not has the wrong reading."""
    marked = []
    for pair in pairs:
        sound = [other for other in pairs if other is not pair and not other.mismatch]
        others = [other.mm_per_litre for other in sound]
        ratios = pair.mm_per_litre / np.array(others)
        if (
            not pair.mismatch
            and others
            and (np.abs(np.log(ratios)) > np.hypot(np.log(1.2), 4 * pair.effort.noise_share)).all()
        ):
            off = float(np.median(ratios)) - 1
            if len(others) > 1:
                doubt = Finding("moved_more_than_others" if off > 0 else "moved_less_than_others", share=abs(off))
            else:
                doubt = Finding("moved_more_than_other" if off > 0 else "moved_less_than_other", share=abs(off))
            others_agree = len(others) > 1 and np.ptp(np.log(others)) < np.abs(np.log(ratios)).min()
            plainly_off = pair.plain_mm_per_litre / np.median([other.plain_mm_per_litre for other in sound]) - 1
            sure = others_agree and plainly_off / off > 0.5
            pair = replace(pair, mismatch=doubt) if sure else replace(pair, doubts=[*pair.doubts, doubt])
        marked.append(pair)
    return marked

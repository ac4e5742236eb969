"""From traces to a result. No frame is needed."""

from dataclasses import replace
from functools import partial

import cv2
import numpy as np
from scipy import ndimage

from breathing.calibration import Calibration
from breathing.errors import Refusal
from breathing.findings import Finding
from breathing.monitoring.breaths import Cycles, find_cycles, sought
from breathing.monitoring.chest_wall import chest_wall_measures
from breathing.monitoring.features import signal_features
from breathing.monitoring.method import Method, Signal
from breathing.monitoring.methods import METHODS
from breathing.monitoring.pace import Pace, find_pace
from breathing.monitoring.pauses import find_pauses, without_pauses
from breathing.monitoring.result import FEATURES, MEASURES, Breath, Monitoring, Window
from breathing.monitoring.sampling import STEP_S, bridged, on_grid, runs, samples, smoothed
from breathing.monitoring.shape import FEWEST_BREATHS, measure_breaths, summarise
from breathing.monitoring.spectrum import TOP_HZ
from breathing.monitoring.traces import MonitorTraces
from breathing.monitoring.volumes import measure_volumes
from breathing.monitoring.windows import Timeline, find_windows

SHORTEST_S = 15
_LONE_SIGNAL = Method("A signal", "table", None, "check_the_sensor")
_FLAGS = ("agitated", "empty")


def analyse(
    traces: MonitorTraces,
    calibration: Calibration | None = None,
    smoother: str = "kalman",
    *,
    from_s: float = 0.0,
    brief: bool = False,
) -> Monitoring:
    """`smoother` is for kinres. Times count from `from_s`. A `brief` result stops at breaths, windows and pauses."""
    if traces.method != "signal" and traces.method not in METHODS:
        raise Refusal.of("monitoring_traces_newer")
    method = METHODS.get(traces.method, _LONE_SIGNAL)
    signal = _signal_of(traces, from_s, smoother)
    if signal.usable.sum() > samples(3):
        signal = method.prepare(signal)
    result = _breathing_in(signal, method, traces)
    if brief:
        return result
    measures, features, movement_mm = {}, {}, None
    if rate_per_min := result.rate_per_min:
        measures = summarise(result.breaths, traces.unit) | chest_wall_measures(signal.channels, result.breaths)
        if measures["inspiratory_time_s"] is None:
            result = replace(result, warnings=[*result.warnings, Finding("unclear_breaths")])
        features = signal_features(signal.values, result.windows, result.breaths)
        if traces.movement is not None and measures["amplitude_mm"]:
            scaled = (traces.movement.astype(float) * measures["amplitude_mm"]).round(2).tolist()
            movement_mm = [[None if np.isnan(cell) else cell for cell in row] for row in scaled]
        if calibration:
            volumes = measure_volumes(traces, signal.channels, result.breaths, rate_per_min, calibration)
            measures |= volumes.measures
            result = replace(
                result,
                breaths=volumes.breaths,
                intervals=volumes.intervals,
                warnings=result.warnings + volumes.warnings,
                simulated=result.simulated or calibration.simulated,
            )
    return replace(
        result,
        measures={key: (value := measures.get(key)) and round(value, 3) for key in MEASURES},
        features={key: (value := features.get(key)) and round(value, 4) for key in FEATURES},
        movement_map_mm=movement_mm,
        snapshot_png=None if traces.snapshot is None else cv2.imencode(".png", traces.snapshot)[1].tobytes(),
    )


def _signal_of(traces: MonitorTraces, from_s: float, smoother: str) -> Signal:
    time_s = traces.time_s - from_s
    count = samples(time_s[-1]) + 1 if len(time_s) else 1
    channels = {name: on_grid(time_s, values, count) for name, values in traces.channels.items()}
    agitated, empty = (channels.pop(name, np.zeros(count)) > 0.4 for name in _FLAGS)
    agitated = ndimage.binary_closing(np.pad(agitated, samples(3)), np.ones(samples(3)))[samples(3) : -samples(3)]
    agitated = ndimage.maximum_filter1d(agitated, samples(2.5))  # a stir starts gently
    curve = channels.pop("curve")
    step_s = float(np.median(np.diff(time_s))) if len(time_s) > 1 else STEP_S
    least = np.full(count, 0.2 if traces.unit == "mm" else 0.0)
    top_hz = min(TOP_HZ, round(0.5 / step_s, 1))
    return Signal(bridged(curve), np.isfinite(curve), agitated, empty, least, channels, top_hz, smoother, [])


def _breathing_in(signal: Signal, method: Method, traces: MonitorTraces) -> Monitoring:
    count, usable = len(signal.values), signal.usable
    values = _steadied(signal.values, usable)
    pace = (
        find_pace(values, usable, signal.top_hz, signal.channels.get("vouched_hz"))
        if usable.sum() >= samples(SHORTEST_S)
        else None
    )
    cycles = pace and find_cycles(values, usable, pace, signal.least)
    breaths: list[Breath] = []
    pauses: list[tuple[int, int]] = []
    trusted, clearness, curve = np.zeros(count, bool), np.zeros(count), smoothed(values, 1.5)
    if pace and cycles:
        trusted = pace.trusted & (cycles.usual > signal.least)
    signal = signal._replace(empty=signal.empty | method.vacant(signal, trusted))
    usable = signal.usable
    if pace and cycles:
        pauses = find_pauses(cycles, signal, pace)
        broken = ~usable
        for first, last in pauses:
            broken[first:last] = True
        breaths = measure_breaths(without_pauses(cycles, pauses), pace, sought(pace, usable, broken), broken)
        clearness = np.where(pace.faint, 0.4, 1 / (1 + 5 * cycles.noise / cycles.usual))
        curve = cycles.curve
    rates = np.full(count, np.nan)
    for breath in breaths:
        if breath.rate_per_min:
            rates[samples(breath.time_s - 60 / breath.rate_per_min) : samples(breath.time_s)] = breath.rate_per_min
    estimate = method.estimate and partial(method.estimate, signal)
    windows = find_windows(Timeline(rates, trusted, clearness, signal.agitated, signal.empty), estimate)
    sure_s = [60 / breath.rate_per_min for breath in breaths if breath.rate_per_min and trusted[samples(breath.time_s)]]
    rate_per_min = None
    if len(sure_s) >= FEWEST_BREATHS - 1 and any(window.rate_per_min for window in windows):
        rate_per_min = round(60 / float(np.mean(sure_s)), 2)
    else:
        breaths, pauses = [], pauses if len(sure_s) >= FEWEST_BREATHS - 1 else []
        windows = [
            replace(w, rate_per_min=None, confidence=0, state="no signal") if w.rate_per_min else w for w in windows
        ]
    warnings = [*traces.warnings, *signal.warnings, *_warnings(signal, method, rate_per_min, windows)]
    if pace and cycles and rate_per_min:
        warnings += _doubts(pace, cycles)
    return Monitoring(
        traces.method, round((count - 1) * STEP_S, 1), rate_per_min, breaths, windows, _seconds(pauses),
        _seconds(runs(~usable)), {}, {}, {}, None, traces.region, None, _for_show(curve, usable), STEP_S, traces.unit,
        warnings, traces.simulated,
    )  # fmt: skip


def _steadied(values: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """Without lone spikes, and without the jump across a turn in bed, which would ring through the filters."""
    middle = ndimage.median_filter(values, 5, mode="nearest")
    reach = ndimage.median_filter(np.abs(np.gradient(middle)), samples(10), mode="reflect") if len(values) > 1 else 0
    spike = np.abs(values - middle) > 12 * reach + 4 * ndimage.uniform_filter1d(np.abs(values - middle), samples(10))
    values = np.where(spike, middle, values)
    for first, last in runs(~usable):
        before, after = (
            values[part][usable[part]] for part in (np.s_[max(0, first - 120) : first], np.s_[last : last + 120])
        )
        # The edge of a stir is often not flagged, so hold it within the range of the breaths beside it.
        for edge, beside in ((np.s_[max(0, first - 20) : first], before[:-20]), (np.s_[last : last + 20], after[20:])):
            if len(beside) > 40:
                values[edge] = values[edge].clip(
                    beside.min() - 0.2 * np.ptp(beside), beside.max() + 0.2 * np.ptp(beside)
                )
        if len(before) and len(after):
            values[last:] -= np.median(after) - np.median(before)
    return bridged(np.where(usable, values, np.nan))


def _for_show(curve: np.ndarray, usable: np.ndarray) -> np.ndarray:
    level = curve - smoothed(curve, 0.012)
    digits = 3 - int(np.floor(np.log10(level.std()))) if level.std() > 1e-15 else 0
    return np.where(usable, level.round(digits), np.nan)


def _seconds(spans: list[tuple[int, int]]) -> list[list[float]]:
    return [[round(first * STEP_S, 1), round(last * STEP_S, 1)] for first, last in spans]


def _warnings(signal: Signal, method: Method, rate_per_min: float | None, windows: list[Window]) -> list[str]:
    duration_s = len(signal.values) * STEP_S
    if rate_per_min is None:
        if duration_s < 2 * SHORTEST_S - 1:
            return [Finding("no_rate_too_short", duration_s=duration_s)]
        states = [window.state for window in windows]
        if states.count("empty") > len(states) / 2:
            return [Finding("no_rate_nobody", remedy=Finding(method.remedy))]
        if states.count("agitated") > len(states) / 2:
            return [Finding("no_rate_agitated")]
        return [Finding("no_rate_no_breathing", remedy=Finding(method.remedy))]
    warnings: list[str] = []
    if (lost_s := (~signal.seen & ~signal.agitated & ~signal.empty).sum() * STEP_S) > 1:
        warnings.append(Finding("signal_gaps", lost_s=lost_s))
    if (share := sum(bool(window.rate_per_min) for window in windows) / len(windows)) < 0.7:
        warnings.append(Finding("rate_from_part", share=share))
    if rate_per_min > 0.45 * 60 * signal.top_hz:
        warnings.append(Finding("few_samples_a_breath"))
    return warnings


def _doubts(pace: Pace, cycles: Cycles) -> list[str]:
    warnings: list[str] = []
    if (pace.faint | (cycles.usual < 9 * cycles.noise))[pace.trusted].mean() > 0.2:
        warnings.append(Finding("faint_breathing"))
    if pace.doubled[pace.trusted].mean() > 0.2:
        warnings.append(Finding("two_humps"))
    return warnings

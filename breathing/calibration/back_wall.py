"""Whether the back camera's traces can be trusted to cancel the front's posture."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from breathing.calibration.surface import Surface
from breathing.errors import Refusal
from breathing.spirometry.curve import low_pass
from breathing.traces import Traces

_LONGEST_GAP_S, _MARGIN_S = 0.12, 0.3
_STILL_MM = 0.25
_PATTERNS = 8
_MOST_LAG_S, _CLEAR_GAIN = 2.0, 1.6
_LEAST_MISFIT_MM, _MOST_MISFIT_SHARE = 0.25, 0.3


def check_covers(traces: Traces, start_s: float, end_s: float) -> None:
    assert traces.back
    during = (traces.time_s > start_s - _MARGIN_S) & (traces.time_s < end_s + _MARGIN_S)
    lost = np.isnan(traces.back.channels["chest_mean_mm"]) & during
    if (lost_s := float(np.gradient(traces.time_s)[lost].sum())) > _LONGEST_GAP_S:
        raise Refusal.of("back_lost_frames", lost_s=lost_s)


def check_follows(traces: Traces, surface: Surface) -> None:
    """The back must move as the front's main patterns of movement say, and at the same moment."""
    assert traces.back
    shown = np.isfinite(surface.moved_mm).all(axis=1)
    step_s = float(np.median(np.diff(traces.time_s)))
    below_m, patches_mm = traces.back.layout.below_m, traces.back.channels["patches_mm"]

    def spread_mm(top_m: float, bottom_m: float) -> float:
        part_mm = np.ma.masked_invalid(patches_mm[:, (below_m > top_m) & (below_m < bottom_m)][shown])
        return float(low_pass((part_mm - part_mm.mean(axis=0)).mean(axis=1).filled(0), step_s, 2).std())

    if spread_mm(0.18, 0.3) <= min(_STILL_MM, 0.1 * spread_mm(0, 0.1)):
        raise Refusal.of("back_hidden")
    moved_mm = low_pass(surface.moved_mm[shown], step_s, 3)
    moved_mm -= moved_mm.mean(axis=0)
    front_mm, back_mm = moved_mm[:, ~surface.on_back], moved_mm[:, surface.on_back].mean(axis=1)
    reach = min(round(_MOST_LAG_S / step_s), len(back_mm) // 6)
    lagged_mm = sliding_window_view(back_mm, len(back_mm) - 2 * reach).T
    patterns = front_mm[reach : len(back_mm) - reach] @ np.linalg.eigh(front_mm.T @ front_mm)[1][:, -_PATTERNS:]
    patterns = np.c_[patterns, np.ones(len(patterns))]
    misfits_mm = (lagged_mm - patterns @ np.linalg.lstsq(patterns, lagged_mm)[0]).std(axis=0)
    if misfits_mm[reach] > max(_CLEAR_GAIN * misfits_mm.min(), _LEAST_MISFIT_MM):
        lag_s = abs(misfits_mm.argmin() - reach) * step_s
        raise Refusal.of("back_out_of_time", lag_s=lag_s)
    if misfits_mm[reach] > max(_MOST_MISFIT_SHARE * back_mm.std(), 2 * _LEAST_MISFIT_MM):
        raise Refusal.of("back_does_not_follow")

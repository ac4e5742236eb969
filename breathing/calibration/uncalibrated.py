"""What a recording shows with no calibration: the curve's shape and timing, and never litres."""

from dataclasses import replace

from breathing.calibration.effort import Effort
from breathing.findings import Finding
from breathing.spirometry import Curve, Measurement, measure_curve
from breathing.spirometry.measures import no_measures

_NOMINAL_L = 4.0  # the end of a blow is defined in litres, so the curve is timed as if of ordinary lungs


def uncalibrated(effort: Effort) -> Measurement:
    """The curve is in shares of the full breath.

    FEV1/FVC is withheld. Gas compression raises it most in narrowed airways, so it would hide the obstruction.
    """
    shares = effort.chest_mm.scaled(1 / effort.keypoints.capacity(effort.chest_mm))
    nominal_l = min(_NOMINAL_L, 15 / shares.flow_l_s.max())  # keeps a sharp blast within what lungs can do
    timed = measure_curve(shares.scaled(nominal_l), effort.test, effort.keypoints, source="camera")
    measures, intervals = no_measures(effort.test), {}
    if (fet_s := timed.measures.get("fet")) is not None:
        half_width_s = 1.0 + 0.3 * fet_s
        measures["fet"], intervals["fet"] = fet_s, [max(0.0, fet_s - half_width_s), fet_s + half_width_s]
    return replace(
        timed,
        measures=measures,
        quality=None,
        warnings=[Finding("uncalibrated"), *effort.warnings],
        intervals=intervals,
        curve=Curve(shares.time_s, shares.exhaled_l - shares.exhaled_l[effort.keypoints.full], shares.flow_l_s),
        method="uncalibrated",
        simulated=effort.traces.simulated,
    )

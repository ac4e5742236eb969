"""Learn one patient's litres from paired trials, and measure later recordings with them."""

from breathing.calibration.calibration import Calibration
from breathing.calibration.effort import Effort, find_effort
from breathing.calibration.learning import Learned, PairReview, calibrate
from breathing.calibration.measuring import measure_effort
from breathing.calibration.methods import check_method
from breathing.calibration.pairing import Pair, make_pair
from breathing.calibration.uncalibrated import uncalibrated

__all__ = [
    "Calibration",
    "Effort",
    "Learned",
    "Pair",
    "PairReview",
    "calibrate",
    "check_method",
    "find_effort",
    "make_pair",
    "measure_effort",
    "uncalibrated",
]

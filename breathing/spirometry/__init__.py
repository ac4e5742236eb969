"""Measure a volume-time curve, whether a camera or a spirometer made it."""

from breathing.spirometry.curve import Curve
from breathing.spirometry.measurement import Measurement, measure_curve
from breathing.spirometry.measures import Test

__all__ = ["Curve", "Measurement", "Test", "measure_curve"]

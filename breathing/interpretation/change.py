"""One measure over a patient's visits: its yearly change, and whether it has fallen."""

import datetime
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from breathing.interpretation.draft import USE_A_SPIROMETER
from breathing.reference import Prediction
from breathing.spirometry.measures import MEASURES

SHORTEST_YEARS = 0.5
_Z_95 = 1.96
# A spirometer's best value varies between visits. Two that are 0.150 L apart are at the limit of repeatability.
_LEAST_SD_L, _SD_SHARE = 0.150 / _Z_95 / math.sqrt(2), 0.03


@dataclass(frozen=True)
class Visit:
    day: datetime.date
    value: float
    interval: list[float] | None = None  # a camera's
    prediction: Prediction | None = None
    age_years: float | None = None

    @property
    def from_camera(self) -> bool:
        return self.interval is not None

    @property
    def z(self) -> float | None:
        return self.prediction.z(self.value) if self.prediction else None

    @property
    def sd_l(self) -> float:
        camera_l = (self.interval[1] - self.interval[0]) / 2 / _Z_95 if self.interval else 0.0
        return math.hypot(max(_LEAST_SD_L, _SD_SHARE * self.value), camera_l)


@dataclass(frozen=True)
class Course:
    key: str
    visits: list[Visit]  # oldest first

    @property
    def label(self) -> str:
        return MEASURES[self.key].label

    @cached_property
    def yearly_change_l(self) -> tuple[float, float] | None:
        """The weighted slope and half of its 95% interval. Scatter can widen that, but luck cannot narrow it."""
        years = np.array([(visit.day - self.visits[0].day).days / 365.25 for visit in self.visits])
        if np.ptp(years) < SHORTEST_YEARS:
            return None
        values, weights = np.array([(visit.value, 1 / visit.sd_l) for visit in self.visits]).T
        line, covariance = np.polyfit(years, values, 1, w=weights, cov="unscaled")
        scatter = ((weights * (values - np.polyval(line, years))) ** 2).sum() / max(1, len(years) - 2)
        return float(line[0]), _Z_95 * math.sqrt(covariance[0, 0] * max(1.0, scatter))

    @property
    def yearly_change(self) -> str:
        if self.yearly_change_l is None:
            return ""
        slope_ml, half_ml = (round(1000 * value) for value in self.yearly_change_l)
        unclear = " That is too uncertain to call a change." * (abs(slope_ml) <= half_ml)
        interval = f"95% interval {slope_ml - half_ml:+d} to {slope_ml + half_ml:+d}"
        return f"{self.label}: {slope_ml:+d} mL a year ({interval}).{unclear}"

    @cached_property
    def fall(self) -> str:
        """Compare the latest with the visit before, and with the first, which shows a fall made in small steps."""
        *earlier, now = self.visits
        for then in (earlier[-1], earlier[0]) if earlier else ():
            expected_l = then.value
            if now.prediction and then.prediction:  # ageing and growth keep a z-score as it is
                expected_l = now.prediction.at_z(then.prediction.z(then.value))
            error_l = _Z_95 * math.hypot(then.sd_l, now.sd_l)
            if (fall_l := expected_l - now.value) > error_l:
                return (
                    f"{self.label} is {fall_l:.2f} L ({fall_l / expected_l:.0%}) lower than on {then.day.day} "
                    f"{then.day:%B %Y}, allowing for age. Measurement error explains up to {error_l:.2f} L."
                ) + f" {USE_A_SPIROMETER}" * now.from_camera
        return ""

    @property
    def change_score(self) -> float | None:
        """A child's FEV1 at the last two visits. Beyond ±1.96 is a real change."""
        if self.key != "fev1" or len(self.visits) < 2:
            return None
        then, now = self.visits[-2:]
        if then.z is None or now.z is None or then.age_years is None or then.age_years >= 18 or now.from_camera:
            return None
        score = conditional_change(then.z, now.z, then.age_years, (now.day - then.day).days / 365.25)
        return None if then.from_camera else score


def conditional_change(first_z: float, second_z: float, first_age_years: float, years_between: float) -> float | None:
    correlation = 0.642 - 0.04 * years_between + 0.020 * first_age_years
    return (second_z - correlation * first_z) / math.sqrt(1 - correlation**2) if abs(correlation) < 1 else None

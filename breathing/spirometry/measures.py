"""The two tests, and the names and units of what they measure."""

from typing import Literal, NamedTuple

Test = Literal["fvc", "svc"]
Source = Literal["camera", "spirometer", "typed"]
Measures = dict[str, float | None]

TEST_NAMES = {"fvc": "Forced (FVC)", "svc": "Slow (SVC)"}
MIN_CAPACITY_L, MAX_CAPACITY_L = 0.2, 10.0
MAX_FLOW_L_S = 20.0


class Measure(NamedTuple):
    test: Test
    label: str
    unit: str
    decimals: int = 2

    def format(self, value: float | None) -> str:
        return "–" if value is None else f"{value:.{self.decimals}f}"


MEASURES = {
    "fvc": Measure("fvc", "FVC", "L"),
    "fev1": Measure("fvc", "FEV1", "L"),
    "fev1_fvc": Measure("fvc", "FEV1/FVC", ""),
    "pef": Measure("fvc", "PEF", "L/s"),
    "fef25": Measure("fvc", "FEF25", "L/s"),
    "fef50": Measure("fvc", "FEF50", "L/s"),
    "fef75": Measure("fvc", "FEF75", "L/s"),
    "fef25_75": Measure("fvc", "FEF25-75", "L/s"),
    "bev": Measure("fvc", "BEV", "L"),
    "fet": Measure("fvc", "FET", "s", 1),
    "fev075": Measure("fvc", "FEV0.75", "L"),
    "fev6": Measure("fvc", "FEV6", "L"),
    "fivc": Measure("fvc", "FIVC", "L"),
    "vc": Measure("svc", "VC", "L"),
    "ic": Measure("svc", "IC", "L"),
    "tv": Measure("svc", "TV", "L"),
    "erv": Measure("svc", "ERV", "L"),
}
CAPACITY = {"fvc": "fvc", "svc": "vc"}


def no_measures(test: Test) -> Measures:
    return {key: None for key, measure in MEASURES.items() if measure.test == test}

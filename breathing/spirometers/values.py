"""The numbers that a spirometer lists by name, for files with no curve."""

import datetime
import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from functools import reduce
from typing import NamedTuple

from breathing.errors import Refusal
from breathing.findings import Finding
from breathing.spirometers.headings import unit_of
from breathing.spirometry import Measurement, Test
from breathing.spirometry.measurement import out_of_range
from breathing.spirometry.measures import CAPACITY, MAX_CAPACITY_L, MAX_FLOW_L_S, MEASURES, no_measures
from breathing.spirometry.quality import Quality, over

MOST_OF_PREDICTED = 1.8  # some five standard deviations
_MAX_LISTED = 200
_NAMES = {
    "fvc": "FVC FVCEX FVCE CVF", "fev1": "FEV1 FEV10 VEMS VEF1", "pef": "PEF PEFR DEP",
    "fef25": "FEF25 MEF75", "fef50": "FEF50 MEF50", "fef75": "FEF75 MEF25",
    "fef25_75": "FEF2575 MMEF MEF2575 MMEF7525 MEF7525", "bev": "BEV EVOL VEXT", "fet": "FET",
    "fev075": "FEV075 FEV75", "fev6": "FEV6 FEV60 VEF6", "fivc": "FIVC FVCIN",
    "vc": "VC SVC EVC VCEX IVC VCIN", "ic": "IC", "tv": "TV VT", "erv": "ERV",
}  # fmt: skip
_KEYS = {name: key for key, names in _NAMES.items() for name in names.split()}
_BRACKETED = re.compile(r"[(\[](.*?)[)\]]")
_DATE_FORMATS = ("%Y-%m-%d", "%d-%m-%Y", "%d%m%Y", "%Y%m%d")


class Parameter(NamedTuple):
    name: str
    value: str
    unit: str = ""
    predicted: str = ""

    @property
    def plain_name(self) -> str:
        return re.sub(r"[-_ .,]|(?<=FEF25)%|%$", "", _BRACKETED.sub("", self.name).upper())

    @property
    def key(self) -> str | None:
        """Ours for it. A value in percent is of something else, such as the predicted."""
        return None if "%" in self.unit else _KEYS.get(self.plain_name)


def number(text: str | None) -> float | None:
    """With either decimal mark. None for a blank, NaN or anything else."""
    with suppress(ValueError):
        value = float(unicodedata.normalize("NFKC", text or "").strip().strip('"').replace(",", "."))
        return value if abs(value) < 1e9 else None
    return None


def day_first_date(text: str | None) -> datetime.date | None:
    """These formats fix the order as day, month, year, or else put the year first."""
    written = re.split(r"[T ]", (text or "").strip())[0].replace(".", "-").replace("/", "-")
    for date_format in _DATE_FORMATS:
        with suppress(ValueError):
            if (date := datetime.datetime.strptime(written, date_format).date()).year >= 1900:
                return date
    return None


def listed(parameters: Iterable[Parameter]) -> list[tuple[str, str, str]]:
    rows = [(p.name[:30], f"{round(v, 3):g}", p.unit[:12]) for p in parameters if (v := number(p.value)) is not None]
    return rows[:_MAX_LISTED]


def in_our_units(parameters: Iterable[Parameter]) -> dict[str, list[tuple[float, float | None]]]:
    """For each of our measures, every value given for it with its predicted, the one to prefer first."""
    found: dict[str, list[tuple[tuple[int, bool], float, float | None]]] = {}
    for parameter in parameters:
        if (key := parameter.key) is None:
            continue
        value, factor = number(parameter.value), _factor(key, parameter)
        if value is None and re.search(r"\d", parameter.value):
            raise Refusal.of("unreadable_value", measure=MEASURES[key].label, text=parameter.value[:30])
        if value:  # zero means not measured
            rank = (_NAMES[key].split().index(parameter.plain_name), factor != 1)
            predicted = number(parameter.predicted)
            found.setdefault(key, []).append((rank, factor * value, factor * predicted if predicted else None))
    return {
        key: [(value, predicted) for rank, value, predicted in entries if rank == min(entry[0] for entry in entries)]
        for key, entries in found.items()
    }


def _factor(key: str, parameter: Parameter) -> float:
    unit = parameter.unit.strip() or "".join(_BRACKETED.findall(parameter.name))
    if not unit:
        return 1.0
    ours = MEASURES[key].unit
    factor = unit_of(unit, "volume" if ours == "L" else "flow" if ours == "L/s" else "time")
    if factor is None:
        raise Refusal.of("unknown_unit", measure=MEASURES[key].label, unit=unit[:12], wanted=ours)
    return factor


def is_ambiguous(parameters: Iterable[Parameter]) -> bool:
    return any(len({value for value, _ in given}) > 1 for given in in_our_units(parameters).values())


def trials_from(parameters: list[Parameter], only: Test | None = None, note: str = "") -> list[Measurement]:
    """A forced trial, a slow one, or both."""
    if is_ambiguous(parameters):
        raise Refusal.of("ambiguous_values")
    given = {key: entries[0] for key, entries in in_our_units(parameters).items()}
    tests: list[Test] = [only] if only else ["fvc", "svc"]
    note = note or Finding("no_curve")
    return [
        _trial(test, {key: entry for key, entry in given.items() if MEASURES[key].test == test}, note)
        for test in tests
        if CAPACITY[test] in given
    ]


def _trial(test: Test, given: dict[str, tuple[float, float | None]], note: str) -> Measurement:
    values = {key: value for key, (value, _) in given.items()}
    doubts = [out_of_range(key, value) for key, value in values.items() if key in ("fvc", "fev1", "pef", "vc")]
    most = {"L": MAX_CAPACITY_L, "L/s": MAX_FLOW_L_S, "s": 120}
    if not any(doubts):
        doubts = [
            Finding("impossible_value", measure=MEASURES[key].label, value=value, unit=MEASURES[key].unit)
            for key, value in values.items()
            if not (-1 if key == "erv" else 0) < value <= most[MEASURES[key].unit]
        ]
    for key, (value, predicted) in given.items():
        if key in ("fvc", "fev1", "vc") and predicted and value > MOST_OF_PREDICTED * predicted > 0:
            label, share = MEASURES[key].label, value / predicted
            doubts.append(Finding("far_above_predicted", measure=label, share=share, predicted_l=predicted))
    if "fev1" in values:
        values["fev1_fvc"] = min(1.0, values["fev1"] / values["fvc"])
        doubts += [Finding("fev1_above_fvc")] * over(values["fev1"], values["fvc"] + 0.005)
    quality = Quality.unseen(test)
    if any(doubts):
        every = reduce(lambda first, second: Finding("two_doubts", first=first, second=second), filter(None, doubts))
        quality = quality.with_fault("implausible", doubts=every)
    elif over(values.get("bev", 0), limit_l := max(0.1, 0.05 * values[CAPACITY[test]])):
        quality = quality.with_fault("slow_start", bev_l=values["bev"], limit_l=limit_l)
    return Measurement(test, no_measures(test) | values, quality=quality if quality.faults else None, warnings=[note])

"""Turn a spirometer's CSV into curves in seconds and litres. Their direction is not yet known."""

from dataclasses import dataclass
from itertools import groupby

import numpy as np

from breathing import tables
from breathing.errors import Refusal
from breathing.findings import Finding
from breathing.spirometers.export import Tracing
from breathing.spirometers.headings import Role, count_known_words, role_of, unit_of
from breathing.spirometry import Curve
from breathing.tables import Row

MAX_CURVES = 50
MAX_DURATION_S = 1200
_MIN_SAMPLES = 10
_NOTABLE_GAP_S, _MAX_GAP_S = 0.015, 0.2


@dataclass(frozen=True)
class _Column:
    index: int
    role: Role
    unit: float | None


def read_curves(data: bytes) -> list[Tracing]:
    name = Finding("name_spirometer_file")
    rows = tables.split_rows(tables.decode(data, name, count_known_words), name)
    if not rows:
        raise Refusal.of("csv_empty")
    curves: list[Tracing] = []
    for columns, heading, body in _sections(tables.with_units_in_headings(rows)):
        trial = next((column for column in columns if column.role == "trial"), None)
        found = [(_samples(body, heading, *pair), *pair) for pair in _signals(columns)]
        last_line = max((samples[-1].line for samples, _, _ in found if samples), default=0)
        for samples, time, signal in found:
            if len(samples) >= _MIN_SAMPLES:
                # Beside a longer blow, a shorter one's column may be padded to the table's end.
                ends_early = samples[-1].line < last_line
                rows = [row for row in body if row.line < samples[-1].line] if ends_early else body
                _refuse_lost_samples(rows, samples, time, signal)
                curves += _curves(samples, time, signal, trial)
    if not curves:
        raise Refusal.of("csv_no_curve")
    if len(curves) > MAX_CURVES:
        raise Refusal.of("csv_too_many_curves", most=MAX_CURVES)
    return curves


def _sections(rows: list[Row]) -> list[tuple[list[_Column], Row, list[Row]]]:
    """Each heading row that names time and a volume or flow, with the rows under it."""
    sections: list[tuple[list[_Column], Row, list[Row]]] = []
    text_rows = 0
    for index, row in enumerate(rows):
        is_text = not any(map(tables.is_number, row.cells))
        text_rows += is_text
        if is_text and text_rows < 2000 and _signals(columns := _columns(row, rows[index + 1 : index + 2])):
            sections.append((columns, row, []))
        elif sections:
            sections[-1][2].append(row)
    if not sections:
        raise Refusal.of("csv_no_headings")
    return sections


def _columns(heading: Row, next_rows: list[Row]) -> list[_Column]:
    units = next((row for row in next_rows if not any(map(tables.is_number, row.cells))), Row(0, []))
    return [
        _Column(index, role, unit_of(cell, role) or unit_of(units.cell(index), role))
        for index, cell in enumerate(heading.cells)
        if (role := role_of(cell[:100]))
    ]


def _signals(columns: list[_Column]) -> list[tuple[_Column, _Column]]:
    """Each volume column, or failing any each flow column, with its time column. Blows may stand side by side."""
    times = [column for column in columns if column.role == "time"]
    signals = [c for c in columns if c.role == "volume"] or [c for c in columns if c.role == "flow"]
    if not times:
        return []
    return [(next((t for t in reversed(times) if t.index < s.index), times[0]), s) for s in signals]


def _numbers(rows: list[Row], column: _Column) -> list[float]:
    return tables.read_numbers(rows, column.index, Finding("name_within_spirometer_file"))


def _samples(body: list[Row], heading: Row, time: _Column, signal: _Column) -> list[Row]:
    """The rows of data, without the notes and totals around them."""
    filled = [row for row in body if not tables.is_blank(row.cell(signal.index)) and not tables.is_total(row.cells[0])]
    timed = [row for row in filled if tables.is_number(row.cell(time.index))]
    if not timed and len(worded := [row for row in filled if row.cell(time.index)]) >= _MIN_SAMPLES:
        _numbers(worded[1:], time)  # which refuses, naming the line
    width = len(heading.cells)
    if spilled := next((row for row in timed if any(map(tables.is_number, row.cells[width:]))), None):
        raise tables.spilled(spilled.line, Finding("name_within_spirometer_file"))
    return timed


def _refuse_lost_samples(body: list[Row], samples: list[Row], time: _Column, signal: _Column) -> None:
    """A row that was passed over is a sample, and no note, if it has half of one, or the clock skips where it is."""
    lines = [row.line for row in samples]
    read = set(lines)
    others = [row for row in body if row.line not in read and not tables.is_total(row.cells[0])]
    steps = np.diff(_numbers(samples, time)) if others else np.zeros(1)
    usual, names = np.median(steps), {row.cells[0] for row in samples}
    filled_in = _placeholders(others, time, signal)
    for row, place in zip(others, np.searchsorted(lines, [row.line for row in others]), strict=True):
        when, value = row.cell(time.index), row.cell(signal.index)
        broken = tables.is_number(when) or tables.is_error(when) or (not when and tables.is_number(value))
        first = row.cells[0]  # words there mark a note, unless they are the blow's name
        worded = first[:1].isalpha() and not tables.is_error(first) and first not in names
        skips = usual and 0 < place < len(samples) and steps[place - 1] / usual > 1.5
        if (broken and not worded) or skips or (place == 0 and tables.is_number(value)) or row.line in filled_in:
            for column in (time, signal):
                _numbers([row], column)  # which refuses, naming the line


def _placeholders(rows: list[Row], time: _Column, signal: _Column) -> set[int]:
    """The lines where one mark, such as ? or ERR, stands for sample after sample. Notes differ from each other."""
    lines = set()
    for (when, _), group in groupby(
        enumerate(rows), lambda found: (found[1].cell(time.index), found[1].line - found[0])
    ):
        run = [row for _, row in group if row.cell(signal.index)]
        alike = len({row.cell(signal.index) for row in run}) == 1
        if when and len(run) >= (3 if alike else _MIN_SAMPLES):
            lines |= {row.line for row in run}
    return lines


def _curves(rows: list[Row], time: _Column, signal: _Column, trial: _Column | None) -> list[Tracing]:
    times = np.array(_numbers(rows, time))
    values = np.array(_numbers(rows, signal))
    if np.median(np.diff(times)) < 0:  # newest first
        rows, times, values = rows[::-1], times[::-1], values[::-1]
    times = (times - times.min()) * (1 if tables.is_clock(rows[0].cell(time.index)) else time.unit or _time_unit(times))
    values = values * (signal.unit or _signal_unit(values, signal.role))

    starts = set((np.flatnonzero(np.diff(times) < 0) + 1).tolist())
    if trial and not starts:  # the clock runs on, so only their names part the blows
        if lost_name := [row for row in rows if tables.is_error(row.cell(trial.index))]:
            _numbers(lost_name, trial)  # which refuses, naming the line
        lengths = [len(list(run)) for _, run in groupby(row.cell(trial.index) for row in rows)]
        if np.median(lengths) >= _MIN_SAMPLES:  # otherwise the column numbers the samples, not the blows
            starts |= set(np.cumsum(lengths)[:-1].tolist())
    curves = []
    for part in np.split(np.arange(len(rows)), sorted(starts)):
        restarts = len(part) >= _MIN_SAMPLES and times[part[-1]] - times[part[0]] > 0.3
        if not restarts or (part[0] and times[part[0]] > 0.5 * times[part[0] - 1] and not trial):
            raise Refusal.of("csv_out_of_order", line=rows[part[0]].line)
        time_s, kept = _rising_times(times[part], [rows[index] for index in part])
        build = Curve.from_volume if signal.role == "volume" else Curve.from_flow
        curve, warnings = build(time_s - time_s[0], values[part][kept]), []
        if lost := len(part) - len(kept):
            warnings.append(Finding("csv_repeated_times", count=lost))
        if (steps_s := np.diff(time_s)).max() > max(_NOTABLE_GAP_S, 1.9 * np.median(steps_s)):
            line = rows[part[kept[steps_s.argmax() + 1]]].line
            warnings.append(Finding("csv_missing_samples", gap_s=steps_s.max(), line=line))
        if _starts_in_mid_blow(curve, signal.role):
            warnings.append(Finding("starts_in_mid_blow"))
        curves.append(Tracing(curve, warnings))
    return curves


def _starts_in_mid_blow(curve: Curve, role: Role) -> bool:
    """A volume that counts up from zero has lost nothing, however fast it starts."""
    speed_l_s = np.abs(curve.flow_l_s)
    return speed_l_s[0] > max(1.0, 0.5 * speed_l_s.max()) and (role == "flow" or abs(curve.exhaled_l[0]) > 0.1)


def _time_unit(times: np.ndarray) -> float:
    """No spirometer samples as slowly as twice a second, or as fast as 2,000 times."""
    steps = np.diff(times)
    return 0.001 if (steps > 0).any() and np.median(steps[steps > 0]) >= 0.5 else 1.0


def _signal_unit(values: np.ndarray, role: Role) -> float:
    if role == "volume" and not 25 < np.ptp(values) < 200:
        return 0.001 if np.ptp(values) >= 200 else 1.0
    if role == "flow" and not 25 < np.abs(values).max() < 1200:
        return 0.001 if np.abs(values).max() >= 1200 else 1.0
    raise Refusal.of("csv_unclear_volume_unit" if role == "volume" else "csv_unclear_flow_unit")


def _rising_times(time_s: np.ndarray, rows: list[Row]) -> tuple[np.ndarray, np.ndarray]:
    """Strictly rising times, and the samples that they belong to."""
    steps_s = np.diff(time_s)
    if time_s[-1] - time_s[0] > MAX_DURATION_S:
        raise Refusal.of("csv_too_long", minutes=MAX_DURATION_S // 60)
    if steps_s.max() > _MAX_GAP_S + 1e-6:
        raise Refusal.of("csv_jumps", gap_s=steps_s.max(), line=rows[steps_s.argmax() + 1].line)
    samples = np.arange(len(time_s))
    even_s = np.polyval(np.polyfit(samples, time_s, 1), samples)
    # Times rounded in print stay within half their last digit of an even clock.
    digit_s = next(
        (
            digit
            for digit in (0.1, 0.01, 0.001, 1e-4)
            if np.allclose(steps_s / digit, np.rint(steps_s / digit), atol=0.01)
        ),
        0,
    )
    if np.abs(even_s - time_s).max() <= 0.55 * digit_s and np.ptp(steps_s) > digit_s / 2:
        return even_s, samples
    return np.unique(time_s, return_index=True)

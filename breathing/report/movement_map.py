"""Where the torso, or the bedclothes, move in a usual breath."""

import numpy as np
from reportlab.graphics.shapes import Drawing, Rect
from reportlab.lib.colors import Color, linearlyInterpolatedColor, white

from breathing.monitoring import Monitoring
from breathing.report.plot import AMBER, GRID, INK, TEAL, text

_SIDE, _ABOVE, _BELOW, _KEY = 30, 12, 12, 62
_STEPS = 5


def movement_map(found: Monitoring, height: float = 170) -> Drawing | None:
    cells_mm = np.array(found.movement_map_mm or [[None]], float)
    if not np.isfinite(cells_mm).any():
        return None
    rows, columns = cells_mm.shape
    size, most_mm = min(height / rows, 1.1 * height / columns), max(0.1, float(np.nanmax(np.abs(cells_mm))))
    margin = 4 if found.method == "sleep" else _SIDE  # which way the sleeper lies is not known
    right, top = margin + size * columns, _BELOW + max(size * rows, 60)
    drawing = Drawing(right + margin + _KEY, top + _ABOVE)

    def cell(x: float, y: float, side: float, mm: float) -> None:
        drawing.add(Rect(x, y, side, side, fillColor=_shade(mm / most_mm), strokeColor=GRID, strokeWidth=side / 40))
        if mm < -0.15 * most_mm:
            drawing.add(Rect(x + side / 4, y + 0.45 * side, side / 2, side / 10, fillColor=INK, strokeColor=None))

    for row, column in np.argwhere(np.isfinite(cells_mm)).tolist():
        cell(margin + size * column, top - size * (row + 1), size, float(cells_mm[row, column]))
    if found.method != "sleep":
        drawing.add(text((_SIDE + right) / 2, top + 4, "Neck"))
        drawing.add(text((_SIDE + right) / 2, 2, "Abdomen"))
        drawing.add(text(_SIDE - 4, top / 2, "Right", "end"))
        drawing.add(text(right + 4, top / 2, "Left", "start"))
    levels_mm = [*np.linspace(most_mm, 0, _STEPS), *[np.nanmin(cells_mm)] * bool(np.nanmin(cells_mm) < -0.15 * most_mm)]
    for index, mm in enumerate(levels_mm):
        cell(right + margin + 4, top - 11 * (index + 1), 11, float(mm))
        drawing.add(text(right + margin + 19, top - 11 * index - 8, f"{mm:.1f} mm".replace("-", "–"), "start"))
    return drawing


def _shade(share: float) -> Color:
    return linearlyInterpolatedColor(white, TEAL if share >= 0 else AMBER, 0, 1, min(1, abs(share)))


def key_of_map(found: Monitoring) -> str:
    seen = "The bed in 5 cm squares" if found.method == "sleep" else "Facing the patient, in 4 cm squares"
    return f"{seen}. Darker squares move further in a usual breath. A dash marks one that sinks on inhalation."

"""The front, back and combined curves of a two-camera recording."""

import numpy as np
from reportlab.graphics.shapes import Drawing

from breathing.report.plot import INK, MAIN, SECOND, Plot, Stroke, even_axis
from breathing.traces import Traces, wall_curves

WIDTH = 330


def wall_chart(traces: Traces) -> tuple[Drawing, float]:
    """The drawing, and the time at which its axis ends. Leaning moves both walls alike, and so leaves the combined."""
    time_s, front_mm, back_mm, combined_mm = wall_curves(traces)
    assert back_mm is not None and combined_mm is not None
    curves_mm = np.array([front_mm, back_mm, combined_mm])
    across = even_axis("Time (s)", 0, time_s[-1])
    plot = Plot(WIDTH, 190, across, even_axis("Movement (mm)", np.nanmin(curves_mm), np.nanmax(curves_mm)))
    strokes = {"Front": Stroke(MAIN.colour, 1.1, (1.2, 1.6)), "Back": Stroke(SECOND.colour, 1.1, SECOND.dash)}
    strokes["Combined"] = Stroke(INK, 1.7)
    for curve_mm, stroke in zip(curves_mm, strokes.values(), strict=True):
        # A line of its own for each stretch, so that nothing is drawn where a wall was hidden.
        for stretch in np.split(np.arange(len(time_s)), np.flatnonzero(np.diff(np.isnan(curve_mm))) + 1):
            plot.line(time_s[stretch], curve_mm[stretch], stroke)
    for name, stroke in reversed(strokes.items()):
        plot.legend(name, stroke)
    return plot.drawing, across.high

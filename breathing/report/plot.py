"""Axes, lines and labels on a ReportLab drawing."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from reportlab.graphics.shapes import Circle, Drawing, Line, Polygon, PolyLine, Rect, String
from reportlab.lib.colors import Color, HexColor, white
from reportlab.pdfbase.pdfmetrics import stringWidth

from breathing.report import fonts

INK, MUTED, GRID, BAND = HexColor("#1b2a33"), HexColor("#4c6272"), HexColor("#dfe5e8"), HexColor("#e4f1ea")
TEAL, AMBER, GREY = HexColor("#00607a"), HexColor("#b4500a"), HexColor("#8a9aa4")
LEFT, RIGHT, BOTTOM, TOP = 32, 10, 29, 18
_TEXT_SIZE = 7.5


@dataclass(frozen=True)
class Stroke:
    """Lines differ by dash as well as by colour."""

    colour: Color
    width: float = 1.5
    dash: tuple[float, ...] | None = None


MAIN, SECOND, FAINT = Stroke(TEAL), Stroke(AMBER, dash=(4, 2)), Stroke(GREY, 0.8)


@dataclass(frozen=True)
class Axis:
    title: str
    low: float
    high: float
    ticks: Sequence[tuple[float, str]]


def even_axis(title: str, low: float, high: float, most_ticks: int = 8, step: float | None = None) -> Axis:
    """An axis widened to round numbers."""
    steps = (base * 10.0**power for power in range(-2, 6) for base in (1, 2, 5))
    step = step or next(candidate for candidate in steps if (high - low) / candidate <= most_ticks)
    first, last = math.floor(low / step + 1e-6), math.ceil(high / step - 1e-6)
    ticks = [(step * index, f"{step * index:g}") for index in range(first, max(last, first + 1) + 1)]
    return Axis(title, ticks[0][0], ticks[-1][0], ticks)


def text(
    x: float, y: float, words: str, anchor: str = "middle", colour: Color = MUTED, font: str = fonts.REGULAR
) -> String:
    fonts.register()
    return String(x, y, words, fontName=font, fontSize=_TEXT_SIZE, fillColor=colour, textAnchor=anchor)


class Plot:
    """`width` and `height` are those of the area inside the axes, in points."""

    def __init__(self, width: float, height: float, x: Axis, y: Axis) -> None:
        self.drawing = Drawing(LEFT + width + RIGHT, BOTTOM + height + TOP)
        self._width, self._height, self._x, self._y = width, height, x, y
        self._legend_right = LEFT + width
        for value, label in x.ticks:
            at = self._place(value, y.low)[0]
            self.drawing.add(Line(at, BOTTOM, at, BOTTOM + height, strokeColor=GRID, strokeWidth=0.5))
            self.drawing.add(text(at, BOTTOM - 11, label))
        for value, label in y.ticks:
            at = self._place(x.low, value)[1]
            self.drawing.add(Line(LEFT, at, LEFT + width, at, strokeColor=GRID if value else MUTED, strokeWidth=0.5))
            self.drawing.add(text(LEFT - 5, at - 2.5, label, "end"))
        self.drawing.add(Rect(LEFT, BOTTOM, width, height, fillColor=None, strokeColor=GREY, strokeWidth=0.5))
        self.drawing.add(text(LEFT + width / 2, 4, x.title))
        self.drawing.add(text(4, BOTTOM + height + 8, y.title, "start"))

    def _place(self, x: float | np.ndarray, y: float | np.ndarray) -> np.ndarray:
        across = np.clip((x - self._x.low) / (self._x.high - self._x.low), 0, 1)
        up = np.clip((y - self._y.low) / (self._y.high - self._y.low), 0, 1)
        return np.stack([LEFT + self._width * across, BOTTOM + self._height * up], axis=-1)

    def line(self, x: Sequence[float] | np.ndarray, y: Sequence[float] | np.ndarray, stroke: Stroke = MAIN) -> None:
        x, y = np.asarray(x, float), np.asarray(y, float)
        shown = (x >= self._x.low - 0.3) & (x <= self._x.high + 0.3) & np.isfinite(y)
        points = self._place(x[shown], y[shown])
        if len(points) > 1:
            travelled = np.r_[0, np.cumsum(np.hypot(*np.diff(points, axis=0).T))]
            kept = np.r_[np.unique(travelled // 0.8, return_index=True)[1], -1]  # no finer than the eye can see
            self._stroke(points[kept].ravel().tolist(), stroke)

    def _stroke(self, points: list[float], stroke: Stroke) -> None:
        self.drawing.add(
            PolyLine(
                points,
                strokeColor=stroke.colour,
                strokeWidth=stroke.width,
                strokeDashArray=stroke.dash,
                strokeLineJoin=1,
            )
        )

    def band(self, x: Sequence[float], low: Sequence[float], high: Sequence[float]) -> None:
        outline = self._place(np.r_[x, x[::-1]], np.r_[low, high[::-1]])
        self.drawing.contents.insert(0, Polygon(outline.ravel().tolist(), fillColor=BAND, strokeColor=None))

    def dot(
        self, x: float, y: float, colour: Color = INK, filled: bool = True, label: str = "", below: bool = False
    ) -> None:
        at_x, at_y = self._place(x, y).tolist()
        self.drawing.add(
            Circle(at_x, at_y, 2.4, fillColor=colour if filled else white, strokeColor=colour, strokeWidth=1)
        )
        if label:
            half = stringWidth(label, fonts.REGULAR, _TEXT_SIZE) / 2
            if at_x > LEFT + self._width - 30:
                anchor, shift = "end", -4
            elif x == 0:  # clear of the blow, which rises from time zero
                anchor, shift = "start", 10
            else:
                anchor, shift = ("start", 4) if below or at_x - half < LEFT else ("middle", 0)
            self.drawing.add(text(at_x + shift, at_y + (-10 if below else 5), label, anchor, INK))

    def legend(self, label: str, stroke: Stroke | None = None, filled: bool = True) -> None:
        """Add a key above the plot, to the left of those already there: a line, or with no stroke a dot."""
        y = BOTTOM + self._height + 8
        start = self._legend_right - 1.1 * stringWidth(
            label, fonts.REGULAR, _TEXT_SIZE
        )  # a browser's font may be wider
        self.drawing.add(text(start, y, label, "start", INK))
        right = start - 2
        if stroke:
            self._stroke([right - 14, y + 2.5, right, y + 2.5], stroke)
        else:
            self.drawing.add(Circle(right - 4, y + 2.5, 2.4, fillColor=INK if filled else white, strokeColor=INK))
        self._legend_right = right - (22 if stroke else 14)

"""A drawing as inline SVG. ReportLab's own renderer writes style attributes, which a strict page forbids."""

from html import escape

from reportlab.graphics import shapes
from reportlab.lib.colors import Color


def to_svg(drawing: shapes.Drawing, description: str) -> str:
    body = "".join(_element(shape, drawing.height) for shape in drawing.contents)
    return (
        f'<svg class="chart" viewBox="0 0 {drawing.width:.1f} {drawing.height:.1f}" width="{1.6 * drawing.width:.0f}" '
        f'height="{1.6 * drawing.height:.0f}" role="img" aria-label="{escape(description)}">{body}</svg>'
    )


def _paint(colour: Color | None) -> str:
    return "none" if colour is None else "#" + colour.hexval()[2:]


def _element(shape: shapes.Shape, height: float) -> str:
    if isinstance(shape, shapes.String):
        return (
            f'<text x="{shape.x:.1f}" y="{height - shape.y:.1f}" font-size="{shape.fontSize}" '
            f'text-anchor="{shape.textAnchor}" fill="{_paint(shape.fillColor)}">{escape(shape.text)}</text>'
        )
    if isinstance(shape, shapes.Circle):
        geometry = f'circle cx="{shape.cx:.1f}" cy="{height - shape.cy:.1f}" r="{shape.r}"'
    elif isinstance(shape, shapes.Rect):
        top = height - shape.y - shape.height
        geometry = f'rect x="{shape.x:.1f}" y="{top:.1f}" width="{shape.width:.1f}" height="{shape.height:.1f}"'
    else:
        flat = [shape.x1, shape.y1, shape.x2, shape.y2] if isinstance(shape, shapes.Line) else shape.points
        points = " ".join(f"{x:.1f},{height - y:.1f}" for x, y in zip(flat[::2], flat[1::2], strict=True))
        geometry = f'polyline points="{points}" stroke-linejoin="round"'
    dash = f' stroke-dasharray="{" ".join(map(str, shape.strokeDashArray))}"' if shape.strokeDashArray else ""
    fill = _paint(getattr(shape, "fillColor", None))
    return f'<{geometry} fill="{fill}" stroke="{_paint(shape.strokeColor)}" stroke-width="{shape.strokeWidth}"{dash}/>'

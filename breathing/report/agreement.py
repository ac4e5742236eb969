"""A validation as Bland-Altman charts, tables and a PDF."""

import io

from reportlab.graphics.shapes import Drawing
from reportlab.lib.pagesizes import A4
from reportlab.lib.styles import ParagraphStyle
from reportlab.lib.units import mm
from reportlab.platypus import Flowable, PageBreak, Paragraph, SimpleDocTemplate, Table

from breathing.report import fonts
from breathing.report.plot import GRID, MAIN, SECOND, Plot, even_axis
from breathing.report.table import DISCLAIMER, SIMULATED
from breathing.spirometry.measures import MEASURES
from breathing.validation.results import CURVE_HEADINGS, HEADINGS, Agreement, Validation

CHARTED = ("fvc", "fev1", "pef", "vc", "ic", "tv")


def bland_altman(key: str, agreement: Agreement, width: float = 72 * mm, height: float = 28 * mm) -> Drawing:
    """Each trial's difference against its mean, with the bias and the 95% limits of agreement."""
    measure = MEASURES[key]
    unit = f" ({measure.unit})" if measure.unit else ""
    means = [(point.camera + point.spirometer) / 2 for point in agreement.points]
    differences = [point.camera - point.spirometer for point in agreement.points]
    reach = 1.1 * max(0.02, *map(abs, differences), *map(abs, agreement.limits or []))
    margin = 0.02 * max(0.5, *means)
    x = even_axis(f"Mean {measure.label} of camera and spirometer{unit}", min(means) - margin, max(means) + margin, 6)
    plot = Plot(width, height, x, even_axis(f"Camera minus spirometer{unit}", -reach, reach, 6))
    for limit in agreement.limits or []:
        plot.line([x.low, x.high], [limit, limit], SECOND)
    plot.line([x.low, x.high], [agreement.bias] * 2, MAIN)
    for mean, difference in zip(means, differences, strict=True):
        plot.dot(mean, difference, filled=False)
    if agreement.limits:
        plot.legend("95% limits", SECOND)
    plot.legend("Bias", MAIN)
    return plot.drawing


def render_validation(validation: Validation) -> bytes:
    """A sheet for each method."""
    fonts.register()
    body = ParagraphStyle("body", fontName=fonts.REGULAR, fontSize=8.5, leading=11, spaceAfter=4)
    title = ParagraphStyle("title", fontName=fonts.BOLD, fontSize=13, leading=18, spaceAfter=4)
    cells = [
        ("FONT", (0, 0), (-1, -1), fonts.REGULAR, 8),
        ("FONT", (0, 0), (-1, 0), fonts.BOLD, 8),
        ("LINEBELOW", (0, 0), (-1, -1), 0.4, GRID),
        ("TOPPADDING", (0, 0), (-1, -1), 2),
        ("BOTTOMPADDING", (0, 0), (-1, -1), 2),
    ]
    story: list[Flowable] = []
    for name, result in validation.methods.items():
        notes = [SIMULATED] * validation.simulated + [
            f"Patients: {validation.patients}. {result.summary()}",
            DISCLAIMER,
        ]
        story += [Paragraph(f"Agreement with the spirometer: {name}", title)]
        story += [Paragraph(fonts.markup(note), body) for note in notes]
        story += [Table([HEADINGS, *result.rows()], style=cells, hAlign="LEFT", spaceAfter=6)]
        if result.curves:
            story += [Table([CURVE_HEADINGS, *result.curve_rows()], style=cells, hAlign="LEFT", spaceAfter=6)]
        charts = [bland_altman(key, result.measures[key]) for key in CHARTED if key in result.measures]
        story += [Table([charts[first : first + 2]], hAlign="LEFT") for first in range(0, len(charts), 2)]
        story += [PageBreak()]
    if validation.warnings:
        story += [Paragraph("Warnings", title), *(Paragraph(fonts.markup(text), body) for text in validation.warnings)]
    buffer = io.BytesIO()
    margins = dict.fromkeys(("leftMargin", "rightMargin", "topMargin", "bottomMargin"), 10 * mm)
    SimpleDocTemplate(buffer, pagesize=A4, title="Validation", **margins).build(story)
    return buffer.getvalue()

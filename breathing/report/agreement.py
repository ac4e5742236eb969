"""A validation as Bland-Altman charts, tables and a PDF."""

from collections.abc import Sequence
from dataclasses import replace

from reportlab.graphics.shapes import Drawing
from reportlab.lib.units import mm
from reportlab.platypus import Flowable, PageBreak, Spacer, Table

from breathing.report.plot import MAIN, SECOND, Plot, even_axis
from breathing.report.sheets import FLUSH, HEADING, RULED, SMALL, Sheets, build, header, words
from breathing.spirometry.measures import MEASURES
from breathing.validation.results import CURVE_HEADINGS, HEADINGS, Agreement, Validation

CHARTED = ("fvc", "fev1", "pef", "vc", "ic", "tv")
KEY = (
    "“Interval” is the mean reach of the camera's 95% intervals, and “Held” is how often they held the spirometer's "
    "value. The second table compares whole curves: R² is 1, and the distances 0, where they agree exactly."
)
_TITLE = "Validation of the camera"


def method_title(name: str) -> str:
    return "The method that the clinic uses (auto)" if name == "auto" else f"For comparison: {name}"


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


def render_validation(validation: Validation, sheets: Sheets | None = None) -> bytes:
    """The cautions, and then a sheet for each method."""
    sheets = sheets or Sheets()
    details = sheets.details | {"Patients": str(validation.patients)}
    sheets = replace(sheets, patient="Agreement with the spirometer", details=details, simulated=validation.simulated)
    story = header(sheets, _TITLE)
    if validation.warnings:
        story += [words("Cautions", HEADING), *(words(f"• {warning}") for warning in validation.warnings)]
    for place, (name, result) in enumerate(validation.methods.items()):
        story += [PageBreak()] * bool(place) + [words(method_title(name), HEADING), words(result.summary())]
        story += _table([HEADINGS, *result.rows()], sheets)
        if result.curves:
            story += _table([CURVE_HEADINGS, *result.curve_rows()], sheets)
        story += [words(KEY, SMALL), Spacer(0, 4)]
        charts = [bland_altman(key, result.measures[key], height=24 * mm) for key in CHARTED if key in result.measures]
        pairs = (charts[first : first + 2] for first in range(0, len(charts), 2))
        story += [Table([pair], [sheets.width / 2] * len(pair), style=FLUSH, hAlign="LEFT") for pair in pairs]
    return build(sheets, _TITLE, story)


def _table(rows: list[Sequence[str]], sheets: Sheets) -> list[Flowable]:
    shares = [40, 12, 22, 18, 18, 32, 20, 18]
    widths = [sheets.width * share / sum(shares) for share in shares[: len(rows[0])]]
    return [Table(rows, widths, 12, style=RULED, hAlign="LEFT"), Spacer(0, 6)]

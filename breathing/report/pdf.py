"""The spirometry report, laid out after ATS 2017."""

import io
from dataclasses import dataclass, field

from reportlab.lib.colors import HexColor, black
from reportlab.lib.pagesizes import A4
from reportlab.lib.styles import ParagraphStyle
from reportlab.lib.units import mm
from reportlab.pdfgen.canvas import Canvas
from reportlab.platypus import Flowable, KeepTogether, Paragraph, SimpleDocTemplate, Spacer, Table

from breathing.reference import Prediction
from breathing.report import charts, fonts
from breathing.report.plot import GRID, INK, MAIN, MUTED, SECOND, TEAL
from breathing.report.table import DISCLAIMER, SIMULATED, Row, equations_named, row_for, signed
from breathing.spirometry import Measurement
from breathing.spirometry.best import Best
from breathing.spirometry.measures import MEASURES
from breathing.spirometry.quality import NOT_ASSESSED
from breathing.version import __version__

_MARGIN = 14 * mm
_WIDTH = A4[0] - 2 * _MARGIN - 12  # a frame pads its sides by 6 points
_MAIN_ROWS = ("fvc", "fev1", "fev1_fvc", "fet")
_FLOW_ROWS = ("pef", "fef25", "fef50", "fef75", "fef25_75", "bev")
_SLOW_ROWS = ("vc", "ic", "tv", "erv")

_BODY = ParagraphStyle("body", fontName=fonts.REGULAR, fontSize=8.5, leading=11, textColor=INK)
_SMALL = ParagraphStyle("small", _BODY, fontSize=7, leading=9, textColor=MUTED)
_TITLE = ParagraphStyle("title", _BODY, fontName=fonts.BOLD, fontSize=15, leading=19, textColor=TEAL)
_NAME = ParagraphStyle("name", _BODY, fontName=fonts.BOLD, fontSize=12, leading=16)
_HEADING = ParagraphStyle(
    "heading", _BODY, fontName=fonts.BOLD, fontSize=9.5, spaceBefore=6, spaceAfter=2, textColor=TEAL
)
_FLUSH = [("LEFTPADDING", (0, 0), (-1, -1), 0), ("FONT", (0, 0), (-1, -1), fonts.REGULAR, 8.5)]


@dataclass(frozen=True)
class Report:
    pre: Best
    post: Best = field(default_factory=Best)
    clinic: str = ""
    patient: str = "Patient not named"
    identity: str = ""  # repeated with the name on every sheet
    details: dict[str, str] = field(default_factory=dict)
    predictions: dict[str, Prediction] = field(default_factory=dict)
    trials: dict[str, Measurement] = field(default_factory=dict)  # by name, those behind the best values or not
    warnings: list[str] = field(default_factory=list)
    comments: str = ""
    simulated: bool = False


def render_pdf(report: Report) -> bytes:
    fonts.register()
    buffer = io.BytesIO()
    document = SimpleDocTemplate(
        buffer, pagesize=A4, leftMargin=_MARGIN, rightMargin=_MARGIN, topMargin=11 * mm, bottomMargin=17 * mm,
        title="Lung function report", author="Depth PFT", initialFontName=fonts.REGULAR,
    )  # fmt: skip

    def decorate(canvas: Canvas, _: SimpleDocTemplate) -> None:
        _frame_sheet(canvas, report)

    story = [*_header(report), *_forced(report), *_slow(report), *_closing(report)]
    document.build(story, onFirstPage=decorate, onLaterPages=decorate)
    return buffer.getvalue()


def _words(text: str, style: ParagraphStyle = _BODY) -> Paragraph:
    return Paragraph(fonts.markup(text), style)


def _frame_sheet(canvas: Canvas, report: Report) -> None:
    about = ", ".join(filter(None, [report.patient, report.identity]))
    footer = _words(f"{about} · Page {canvas.getPageNumber()} · Depth PFT {__version__}\n{DISCLAIMER}", _SMALL)
    footer.wrapOn(canvas, _WIDTH, 12 * mm)
    footer.drawOn(canvas, _MARGIN + 6, 8 * mm)
    if report.simulated:
        canvas.setFillColor(HexColor("#ffeb3b"))
        canvas.rect(_MARGIN + 6, A4[1] - 11.5 * mm, _WIDTH, 5.5 * mm, stroke=0, fill=1)
        canvas.setFillColor(black)
        canvas.setFont(fonts.BOLD, 9)
        canvas.drawCentredString(A4[0] / 2, A4[1] - 9.8 * mm, SIMULATED)


def _header(report: Report) -> list[Flowable]:
    clinic = _words(report.clinic, ParagraphStyle("clinic", _BODY, alignment=2))
    rule = [("LINEBELOW", (0, 0), (-1, 0), 1, TEAL), ("RIGHTPADDING", (0, 0), (-1, -1), 0)]
    parts = [Table([[_words("Lung function report", _TITLE), clinic]], [_WIDTH / 2] * 2, style=_FLUSH + rule)]
    parts += [Spacer(0, 4), _words(report.patient, _NAME)]
    if not fonts.is_printable(report.patient):
        parts.append(
            _words("Some letters of the name cannot be printed. Identify the patient by record number.", _SMALL)
        )
    cells = [[_words(label, _SMALL), _words(value)] for label, value in report.details.items()]
    if cells:
        rows = [(cells[start : start + 5] + [""] * 4)[:5] for start in range(0, len(cells), 5)]
        style = [("VALIGN", (0, 0), (-1, -1), "TOP"), ("BOTTOMPADDING", (0, 0), (-1, -1), 0)]
        parts.append(Table(rows, [_WIDTH / 5] * 5, style=_FLUSH + style))
    return parts


def _row(report: Report, best: Best, key: str) -> Row:
    reported = best.values.get(key)
    return row_for(
        key, reported.value if reported else None, reported.interval if reported else None, report.predictions
    )


def _results(report: Report, keys: tuple[str, ...]) -> list[Flowable]:
    """One table before the bronchodilator, and one after it."""
    tables: list[Flowable] = []
    stages = [
        (name, best) for name, best in (("Pre", report.pre), ("Post", report.post)) if set(keys) & set(best.values)
    ]
    for name, best in stages:
        stage = f"{name}-bronchodilator" if report.post.values else ""
        compared = name == "Post" and len(stages) == 2
        uncertain = any(best.values[key].interval for key in keys if key in best.values)
        heads = [stage, "Best", "95% interval" * uncertain, "Source", "LLN", "z-score", "% pred.", "Change" * compared]
        data: list[list] = [[*heads, charts.z_scale() if report.predictions else ""]]
        for key in keys:
            row, reported = _row(report, best, key), best.values.get(key)
            source = reported.trial.source.capitalize() if reported else ""
            cells = [f"{row.label} ({row.unit})" if row.unit else row.label, row.value, row.interval, source]
            change = _change(report, key) if compared else ""
            data.append(
                [*cells, row.lln, row.z_text, row.percent, change, "" if row.z is None else charts.z_bar(row.z)]
            )
        widths = [26, 13, 23, 21, 11, 13, 14, 17, 40] if len(stages) == 1 else [26, 11, 21, 19, 9, 12, 12, 28, 40]
        style = [
            ("FONT", (0, 0), (-1, 0), fonts.REGULAR, 7), ("TEXTCOLOR", (0, 0), (-1, 0), MUTED),
            ("FONT", (0, 1), (1, -1), fonts.BOLD, 8.5), ("FONT", (7, 1), (7, -1), fonts.REGULAR, 6.5),
            ("FONT", (2, 1), (3, -1), fonts.REGULAR, 8), ("ALIGN", (1, 0), (-1, -1), "RIGHT"),
            ("VALIGN", (0, 0), (-1, -1), "MIDDLE"), ("LINEBELOW", (0, 0), (-1, -1), 0.4, GRID),
            ("RIGHTPADDING", (0, 0), (-1, -1), 1), ("BOTTOMPADDING", (0, 0), (-1, -1), 4),
        ]  # fmt: skip
        tables.append(Table(data, [_WIDTH * part / sum(widths) for part in widths], 13, style=_FLUSH + style))
    return tables


def _change(report: Report, key: str) -> str:
    pre, post = report.pre.values.get(key), report.post.values.get(key)
    if key not in ("fvc", "fev1") or not (pre and post):
        return ""
    change_l = post.value - pre.value
    of_predicted = f", {signed(report.predictions[key].percent(change_l), 0)}%p" if key in report.predictions else ""
    return f"{signed(change_l)} L, {signed(100 * change_l / pre.value, 0)}%{of_predicted}"


def _forced(report: Report) -> list[Flowable]:
    stages = [(name, best, stroke) for name, best, stroke in (("Pre", report.pre, MAIN), ("Post", report.post, SECOND))]
    stages = [
        (name if report.post.values else "", best, stroke) for name, best, stroke in stages if best.blow or best.grades
    ]
    if not stages:
        return []
    parts = [_words("Forced spirometry", _HEADING), *_results(report, _MAIN_ROWS), Spacer(0, 3)]
    for name, best, _ in stages:
        flows = [_row(report, best, key) for key in _FLOW_ROWS if key in best.values]
        words = [f"{row.label} {row.value} {row.unit}" + f" ({row.interval})" * bool(row.interval) for row in flows]
        grades = ", ".join(f"{MEASURES[key].label} grade {grade}" for key, grade in best.grades.items())
        if best.blow is None:
            grades += ": no blow was usable"
        elif grades and best.blow.source == "camera":
            grades += " (camera-derived)"
        parts.append(_words(f"{name}: " * bool(name) + " · ".join(filter(None, [grades, *words])), _SMALL))
    reference = equations_named(report.predictions, list(_MAIN_ROWS)) or "none for this patient"
    percent_note = " %p is the change as a percentage of predicted." * (len(stages) == 2)
    parts.append(
        _words(f"Reference: {reference}. Grades adapted from ATS/ERS 2019. {NOT_ASSESSED}{percent_note}", _SMALL)
    )
    shown = [charts.Shown(best.blow, name, stroke) for name, best, stroke in stages if best.blow and best.blow.curve]
    if shown:
        loop = charts.flow_volume(shown)
        curve = charts.volume_time(shown, width=_WIDTH - loop.width - 52)
        parts.append(Table([[loop, curve]], [loop.width + 8, _WIDTH - loop.width - 8], style=_FLUSH))
    return parts


def _slow(report: Report) -> list[Flowable]:
    slow = report.pre.slow or report.post.slow
    if slow is None:
        return []
    parts = [_words("Slow vital capacity", _HEADING), *_results(report, _SLOW_ROWS)]
    if reference := equations_named(report.predictions, list(_SLOW_ROWS)):
        parts += [Spacer(0, 3), _words(f"Reference: {reference}, from people of European ancestry.", _SMALL)]
    if slow.curve and not (report.pre.blow and report.post.blow):  # no room for it beside a bronchodilator test
        height = 20 * mm if report.pre.blow or report.post.blow else 60 * mm
        parts.append(charts.whole_manoeuvre(slow, _WIDTH - 42, height))
    return [KeepTogether(parts)]


def _trial_words(name: str, trial: Measurement) -> str:
    rows = [
        row_for(key, value, trial.intervals.get(key), {})
        for key in ("fvc", "fev1", "vc")
        if (value := trial.measures.get(key))
    ]
    words = [f"{row.label} {row.value} L" + f" ({row.interval})" * bool(row.interval) for row in rows]
    faults = [
        f"{MEASURES[key].label} {verdict}"
        for key in ("fvc", "fev1")
        if (verdict := getattr(trial.quality, key, "acceptable")) != "acceptable"
    ]
    return f"{name}, {trial.source}: {', '.join(words + faults)}."


def _closing(report: Report) -> list[Flowable]:
    parts = []
    if report.trials:
        parts += [Spacer(0, 4), _words(" ".join(_trial_words(*entry) for entry in report.trials.items()), _SMALL)]
    if report.warnings:
        parts += [_words("Cautions", _HEADING), *(_words(f"• {warning}") for warning in report.warnings)]
    if report.comments:
        parts += [_words("Operator's comments", _HEADING), _words(report.comments)]
    lines = [("LINEBELOW", (0, 1), (-1, 1), 0.4, MUTED), ("VALIGN", (0, 0), (-1, -1), "BOTTOM")]
    rows = [[_words("Interpretation", _HEADING), ""], ["", ""], [_words("Signed", _SMALL), _words("Date", _SMALL)]]
    return [*parts, KeepTogether([Table(rows, [0.7 * _WIDTH, 0.3 * _WIDTH], [20, 16, 13], style=_FLUSH + lines)])]

"""The chessboards for setting up a rig, as a PDF at true size."""

import io

from reportlab.lib.pagesizes import A3
from reportlab.lib.units import mm
from reportlab.pdfgen.canvas import Canvas

from breathing.report import fonts
from breathing.rig.boards import BOARD_COUNT, SQUARE_M, SQUARES

_SQUARE = 1000 * SQUARE_M * mm
_BAR_MM = 200
_INSTRUCTIONS = (
    "Print on matt A3 at actual size, never “fit to page”. The bar below must measure {bar} mm.",
    "Glue sides A and B to opposite faces of one flat, stiff board, tops together. Pins through the four crosses "
    "line them up.",
    "Then measure the board's thickness, with both sheets on. The set-up page asks for it.",
)


def chessboards_pdf() -> bytes:
    """A sheet for each face. The pattern is its own mirror image, so back to back every square meets its twin."""
    fonts.register()
    canvas = Canvas(buffer := io.BytesIO(), pagesize=A3)
    canvas.setTitle("Chessboards for two cameras")
    canvas.setViewerPreference("PrintScaling", "None")
    for number in range(1, BOARD_COUNT + 1):
        for face in "AB":
            canvas.translate(A3[0] / 2, A3[1] / 2)
            _draw_sheet(canvas, f"Top of board {number}, side {face}")
            canvas.showPage()
    canvas.save()
    return buffer.getvalue()


def _draw_sheet(canvas: Canvas, title: str) -> None:
    right, top = (count * _SQUARE / 2 for count in SQUARES)
    for column in range(SQUARES[0]):
        for row in range(column % 2, SQUARES[1], 2):
            canvas.rect(column * _SQUARE - right, top - (row + 1) * _SQUARE, _SQUARE, _SQUARE, stroke=0, fill=1)
    canvas.setLineWidth(0.5)
    for x in (-right + 8 * mm, right - 8 * mm):
        for y in (-top - 30 * mm, top + 30 * mm):
            canvas.lines([(x - 4 * mm, y, x + 4 * mm, y), (x, y - 4 * mm, x, y + 4 * mm)])
    canvas.setFont(fonts.BOLD, 14)
    canvas.drawCentredString(0, top + 28 * mm, title)
    canvas.setFont(fonts.REGULAR, 9)
    for line, words in enumerate(_INSTRUCTIONS):
        canvas.drawCentredString(0, -top - (15 + 4.5 * line) * mm, words.format(bar=_BAR_MM))
    bar_y = -top - 31 * mm
    canvas.line(-_BAR_MM / 2 * mm, bar_y, _BAR_MM / 2 * mm, bar_y)
    for at_mm in range(0, _BAR_MM + 1, 50):
        x = (at_mm - _BAR_MM / 2) * mm
        canvas.line(x, bar_y, x, bar_y + 3 * mm)
        canvas.drawCentredString(x, bar_y - 4 * mm, f"{at_mm} mm")

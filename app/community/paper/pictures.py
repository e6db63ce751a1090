"""A document's two pictures: the chart of its energy, and the QR code for a banking app."""

from collections.abc import Sequence
from decimal import Decimal
from itertools import groupby, pairwise

from reportlab.graphics.shapes import Drawing, Line, Path, Rect, String
from reportlab.lib.colors import HexColor, black
from reportlab.lib.units import mm
from segno import helpers

from app.community.paper import wording
from app.community.paper.fonts import REGULAR
from app.community.schemas.documents import BarOut, Document

GREEN, GREY, SOFT = HexColor("#1b8a5a"), HexColor("#c3cad1"), HexColor("#55626e")
QR_SIZE = 32 * mm
_MOST_LABELS = 8


def _label(x: float, y: float, text: str, anchor: str = "start") -> String:
    return String(x, y, text, fontName=REGULAR, fontSize=7, fillColor=SOFT, textAnchor=anchor)


def chart(bars: Sequence[BarOut], legend: tuple[str, str], width: float) -> Drawing:
    """Stacked bars: what was shared, and on top of it what went through the grid."""
    left, bottom, height = 15 * mm, 10 * mm, 24 * mm
    drawing, each = Drawing(width, bottom + height + 3 * mm), (width - left) / len(bars)
    most_kwh = max(bar.shared_kwh + bar.grid_kwh for bar in bars) or 1
    is_daily = all((later.first_day - bar.first_day).days == 1 for bar, later in pairwise(bars))
    for i, bar in enumerate(bars):
        bar_width = min(0.75 * each, 12 * mm)
        x, y = left + (i + 0.5) * each - bar_width / 2, bottom
        for kwh, colour in ((bar.shared_kwh, GREEN), (bar.grid_kwh, GREY)):
            drawing.add(Rect(x, y, bar_width, height * kwh / most_kwh, fillColor=colour, strokeColor=None))
            y += height * kwh / most_kwh
        if i % -(-len(bars) // _MOST_LABELS) == 0:
            text = f"{bar.first_day:%d.%m.}" if is_daily else f"{bar.first_day:%m/%Y}"
            drawing.add(_label(left + (i + 0.5) * each, bottom - 3.5 * mm, text, "middle"))
    top = wording.number(Decimal(f"{most_kwh:.{1 if most_kwh < 100 else 0}f}"))
    for y, text in ((bottom, "0"), (bottom + height, f"{top} kWh")):
        drawing.add(Line(left, y, width, y, strokeColor=GREY, strokeWidth=0.3))
        drawing.add(_label(left - 1.5 * mm, y - 2, text, "end"))
    for x, colour, text in zip((left, left + 42 * mm), (GREEN, GREY), legend, strict=True):
        drawing.add(Rect(x, 0.5 * mm, 2.5 * mm, 2.5 * mm, fillColor=colour, strokeColor=None))
        drawing.add(_label(x + 3.5 * mm, 0.9 * mm, text))
    return drawing


def payment_code(document: Document) -> Drawing | None:
    """An EPC code for the balance, to whoever gets it.

    None if nothing is to pay, or the payee has no IBAN.
    """
    member, issuer = document.member, document.issuer
    if document.balance_eur > 0:
        name, iban, bic = issuer.name, issuer.iban, issuer.bic
    else:
        name, iban, bic = member.holder or member.name, member.iban, member.bic
    if not (name and iban and document.number and 0 < abs(document.balance_eur) < 10**9):
        return None
    one_line = " ".join(name.split())[:70].encode()[:140].decode(errors="ignore")
    code = helpers.make_epc_qr(
        one_line, iban, abs(document.balance_eur), document.reference, bic=bic, encoding=1
    )
    rows = [list(row) for row in code.matrix_iter(border=4)]
    drawing, dark, size = (
        Drawing(QR_SIZE, QR_SIZE),
        Path(fillColor=black, strokeColor=None),
        QR_SIZE / len(rows),
    )
    for y, row in enumerate(reversed(rows)):
        x = 0
        for is_dark, run in groupby(row):
            end = x + len(list(run))
            if is_dark:
                dark.moveTo(x * size, y * size)
                for corner in ((end, y), (end, y + 1), (x, y + 1)):
                    dark.lineTo(corner[0] * size, corner[1] * size)
                dark.closePath()
            x = end
    drawing.add(dark)
    return drawing

"""An invoice or a credit note on A4, with the address where a window envelope shows it."""

import threading
from collections.abc import Sequence
from decimal import Decimal
from io import BytesIO
from typing import Any

from reportlab.lib.enums import TA_RIGHT
from reportlab.lib.pagesizes import A4
from reportlab.lib.styles import ParagraphStyle
from reportlab.lib.units import mm
from reportlab.platypus import Flowable, KeepTogether, PageBreak, Paragraph, SimpleDocTemplate, Spacer, Table

from app.community.model import DocumentKind, PaymentWay
from app.community.paper import fonts, pictures, wording
from app.community.paper.fonts import BOLD, REGULAR, markup
from app.community.paper.pictures import GREY, SOFT
from app.community.paper.wording import day, euros, number
from app.community.schemas.documents import Document, TaxOut
from app.community.schemas.parties import is_vat_id
from app.community.schemas.statements import LineOut

_MARGIN = 20 * mm
_WIDTH = A4[0] - 2 * _MARGIN - 12  # a frame keeps 6 points free on each side
_FLUSH = [("LEFTPADDING", (0, 0), (0, -1), 0), ("RIGHTPADDING", (-1, 0), (-1, -1), 0)]
_PLAIN = [("VALIGN", (0, 0), (-1, -1), "TOP"), ("FONT", (0, 0), (-1, -1), REGULAR, 9), *_FLUSH]
_STYLES: dict[str, dict[str, Any]] = {
    "text": {"fontSize": 9.5, "leading": 13},
    "cell": {"fontSize": 9, "leading": 11.5},
    "small": {"fontSize": 7.5, "leading": 10, "textColor": SOFT},
    "right": {"fontSize": 9, "leading": 12, "alignment": TA_RIGHT},
    "title": {"fontSize": 16, "leading": 20, "fontName": BOLD, "spaceAfter": 4},
    "heading": {"fontSize": 10, "leading": 14, "fontName": BOLD, "spaceBefore": 9, "spaceAfter": 2},
}
_one_at_a_time = threading.Lock()  # reportlab's fonts keep state while a file is written


def _text(content: str, style: str = "text") -> Paragraph:
    """`content` is markup already."""
    return Paragraph(content, ParagraphStyle(style, **{"fontName": REGULAR} | _STYLES[style]))


def _sign(document: Document) -> int:
    """On a credit note, what the member gets is printed as positive."""
    return 1 if document.kind is DocumentKind.INVOICE else -1


def _tax_id(tax_id: str | None, document: Document, whose: str = "") -> str:
    if not tax_id:
        return ""
    vat_id = "UID-Nummer" if document.issuer.country == "AT" else "USt-IdNr."
    return f"{whose}{vat_id if is_vat_id(tax_id) else 'Steuernummer'}: {tax_id}"


def _lines(*texts: str | None) -> str:
    return markup("\n".join(filter(None, texts)))


def _head(document: Document) -> list[Flowable]:
    issuer, member = document.issuer, document.member
    details = _lines(issuer.address, _tax_id(issuer.tax_id, document), issuer.email)
    sender = _text(f"<b>{markup(issuer.name or '')}</b><br/>{details}", "right")
    noun = "Rechnungsnummer" if document.kind is DocumentKind.INVOICE else "Gutschriftsnummer"
    facts = _lines(
        f"{noun}: {document.number or 'noch keine'}",
        f"Datum: {day(document.issued_on)}",
        f"Lieferzeitraum: {wording.period(document.first_day, document.last_day)}",
        member.number and f"Mitgliedsnummer: {member.number}",
        _tax_id(member.tax_id, document, "Ihre "),
    )
    rows = [["", sender], [_text(_lines(member.name or member.id, member.address)), _text(facts, "right")]]
    title = f"{wording.title(document)} {document.number or '(Entwurf)'}"
    table = Table(rows, [0.5 * _WIDTH] * 2, minRowHeights=[32 * mm, 32 * mm], style=_PLAIN)
    return [table, Spacer(0, 3 * mm), _text(title, "title")]


def _introduction(document: Document) -> list[Flowable]:
    if corrected := document.corrected:
        what = f"Beleg {corrected.number}" if corrected.number else "unsere Abrechnung"
        gets = "zu Ihren Gunsten" if document.total_eur < 0 else "zu Ihren Lasten"
        lead = f"<b>Differenz {gets}: {euros(abs(document.total_eur))}.</b> "
        corrects = f"Dieser Beleg berichtigt {what} vom {day(corrected.issued_on)}."
        return [_text(f"{lead}{corrects} Die Mengen und Preise sind nun:")]
    if document.kind is DocumentKind.INVOICE:
        return [_text("Für diese Lieferungen und Leistungen der Gemeinschaft berechnen wir Ihnen:")]
    return [_text("Für Ihre Lieferung an die Gemeinschaft erteilen wir Ihnen diese Gutschrift:")]


def _price(value: Decimal) -> str:
    """With two decimals, or as many more as it has."""
    return number(round(value, 2) if value == round(value, 2) else value.normalize())


def _line_row(line: LineOut, sign: int) -> list[object]:
    days = wording.period(line.first_day, line.last_day) if line.first_day and line.last_day else None
    details = ", ".join(
        filter(
            None, (days, line.window and f"{line.window} Uhr", line.point_id and f"Zählpunkt {line.point_id}")
        )
    )
    name = [
        _text(wording.LINE_NAMES[line.kind], "cell"),
        *([_text(markup(details), "small")] if details else []),
    ]
    if line.unit == "kWh":
        price = f"{_price(sign * line.price_eur * 100)} ct/kWh"
    else:
        price = "" if line.unit == "EUR" else f"{_price(sign * line.price_eur)} EUR/Monat"
    quantity = "" if line.unit == "EUR" else f"{number(line.quantity)} {line.unit}"
    return [name, quantity, price, _percent(line.vat_percent or Decimal(0)), euros(sign * line.amount_eur)]


def _percent(percent: Decimal) -> str:
    return f"{number(percent.normalize())} %"


def _sum_rows(taxes: Sequence[TaxOut], sign: int, prefix: str = "") -> list[tuple[str, Decimal]]:
    rows = []
    for tax in taxes:
        rate = f" zu {_percent(tax.percent)}" if len(taxes) > 1 else ""
        rows.append((f"{prefix}Nettobetrag{rate}", sign * tax.net_eur))
        if tax.percent:
            rows.append((f"{prefix}Umsatzsteuer {_percent(tax.percent)}", sign * tax.vat_eur))
    return rows


def _amounts(document: Document) -> Table:
    sign = _sign(document)
    rows: list[list[object]] = [["Leistung", "Menge", "Preis netto", "USt", "Betrag netto"]]
    rows += [_line_row(line, sign) for line in document.lines]
    first_sum = len(rows)
    sums = _sum_rows(document.taxes, sign) + _sum_rows(document.billed_taxes, -sign, "Bereits abgerechnet: ")
    if document.corrected:
        sums += [
            ("Differenz netto", sign * document.net_eur),
            ("Differenz Umsatzsteuer", sign * document.vat_eur),
        ]
    total = "Rechnungsbetrag" if document.kind is DocumentKind.INVOICE else "Gutschriftsbetrag"
    sums.append(("Differenz gesamt" if document.corrected else total, sign * document.total_eur))
    rows += [[name, "", "", "", euros(amount)] for name, amount in sums]
    style = [
        *_PLAIN,
        ("ALIGN", (1, 0), (-1, -1), "RIGHT"),
        ("TEXTCOLOR", (0, 0), (-1, 0), SOFT),
        ("LINEBELOW", (0, 0), (-1, first_sum - 1), 0.4, GREY),
        ("TOPPADDING", (0, first_sum + 1), (-1, -2), 0),
        ("LINEABOVE", (0, -1), (-1, -1), 0.8, SOFT),
        ("FONT", (0, -1), (-1, -1), BOLD, 10),
    ]
    widths = [_WIDTH - 97 * mm, 28 * mm, 29 * mm, 13 * mm, 27 * mm]
    return Table(rows, widths, style=style, repeatRows=1, spaceBefore=3 * mm, spaceAfter=2 * mm)


def _payment(document: Document) -> Flowable:
    paragraphs = [_text("<b>Zahlung</b>")]
    if document.balance_eur != document.total_eur:
        both = f" ({document.reference})" if document.reference else ""
        paragraphs.append(_text(f"Wir verrechnen Ihre Rechnung und Ihre Gutschrift{both} miteinander."))
    paragraphs.append(_text(markup(wording.settlement(document))))
    if code := pictures.payment_code(document):
        if document.balance_eur < 0:
            purpose = "Der QR-Code ist für die Überweisung der Gemeinschaft an Sie."
        elif document.way is PaymentWay.DEBIT:
            purpose = "Den QR-Code brauchen Sie nur, falls die Lastschrift nicht eingelöst wird."
        else:
            purpose = "Mit dem QR-Code füllt Ihre Banking-App die Überweisung aus."
        paragraphs.append(_text(purpose, "small"))
    style = [
        ("VALIGN", (0, 0), (-1, -1), "MIDDLE"),
        ("BOX", (0, 0), (-1, -1), 0.4, GREY),
        ("FONT", (0, 0), (-1, -1), REGULAR),
    ]
    code_width = pictures.QR_SIZE + 12
    return Table(
        [[paragraphs, code or ""]], [_WIDTH - code_width, code_width], style=style, spaceBefore=3 * mm
    )


def _energy(document: Document) -> list[Flowable]:
    """The chart, and what the member has saved."""
    shared_kwh, grid_kwh = (
        sum(getattr(bar, name) for bar in document.bars) for name in ("shared_kwh", "grid_kwh")
    )
    sentences, parts = [], []
    if shared_kwh + grid_kwh:
        percent = round(100 * shared_kwh / (shared_kwh + grid_kwh))
        if document.kind is DocumentKind.INVOICE:
            legend = "aus der Gemeinschaft", "von Ihrem Lieferanten"
            sentences.append(f"{percent} % Ihres Verbrauchs kamen aus der Gemeinschaft.")
        else:
            legend = "an die Gemeinschaft", "an Ihren Abnehmer"
            sentences.append(f"{percent} % Ihrer Einspeisung gingen an die Gemeinschaft.")
        parts.append(pictures.chart(document.bars, legend, _WIDTH))
    if (saving_eur := document.saving_eur) is not None:
        word = "Ihre Ersparnis" if saving_eur >= 0 else "Ihre Mehrkosten"
        sentences.append(
            f"<b>{word} gegenüber Ihrem Lieferanten: {euros(abs(saving_eur))}</b>, für alle Ihre Zählpunkte."
        )
    if document.reduction_eur:
        start = "Darin enthalten:" if saving_eur is not None else "Ihre Ersparnis:"
        sentences.append(f"{start} Ihre Netzrechnung sinkt um {euros(document.reduction_eur)}.")
    if document.unreliable:
        sentences.append(
            f"Für {document.unreliable} Viertelstunden fehlen Messwerte, oder sie sind vorläufig."
        )
    return (
        [KeepTogether([_text("Ihr Strom in diesem Zeitraum", "heading"), _text(" ".join(sentences)), *parts])]
        if sentences
        else []
    )


def _footer(document: Document) -> str:
    issuer = document.issuer
    bank = [
        f"IBAN {wording.grouped(issuer.iban)}" if issuer.iban else None,
        issuer.bic and f"BIC {issuer.bic}",
    ]
    return markup(" · ".join(filter(None, (issuer.name, *bank, issuer.footer))))


def render(documents: Sequence[Document]) -> bytes:
    """Each document begins a new page. The same documents give the same bytes."""

    def draw_footer(canvas: Any, _template: object) -> None:
        footer = _text(f"{_footer(documents[0])} · Seite {canvas.getPageNumber()}", "small")
        footer.wrapOn(canvas, _WIDTH, _MARGIN)
        footer.drawOn(canvas, _MARGIN + 6, 9 * mm)

    with _one_at_a_time:
        fonts.load()
        story: list[Flowable] = []
        for document in documents:
            story += [PageBreak()] if story else []
            story += [*_head(document), *_introduction(document), _amounts(document)]
            story += [
                *(_text(markup(note)) for note in document.notes),
                _payment(document),
                *_energy(document),
            ]
        content, title = BytesIO(), " ".join(f"{wording.title(one)} {one.number}" for one in documents)
        margins = {
            "leftMargin": _MARGIN,
            "rightMargin": _MARGIN,
            "topMargin": 13 * mm,
            "bottomMargin": _MARGIN,
        }
        file = SimpleDocTemplate(
            content,
            pagesize=A4,
            title=title,
            author=documents[0].issuer.name,
            lang="de",
            invariant=True,
            initialFontName=REGULAR,
            **margins,
        )
        file.build(story, onFirstPage=draw_footer, onLaterPages=draw_footer)
        return content.getvalue()

"""A manager's own sheet of members, whose columns are found by the meaning of their headers."""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import date

from app.formats.cells import fold, place, refuse_broken, shown, text_of
from app.formats.dates import parse_day
from app.formats.limits import guarded, in_sheet
from app.formats.model import UnreadableFile
from app.formats.sheets import Sheet, open_sheets
from app.formats.vocabulary import AUSTRIAN_ID, point_id_of
from app.messages import Message

MAX_MEMBER_ROWS = 50_000
_SEARCHED_ROWS = 30
# They match a whole header, folded and with letters and digits only. The first that matches decides.
_HEADERS = {
    "mandate_day": r"(sepa)?mandate?s?(datum|date|vom|erteilt(am)?|unterschrift|signed(on)?)"
    r"|datum(des)?(sepa)?mandats?",
    "mandate": r"(sepa)?(lastschrift)?mandate?s?(referenz|reference|ref|id|nr|nummer|number)?",
    "number": r"(mitglieds?|teilnehmer|kunden|member|customer)(nr|nummer|id|no|number)"
    r"|nr|nummer|id|no|number",
    "holder": r"kontoinhaber(in)?|accountholder",
    "title": r"titel(vor)?|title",
    "first_name": r"vorname|firstname|givenname|name1",
    "last_name": r"nachname|familienname|zuname|lastname|surname|familyname|name2",
    "company": r"firma|firmenname|company|organi[sz]ation|unternehmen",
    "name": r"(mitglieds?|teilnehmer|kunden?|member|voller|full)?name"
    r"|mitglied|teilnehmer(in)?|member|namefirma",
    "email": r"e?mail(adresse|address)?",
    "street": r"stra?ss?e(und)?(haus)?(nr|nummer)?|str|street(address)?",
    "house": r"haus(nr|nummer)|hnr|house(no|number)",
    "door": r"tur|top",
    "extra": r"adresszusatz|zusatz",
    "address": r"(rechnungs|post|wohn)?(anschrift|adresse)(zeile)?\d?|(postal|billing)?address(line)?\d?",
    "postcode": r"plz|postleitzahl|zip(code)?|post(al)?code",
    "town": r"(plz)?(wohn)?ort|stadt|city|town",
    "country": r"land|country",
    "iban": r"(konto|bank)?iban(nr|nummer)?",
    "bic": r"bic(swift)?|swift(bic)?",
    "vat_id": r"uid(nr|nummer)?|ust(id(nr|nummer)?|nr)"
    r"|umsatzsteur(id|nr|nummer|identifikationsnummer)|vat(id|no|number)",
    "tax_number": r"steur(nr|nummer|id)|tax(id|no|number)",
    "vat_consumption": r"(ust|mwst|umsatzsteur|vat)(satz|rate)?(verbrauch|bezug|consumption)",
    "vat_generation": r"(ust|mwst|umsatzsteur|vat|steur|tax)"
    r"(satz|rate|art|status|behandlung|treatment|regelung)?"
    r"(erzeugung|einspeisung|lieferung|generation)?|besteurung",
    "group": r"tarif(gruppe|name)?|tariff(group)?",
    "points": r"(verbrauchs?|bezugs?|erzeugungs?|einspeise)?"
    r"(z.{0,2}hlpunkte?s?|zp|zpn|meteringpoints?|malo|marktlokation)"
    r"(nr|nummern?|id|bezeichnung)?(verbrauch|bezug|erzeugung|einspeisung|consumption|generation)?\d?",
}
_PERSONAL = {"iban", "email", "street", "address", "postcode", "mandate"}
_NAMING = {"number", "name", "last_name", "first_name", "company"}


@dataclass(frozen=True)
class MemberRow:
    row: int
    texts: dict[str, str]  # by meaning, without the empty ones; `name` and `address` are put together
    places: dict[str, str]  # of their cells, for messages
    mandate_day: date | None = None
    point_ids: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class MemberSheet:
    rows: list[MemberRow]
    used_headers: list[str]
    unused_headers: list[str]


def _meanings(row: list[object]) -> dict[str, list[int]]:
    """The columns of each meaning, if the row is taken for the header."""
    found: dict[str, list[int]] = defaultdict(list)
    previous = None
    for index, cell in enumerate(row[:200]):
        key = re.sub(r"[^a-z0-9]", "", re.sub(r"\(.*?\)", "", fold(cell)))
        meaning = next(
            (name for name, pattern in _HEADERS.items() if key and re.fullmatch(pattern, key)), None
        )
        if previous == "street" and key in ("nr", "nummer", "no"):
            meaning = "house"
        if previous := meaning:
            found[meaning].append(index)
    return dict(found)


def _header(sheet: Sheet) -> tuple[int, dict[str, list[int]]] | None:
    """The index and the meanings of the row that names the most."""
    candidates = [(index, _meanings(row)) for index, row in enumerate(sheet.rows[:_SEARCHED_ROWS])]
    usable = [one for one in candidates if len(one[1]) >= 2 and not _NAMING.isdisjoint(one[1])]
    return max(usable, key=lambda one: len(one[1]), default=None)


def is_member_sheet(sheets: list[Sheet]) -> bool:
    """A portal's export can name its customer too, but it has quarter hours."""
    for sheet in sheets:
        if any(re.search(r"\d:[14]5\b", text_of(cell)) for row in sheet.rows[:200] for cell in row[:40]):
            return False
    return any((found := _header(sheet)) and not _PERSONAL.isdisjoint(found[1]) for sheet in sheets)


def _joined(parts: dict[str, str], *meanings: str, between: str = " ") -> str:
    return between.join(parts[meaning] for meaning in meanings if parts.get(meaning))


def _name_and_address(parts: dict[str, str]) -> dict[str, str]:
    person = _joined(parts, "title", "first_name", "name", "last_name")
    if len(parts.get("postcode", "")) == 4 and fold(parts.get("country", "")) in ("de", "d", "deutschland"):
        parts = parts | {"postcode": "0" + parts["postcode"]}  # a spreadsheet has dropped the zero
    street = "/".join(filter(None, (_joined(parts, "street", "house"), parts.get("door"))))
    lines = [
        person if parts.get("company") else "",
        parts.get("extra", ""),
        *re.split(r"\s*[\r\n]+\s*", parts.get("address", "")),
        street,
        _joined(parts, "postcode", "town"),
    ]
    address = "\n".join(filter(None, [*lines, parts.get("country")])) if any(lines[1:]) else ""
    return {"name": parts.get("company") or person, "address": address}


def _point_ids(text: str) -> list[str]:
    if len(austrian := AUSTRIAN_ID.findall(text)) > 1:
        return [one.upper() for one in austrian]
    return [id_ for part in re.split(r"[\n\r,;|]", text) if (id_ := point_id_of(part))]


def _as_written(cell: object) -> str:
    """`text_of` makes a minus sign of a dash, which would change a name."""
    return cell.strip() if isinstance(cell, str) and " " in cell.strip() and "–" in cell else text_of(cell)


def _without_number_format(text: str, *, has_groups: bool) -> str:
    """A spreadsheet can save 8010 as 8010.0 or as 8.010."""
    if has_groups and re.fullmatch(r"\d\d?[ .,']\d{3}", text):
        return re.sub(r"\D", "", text)
    return text[:-2] if re.fullmatch(r"\d+[.,]0", text) else text


def _read_row(number: int, row: list[object], meanings: dict[str, list[int]]) -> MemberRow:
    parts, places = {}, {}
    for meaning, indices in meanings.items():
        for index in indices:
            refuse_broken(row[index], place(number, index + 1))
        texts = [_as_written(row[index]) for index in indices if text_of(row[index]) not in ("", "-")]
        places[meaning] = place(number, indices[0] + 1)
        if texts:
            parts[meaning] = (
                "\n".join(texts) if meaning in ("address", "points") else " ".join(texts[0].split())
            )
    for meaning in parts.keys() & {"postcode", "number"}:
        parts[meaning] = _without_number_format(parts[meaning], has_groups=meaning == "postcode")
    day = None
    if "mandate_day" in parts and not (day := parse_day(row[meanings["mandate_day"][0]])):
        raise UnreadableFile(
            Message("cell-not-a-date", value=shown(parts["mandate_day"])).at(places["mandate_day"])
        )
    whole = parts | _name_and_address(parts) | {"tax_id": parts.get("vat_id") or parts.get("tax_number", "")}
    filled = {meaning: text for meaning, text in whole.items() if text}
    return MemberRow(number, filled, places, day, _point_ids(parts.get("points", "")))


def read_members(content: bytes) -> MemberSheet:
    """Of a workbook, the sheet whose header names the most. Raises `UnreadableFile`, and nothing else."""
    with guarded(content):
        headed = [(sheet, found) for sheet in open_sheets(content) if (found := _header(sheet))]
        if not headed:
            raise UnreadableFile(Message("no-member-header"))
        sheet, (top, meanings) = max(headed, key=lambda one: len(one[1][1]))
        if len(sheet.rows) > MAX_MEMBER_ROWS:
            raise UnreadableFile(Message("too-many-member-rows", most=MAX_MEMBER_ROWS))
        header, rows = sheet.rows[top], []
        with in_sheet(sheet.name):
            for number, row in enumerate(sheet.rows[top + 1 :], top + 2):
                # A lone cell is a note or a sum, unless it is one more point of the member above.
                is_filled = sum(bool(text_of(cell)) for cell in row) > 1
                if row != header and (
                    (read := _read_row(number, row, meanings)).point_ids or (is_filled and read.texts)
                ):
                    rows.append(read)
        used = {index for indices in meanings.values() for index in indices}
        titles = [(index, text_of(cell)[:100]) for index, cell in enumerate(header) if text_of(cell)]
        return MemberSheet(
            rows,
            used_headers=[title for index, title in titles if index in used],
            unused_headers=[title for index, title in titles if index not in used],
        )

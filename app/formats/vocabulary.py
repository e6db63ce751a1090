"""The words of meter files, and what they mean. A new portal needs a word here at most.

The patterns match folded text (`cells.fold`): lower case, with `a` for `ä` and `ae`.
"""

import re
from enum import Enum, auto

from app.formats.cells import fold, text_of
from app.formats.model import Direction, Quality


class Role(Enum):
    DATE = auto()
    CLOCK = auto()
    POINT = auto()
    UNIT = auto()
    INTERVAL = auto()
    QUALITY = auto()
    SUBSTITUTE = auto()  # a flag, or the value that stands in for a missing one
    KIND = auto()  # a direction or an OBIS code in each row
    PRICE = auto()
    SHARED = auto()  # a result of sharing, which is no input
    REGISTER = auto()
    OTHER = auto()
    VALUE = auto()


# The first that matches a header decides; a header that none matches may hold values.
ROLES = [
    (role, re.compile(pattern))
    for role, pattern in (
        (Role.VALUE, r"^gesamtverbrauch lt|^gesamte gemeinschaftliche erz"),
        (Role.QUALITY, r"status|qualit|gute\b|^mm$|messmethode|\bval\b.*\best\b|wert(art|typ)|kennzeichen"),
        (Role.SUBSTITUTE, r"^ersatzwert|^substitute|^estimated$"),
        (Role.UNIT, r"einheit$|^units?$|^uom$"),
        (Role.INTERVAL, r"^(mess|metering ?)?intervall?$|^auflosung$|^resolution$|^granularit"),
        (
            Role.PRICE,
            r"preis(e|zone)?\b|prices?\b|preis(eur|ct)|\b(eur|euro|ct|cent) ?(/|pro|per|je)? ?[km]wh",
        ),
        (Role.REGISTER, r"z.?hlerstand|meter reading|^register"),
        (Role.VALUE, r"\b[12]\.9\.0 ?g\.01\b"),
        (Role.SHARED, r"\b[12]\.9\.0 ?(g\.0\d|p\.01t)"),
        (Role.KIND, r"(?<!ein)richtung|direction|^obis|^kennzahl|^meter ?code$|^(typ|type|art|messart)$"),
        (
            Role.POINT,
            r"^(z.{0,2}hlpunkt|zp|zpn|zpb|messpunkt|(markt|mess)lokation|m[ae]lo|meter(ing)? ?point|point)"
            r"[ -]*(id|nummer|nr\.?|bezeichnung|number)?$|^meter ?id$|^(teilnehmer|mitglied|member) ?id$",
        ),
        (
            Role.SHARED,
            r"rest-?(netz|verbrauch|bezug|ubersch|einspeis)|(\b|eigen|ab)deckung|\banteil|teilnahmefaktor"
            r"|gemeinschaft(liche|suberschuss|snutzung|santeil|\b)|\b(eeg|beg)\b",
        ),
        (
            Role.OTHER,
            r"(nummer|\bnr\.?|konto|\bid)$|blind|k?varh?\b|temperatur|spannung|kosten|betrag|vorjahr|\beur\b|%"
            r"|zeitumstellung|kumul|tages(summe|wert|verbrauch)|daily"
            r"|^(tarif|anlage|zahler|meter|name|kunde|index|#|jahr|monat|tag|wochentag"
            r"|stunde|kw ?nr|plz|kommentar|bemerkung|unnamed.*)$",
        ),
    )
]
# Columns that tell a long table's series apart where it has no column of metering points.
FALLBACK_POINT = re.compile(r"^(id|meter|zahler(nummer)?|anlage(nnummer)?|name|mitglied|teilnehmer|member)$")

TIME = re.compile(
    r"datum|zeit(?!umstellung|zone)|date|time(?! ?zone)|begin|start|\bende?\b|period|interval"
    r"|\b(von|bis|from|to|tag|day|mtu)\b"
)
END = re.compile(r"\b(bis|to|until)\b|\bend|ende?\b|messzeitpunkt|ablesezeitpunkt|zeitstempel string")
START = re.compile(r"\b(von|from|ab)\b|begin|start")
UTC_TIME = re.compile(r"\b(utc|gmt)\b(?! ?[-+])")
CENTRAL_EUROPEAN_TIME = re.compile(r"\b(cet/cest|mez/mesz)\b")
DAY_FIRST = re.compile(r"^mtu\b|\b(dd/mm|tt/mm)\b")  # ENTSO-E's market time unit, or a stated pattern
# Beside results of sharing, this marks the measured column among those of one direction.
WHOLE = re.compile(r"gesamt|gemessen|total|lt\.? messung")
# A value column whose header shows that the plain `Datum` beside it is the interval's end.
ENDS_BY_VALUE = re.compile(r"^at0051\w{27} ab \d")
SUM_ROW = re.compile(r"summe|gesamt|total|\bsum\b|mittel|durchschnitt|average|\bm(in|ax)(imum|imal)?\b")
SUM_COLUMN = re.compile(r"(summe|gesamt|total|sum)\W*(in )?([km]?wh?)?\W*")
COARSE = re.compile(r"d|h|m|p1d|pt1h|pt60m|60( ?min.*)?|(tag|stund|monat|day|daily|hour|month).*")
TARIFF_PART = re.compile(r"hochtarif|niedertarif|\b[hn]t\b|\b[12]\.8\.[12]\b")
POWER = re.compile(r"leistung|power")
ENERGY = re.compile(r"wert|value|energ|menge|arbeit|lastgang|vorschub|\bdaten\b")
NO = re.compile(r"|-|0([.,]0*)?|nein|no|false|falsch")
# Words that say what a column holds, and so are no name of a metering point.
_FILLERS = re.compile(
    r"\b(in|der|strom|netz|wirk|gesamt|total|einheitstarif|gemessen\w*|mittlere|lt|messung)\b"
)

_DIRECTIONS = re.compile(
    r"(verbrauch|bezug|consum|\bimport|\bload\b|entnahme|\b1\.(?:8|9|10|29)\.\d)"
    r"|einspeis|erzeug(?!t\b)|generat(?!ed\b)|produ[ck]tion|feed.?in"
    r"|\bexport\b|uberschuss|rucklieferung|\b2\.(?:8|9|10|29)\.\d"
)
_QUALITIES = [
    (quality, re.compile(pattern))
    for quality, pattern in (
        (Quality.PROVISIONAL, r"\bl3\b|vorlaufig|provisional|unplausibel|gestort"),
        (Quality.SUBSTITUTE, r"\bl2\b"),
        (Quality.MEASURED, r"\bl1\b"),
        (Quality.MISSING, r"fehl(t|end)|kein(e daten| wert| messwert)|missing|ungultig|nicht gultig|invalid"),
        (Quality.SUBSTITUTE, r"ersatz|\best\b|estim|geschatzt|rechnerisch|[be]rechnet|interpol|substit"),
    )
]
KWH_PER_UNIT = {"kwh": 1.0, "wh": 0.001, "mwh": 1000.0, "kw": 0.25, "kwt": 0.25, "w": 0.00025, "mw": 250.0}
_UNIT = re.compile(r"(?<![a-z/])([km]?wh|[km]w|kwt)\b|(?:^|[(\[]|\bin |leistung |power )(w)(?:$|[)\]])")
_CAMEL_UNIT = re.compile(r"(?<=[a-z]{3})(?=Kwh$|KWh$|kWh$|Kw$)")
AUSTRIAN_ID = re.compile(r"(?<![A-Z0-9])AT[0-9X*]{6}[A-Z0-9*]{25}(?![A-Z0-9])", re.IGNORECASE)
_MASKED = re.compile(r"[A-Z]{0,2}\d*[X*]{5}[\dX*]*|AT[\dX*]*[X*]{5}[\dX*]*", re.IGNORECASE)

# The columns of an EDA report: the start of the label, the code, and the field of `ReportPoint`.
EDA_COLUMNS = (
    ("Gesamtverbrauch lt. Messung", "1.9.0 G.01", Direction.CONSUMPTION, "measured_kwh"),
    ("Verbrauch lt. Messung entsprechend", "1.9.0 G.01T", Direction.CONSUMPTION, "factored_kwh"),
    ("Anteil gemeinschaftliche Erzeugung", "2.9.0 G.02", Direction.CONSUMPTION, "share_kwh"),
    ("Eigendeckung gemeinschaftliche Erzeugung", "2.9.0 G.03", Direction.CONSUMPTION, "cover_kwh"),
    ("Eigendeckung aus erneuerbarer Energie", "2.9.0 G.03R", Direction.CONSUMPTION, "renewable_cover_kwh"),
    ("Gesamte gemeinschaftliche Erzeugung", "2.9.0 G.01", Direction.GENERATION, "measured_kwh"),
    ("Erzeugung lt. Messung entsprechend", "2.9.0 G.01T", Direction.GENERATION, "factored_kwh"),
    ("Gesamt/Überschusserzeugung", "2.9.0 P.01", Direction.GENERATION, "earlier_surplus_kwh"),
    ("Restüberschuss bei EG", "2.9.0 P.01T", Direction.GENERATION, "surplus_kwh"),
)
_OBIS = re.compile(r"(?<![\d.])(\d{1,2})\.(\d{1,2})\.\d(?![\d.])(?:\*\d+)? ?([gp]\.\d\d[a-z]?)?")


def role_of(header: str) -> Role | None:
    """What stands before a metering point's id is a name of the user's choosing, and says nothing."""
    words = fold(AUSTRIAN_ID.split(header)[-1])
    return next((role for role, pattern in ROLES if pattern.search(words)), None)


def direction_of(cell: object) -> Direction | None:
    """By the last word that names one, as names stand first. A remark in brackets counts last."""
    words = fold(cell)
    found = list(_DIRECTIONS.finditer(re.sub(r"\(.*?\)", "", words))) or list(_DIRECTIONS.finditer(words))
    if not found:
        return Direction.GENERATION if re.search(r"\bpv\b", words) else None
    return Direction.CONSUMPTION if found[-1][1] else Direction.GENERATION


def direction_in_title(text: str) -> Direction | None:
    """Over a table, `Export` is what the portal did, and no feed-in."""
    return direction_of(re.sub(r"(?i)(ex|im)port", "", text))


def unit_in_title(text: str) -> str | None:
    """Neither `Anschluss 4 kW` nor the week `KW 12` names the values' unit."""
    return None if re.search(r"\d ?[km]?w|\bkw ?\d", fold(text)) else unit_of(text)


def unit_of(cell: object) -> str | None:
    """A key of `KWH_PER_UNIT`."""
    words = fold(_CAMEL_UNIT.sub(" ", text_of(cell)))
    found = _UNIT.findall(re.sub(r"\b([km]) ?w ?(h?)\b", r"\1w\2", words))
    return "".join(found[-1]) if found else None


def quality_of(cell: object) -> Quality:
    words = fold(cell)
    return next((quality for quality, pattern in _QUALITIES if pattern.search(words)), Quality.MEASURED)


def point_id_of(cell: object) -> str | None:
    """None for a masked id. An Austrian one is upper-cased and loses its spaces; any other stays as it is."""
    text = text_of(cell)
    compact = re.sub(r"[ .]", "", text).upper()
    if not text or _MASKED.fullmatch(compact):
        return None
    if re.fullmatch(r"AT[A-Z0-9]{31}", compact):
        return compact
    if match := AUSTRIAN_ID.search(text):  # with a name beside it
        return point_id_of(match[0]) if "*" not in match[0] else None
    return " ".join("".join(letter if letter.isprintable() else " " for letter in text).split()) or None


def name_in(header: str) -> str | None:
    """The header without its unit, if it says more than what the column holds."""
    rest = re.sub(r"\(.*?\)|\[.*?\]", " ", _OBIS.sub(" ", fold(header)))
    words = [
        word
        for word in re.findall(r"\w+", _FILLERS.sub(" ", rest))
        if word not in KWH_PER_UNIT
        and not any(pattern.search(word) for pattern in (_DIRECTIONS, ENERGY, POWER, TARIFF_PART))
    ]
    name = re.sub(r"(?i)[ _]*([(\[](in )?[km]?wh?[)\]]|[ _](in )?[km]?wh?)$", "", header)
    return name if words else None


def measured_codes(codes: set[str]) -> set[str]:
    """Those of one point's OBIS codes that stand for measured active energy.

    In a community G.01 is what was measured and P.01 what is left; outside of one, P.01 is measured.
    """
    parsed = {code: match for code in codes if (match := _OBIS.search(fold(code)))}
    shared = any((match[3] or "").startswith("g") for match in parsed.values())
    return {
        code
        for code, match in parsed.items()
        if match[1] in ("1", "2")
        and match[2] in ("8", "9", "10", "29")
        and match[3] in (("g.01",) if shared else (None, "p.01"))
    }


def has_community_code(header: str) -> bool:
    """Such as `1-1:2.9.0 G.01` or `… P.01`."""
    return any(match[3] for match in _OBIS.finditer(fold(header)))


def is_code(cell: object) -> bool:
    return bool(_OBIS.search(fold(cell)))

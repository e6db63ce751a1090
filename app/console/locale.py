"""The two languages, and how each writes and reads numbers and times."""

import re
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

from app.amounts import rounded
from app.console.words import WORDS
from app.messages import catalogue, preferred_language

LANGUAGES, preferred = catalogue.LANGUAGES, preferred_language
Number = float | Decimal | str | None
_PLAIN = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '’])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?", re.ASCII)  # noqa: RUF001


@dataclass(frozen=True)
class Locale:
    language: str
    zone: ZoneInfo

    def t(self, english: str, german: str) -> str:
        return german if self.language == "de" else english

    def word(self, key: object) -> str:
        """A status, a reason or another of the API's fixed words."""
        return self.t(*WORDS.get(str(key), (str(key),) * 2))

    def number(self, value: Number, digits: int = 0, most: int | None = None) -> str:
        """With `most`, up to so many decimals, as far as they are not 0."""
        if value is None or not (exact := Decimal(str(value))).is_finite():
            return "–"
        most = digits if most is None else most
        text = f"{rounded(exact, most):,.{most}f}"
        whole, _, decimals = text.replace("-", "−").partition(".")
        decimals = decimals[:digits] + decimals[digits:].rstrip("0")
        group, mark = self.t(",", "."), self.t(".", ",")
        return whole.replace(",", group) + (mark + decimals if decimals else "")

    def typed(self, value: Number, most: int = 6) -> str:
        """For a form's field: without groups."""
        return (
            ""
            if value is None
            else self.number(value, 0, most).replace(self.t(",", "."), "").replace("−", "-")
        )

    def kilo(self, value: float | None) -> str:
        """W as kW, or var as kvar."""
        return self.number(value and Decimal(str(value)) / 1000, 1, 3)

    def eur(self, value: Number) -> str:
        return self.number(value, 2)

    def per_mega(self, price: Decimal | None) -> str:
        """EUR/Wh as EUR/MWh, or EUR/W as EUR/MW."""
        return self.number(price and price * 10**6, 2, 4)

    def day(self, day: date) -> str:
        local = day.astimezone(self.zone) if isinstance(day, datetime) else day
        return local.strftime(self.t("%Y-%m-%d", "%d.%m.%Y"))

    def clock(self, moment: datetime, seconds: bool = False) -> str:
        """In the autumn's double hour, with its zone."""
        local = moment.astimezone(self.zone)
        text = f"{local:%H:%M:%S}" if seconds else f"{local:%H:%M}"
        occurs_twice = local.replace(fold=1 - local.fold).utcoffset() != local.utcoffset()
        return f"{text} {local:%Z}" if occurs_twice else text

    def time(self, moment: datetime | None, seconds: bool = False) -> str:
        return f"{self.day(moment)} {self.clock(moment, seconds)}" if moment else "–"

    def span(self, start: datetime, end: datetime) -> str:
        seconds = bool(start.second or end.second)
        last = self.clock(end, seconds) if self.day(start) == self.day(end) else self.time(end, seconds)
        return f"{self.time(start, seconds)}–{last}"

    def duration(self, length: timedelta) -> str:
        hours, minutes = divmod(max(length // timedelta(minutes=1), 0), 60)
        return f"{hours} h {minutes} min" if hours else f"{minutes or '< 1'} min"

    def read_number(self, text: str) -> Decimal:
        """A decimal comma or point, in either language. Raises a `ValueError` that says what is wrong."""
        text = re.sub(r"\s", " ", text.strip()).replace("−", "-")
        plain, grouped = _PLAIN.fullmatch(text), _GROUPED.fullmatch(text)
        if len(text) > 30 or not (plain or grouped):
            raise ValueError(self.t("Enter a number, such as 12.5.", "Bitte eine Zahl eingeben, etwa 12,5."))
        if plain and grouped and grouped[1] != self.t(".", ","):
            meanings = text.replace(grouped[1], ""), text.replace(grouped[1], self.t(".", ","))
            raise ValueError(
                self.t(
                    "Write {} or {}: it can mean both.", "Bitte {} oder {} schreiben: es kann beides heißen."
                ).format(*meanings)
            )
        return Decimal((text.replace(grouped[1], "") if grouped and not plain else text).replace(",", "."))

"""Runs over stored data, what-if comparisons and suggestions."""

from typing import Literal
from zoneinfo import ZoneInfo

from pydantic import Field

from app.community.engine.keys import Distribution
from app.community.model import Resolution
from app.community.schemas.allocation import ProcedureIn, ProcedureOut
from app.community.schemas.common import (
    EXAMPLE_POINT,
    MAX_POINTS,
    Day,
    Days,
    Factor,
    Kwh,
    KwhSeries,
    PointId,
    Priority,
)
from app.core.wire import In, Name, Out, Percent, SpanOut, Time, Uuid, example
from app.formats.model import Direction
from app.formats.output import Table, table_of

_JUNE = {"von": "2026-06-01", "bis": "2026-06-30"}


class RunIn(Days, ProcedureIn):
    """`reihenfolge` holds the communities' names."""

    model_config = example(_JUNE | {"aufloesung": "TAG"})

    resolution: Resolution = Field(Resolution.MONTH, alias="aufloesung")
    member_id: Name | None = Field(
        None, alias="mitgliedId", description="Show only this member beside the total"
    )


class Totals(Out):
    """Counted while a point takes part. Consumption is own cover, other communities' cover and grid draw."""

    consumption_kwh: Kwh = Field(alias="verbrauchKwh")
    share_kwh: Kwh = Field(alias="anteilKwh")
    cover_kwh: Kwh = Field(alias="eigendeckungKwh")
    renewable_cover_kwh: Kwh = Field(alias="eigendeckungErneuerbarKwh")
    grid_draw_kwh: Kwh = Field(alias="restnetzbezugKwh", description="kWh left after all your communities")
    generation_kwh: Kwh = Field(alias="erzeugungKwh")
    delivered_kwh: Kwh = Field(alias="lieferungKwh")
    surplus_kwh: Kwh = Field(alias="ueberschussKwh", description="kWh left after all your communities")
    missing: int = Field(alias="fehlend", description="Quarter hours of its points without a value")
    provisional: int = Field(alias="vorlaeufig", description="Values of quality L3")
    self_sufficiency_percent: float | None = Field(
        None, alias="autarkieProzent", description="Cover ÷ consumption"
    )
    self_consumption_percent: float | None = Field(
        None, alias="eigenverbrauchProzent", description="Delivery ÷ generation"
    )


class Course(Out):
    """The same per entry of `startzeiten`. Energies are null where no point has a value."""

    consumption_kwh: KwhSeries | None = Field(None, alias="verbrauchKwh")
    share_kwh: KwhSeries | None = Field(None, alias="anteilKwh")
    cover_kwh: KwhSeries | None = Field(None, alias="eigendeckungKwh")
    renewable_cover_kwh: KwhSeries | None = Field(None, alias="eigendeckungErneuerbarKwh")
    grid_draw_kwh: KwhSeries | None = Field(None, alias="restnetzbezugKwh")
    generation_kwh: KwhSeries | None = Field(None, alias="erzeugungKwh")
    delivered_kwh: KwhSeries | None = Field(None, alias="lieferungKwh")
    surplus_kwh: KwhSeries | None = Field(None, alias="ueberschussKwh")
    missing: list[int] = Field(alias="fehlend")
    provisional: list[int] = Field(alias="vorlaeufig")
    self_sufficiency_percent: KwhSeries | None = Field(None, alias="autarkieProzent")
    self_consumption_percent: KwhSeries | None = Field(None, alias="eigenverbrauchProzent")


class BalanceOut(Totals):
    member_id: str | None = Field(None, alias="mitgliedId", description="Absent in the total", examples=["1"])
    name: str | None = Field(None, examples=["Haus 1"])
    course: Course | None = Field(None, alias="verlauf")


class PeriodOut(SpanOut):
    community_id: Uuid = Field(alias="gemeinschaftUuid")
    first_day: Day = Field(alias="von")
    last_day: Day = Field(alias="bis")


class _BalancesOut(ProcedureOut):
    total: BalanceOut = Field(alias="gesamt")
    members: list[BalanceOut] = Field(alias="mitglieder")


def _sums(name: str, balances: list[BalanceOut], zone: ZoneInfo) -> Table:
    table = table_of(name, Totals, balances, zone)
    rows = ([b.member_id or "GESAMT", b.name, *row] for b, row in zip(balances, table.rows, strict=True))
    return Table(name, ["mitgliedId", "name", *table.header], rows)


class RunOut(_BalancesOut, PeriodOut):
    resolution: Resolution = Field(alias="aufloesung")
    starts: list[Time] = Field(
        alias="startzeiten", description="Of each quarter hour, local day or local month"
    )

    def tables(self, zone: ZoneInfo) -> list[Table]:
        balances, times = (
            [self.total, *self.members],
            [start.astimezone(zone).isoformat() for start in self.starts],
        )
        empty = [None] * len(times)
        rows = (
            (balance.member_id or "GESAMT", *row)
            for balance in balances
            for row in zip(times, *(values or empty for _, values in balance.course or ()), strict=True)
        )
        titles = [str(field.alias) for field in Course.model_fields.values()]
        return [
            Table("Verlauf", ["mitgliedId", "startzeit", *titles], rows),
            _sums("Summen", balances, zone),
            Table("Hinweise", ["warnung"], zip(self.warnings)),
        ]


class TermsIn(In):
    """Other terms for a point, over the whole period. What is left out stays."""

    community_id: Uuid | None = Field(None, alias="gemeinschaftUuid", description="By default this community")
    point_id: PointId = Field(alias="zaehlpunktId")
    direction: Direction | None = Field(None, alias="richtung", description="If the point has both")
    factor_percent: Factor | None = Field(None, alias="teilnahmefaktorProzent")
    key_percent: Percent | None = Field(None, alias="anteilProzent")
    priority: Priority | None = Field(None, alias="prioritaet")


class VariantIn(ProcedureIn):
    name: Name | None = None
    distribution: Distribution | None = Field(None, alias="verteilung")
    terms: list[TermsIn] = Field([], alias="teilnahmen", max_length=MAX_POINTS)


class ComparisonIn(Days):
    model_config = example(_JUNE | {"varianten": [{"name": "static", "verteilung": "STATISCH"}]})

    variants: list[VariantIn] = Field(alias="varianten", min_length=1, max_length=10)


class VariantOut(_BalancesOut):
    name: str = Field(examples=["IST"])
    distribution: Distribution = Field(alias="verteilung")
    shared_everywhere_kwh: Kwh = Field(
        alias="geteiltAlleGemeinschaftenKwh",
        description="kWh, with your communities that share points with it",
    )
    gain_kwh: Kwh = Field(
        alias="mehrEigendeckungKwh", description="kWh of own cover, against the stored terms"
    )


class ComparisonOut(PeriodOut):
    variants: list[VariantOut] = Field(
        alias="varianten", description="The first, `IST`, has the stored terms"
    )

    def tables(self, zone: ZoneInfo) -> list[Table]:
        parts = [(v.name, _sums("Vergleich", [v.total, *v.members], zone)) for v in self.variants]
        rows = ([name, *row] for name, table in parts for row in table.rows)
        return [Table("Vergleich", ["variante", *parts[0][1].header], rows)]


class SuggestionIn(Days):
    model_config = example(_JUNE | {"ziel": "ANTEILE"})

    goal: Literal["ANTEILE", "FAKTOREN"] = Field(
        "ANTEILE", alias="ziel", description="Static keys, or factors"
    )


class SuggestedOut(Out):
    community_id: Uuid = Field(alias="gemeinschaftUuid")
    point_id: str = Field(alias="zaehlpunktId", examples=[EXAMPLE_POINT])
    direction: Direction = Field(alias="richtung")
    factor_percent: int | None = Field(None, alias="teilnahmefaktorProzent")
    key_percent: float | None = Field(
        None, alias="anteilProzent", description="Absent if equal parts share more", examples=[41.25]
    )


class SuggestionOut(ComparisonOut):
    """Its second variant, `VORSCHLAG`, applies the suggested terms."""

    terms: list[SuggestedOut] = Field(alias="teilnahmen")

"""A period's billing, with a statement per member. It is stored as written here."""

from collections.abc import Iterator
from typing import Literal
from zoneinfo import ZoneInfo

from pydantic import Field

from app.community.model import BillingStatus, Quantities
from app.community.schemas import tariffs
from app.community.schemas.common import EXAMPLE_POINT, Day, Days
from app.community.schemas.tariffs import Tariff
from app.core.coded import Text, Warned
from app.core.wire import In, Money, Out, Stamped, Time, Uuid, example, later_field
from app.formats.model import Direction
from app.formats.output import Table, table_of

LineKind = Literal[
    "EIGENDECKUNG",
    "LIEFERUNG",
    "BEZUG",
    "EINSPEISUNG",
    "ABZUG_NETZBEZUG",
    "ABZUG_NETZEINSPEISUNG",
    "RUNDUNG",
    "GRUNDGEBUEHR",
    "GEBUEHR",
    "UMSATZSTEUER",
]


class BillingIn(Days):
    """By default the days with values that are not billed yet; if there are none, the last billed ones."""

    model_config = example({"von": "2026-06-01", "bis": "2026-06-30", "tarif": tariffs.EXAMPLE})

    tariff: Tariff | None = Field(None, alias="tarif", description="By default the community's")
    quantities: Quantities | None = later_field(
        alias="mengen", description="By default `NETZBETREIBER`; in a correction, as in the corrected billing"
    )


class ClosingIn(In):
    model_config = example({"trotzLuecken": False})

    despite_gaps: bool = Field(False, alias="trotzLuecken", description="Although values are missing or L3")


class LineOut(Out):
    """Quantity × price, rounded half up to the cent, is the amount. A credit has a negative price."""

    kind: LineKind = Field(alias="art")
    point_id: str | None = Field(None, alias="zaehlpunktId", examples=[EXAMPLE_POINT])
    window: str | None = Field(None, alias="zeitfenster", examples=["10:00–16:00"])
    quantity: Money = Field(alias="menge", examples=["28.216"])
    unit: Literal["kWh", "Monat", "EUR"] = Field(alias="einheit")
    price_eur: Money = Field(
        alias="preisEuro", description="EUR per unit; a spot price's is the weighted mean"
    )
    amount_eur: Money = Field(alias="betragEuro", description="EUR")
    side: Direction | None = Field(None, alias="seite", description="Fees count as `VERBRAUCH`")
    vat_percent: Money | None = Field(
        None, alias="umsatzsteuerProzent", description="That is added to this line"
    )
    first_day: Day | None = Field(
        None, alias="gueltigAb", description="If the price changes within the period"
    )
    last_day: Day | None = Field(None, alias="gueltigBis")


_LINE_COLUMNS = ["kind", "point_id", "window", "quantity", "unit", "price_eur", "amount_eur"]
_FROM_OPERATOR = "kWh drawn and delivered that are billed as the grid operator has allocated them"
_FROM_US = "kWh drawn and delivered that are billed by the platform's own allocation"


class StatementOut(Out):
    """A positive total is what the member pays."""

    member_id: str = Field(alias="mitgliedId", examples=["1"])
    name: str | None = Field(None, examples=["Haus 1"])
    address: str | None = Field(None, alias="anschrift")
    net_eur: Money = Field(alias="nettoEuro")
    vat_eur: Money = Field(alias="umsatzsteuerEuro")
    total_eur: Money = Field(alias="summeEuro", description="EUR: the sum of the lines")
    billed_eur: Money | None = Field(None, alias="bereitsAbgerechnetEuro", description="In a correction")
    difference_eur: Money | None = Field(
        None, alias="differenzEuro", description="In a correction: what is due"
    )
    reduction_eur: Money = Field(
        alias="netzentgeltErsparnisEuro", description="EUR off the grid operator's bill"
    )
    saving_eur: Money | None = Field(
        None,
        alias="ersparnisEuro",
        description="EUR against the supplier, with the grid fees; needs its prices",
    )
    missing: int = Field(alias="fehlend")
    provisional: int = Field(alias="vorlaeufig")
    lines: list[LineOut] = Field(alias="positionen")
    reported_kwh: Money | None = Field(None, alias="mengeNetzbetreiberKwh", description=_FROM_OPERATOR)
    own_kwh: Money | None = Field(None, alias="mengeEigeneKwh", description=_FROM_US)
    notes: list[str] | None = Field(
        None, alias="steuerhinweise", description="In German, as they are printed"
    )


class BillingSummary(Stamped):
    id: Uuid = Field(alias="abrechnungUuid")
    community_id: Uuid = Field(alias="gemeinschaftUuid")
    first_day: Day = Field(alias="von")
    last_day: Day = Field(alias="bis")
    status: BillingStatus


class BillingOut(BillingSummary, Warned):
    community_name: str = Field(alias="gemeinschaft", examples=["Sonnenhof"])
    closed_at: Time | None = Field(None, alias="abgeschlossen")
    corrects_id: Uuid | None = Field(
        None, alias="korrigiertAbrechnungUuid", description="The final one before it"
    )
    difference_eur: Money | None = Field(
        None, alias="differenzEuro", description="In a correction: what is due"
    )
    total_eur: Money = Field(alias="summeEuro", description="EUR: what members pay, less what they get")
    missing: int = Field(alias="fehlend", description="Quarter hours of its points without a value")
    provisional: int = Field(alias="vorlaeufig", description="Values of quality L3")
    warnings: list[Text] = Field(alias="warnungen", examples=[[]])
    tariff: Tariff | None = Field(None, alias="tarif")
    quantities: Quantities | None = Field(None, alias="mengen")
    reported_kwh: Money | None = Field(None, alias="mengeNetzbetreiberKwh", description=_FROM_OPERATOR)
    own_kwh: Money | None = Field(None, alias="mengeEigeneKwh", description=_FROM_US)
    document_count: int | None = Field(
        None, alias="anzahlBelege", description="Invoices and credit notes issued"
    )
    statements: list[StatementOut] = Field(alias="mitglieder")

    def _lines_table(self) -> Table:
        """A correction's rows begin with what is due from their member."""
        is_dated = any(line.first_day for statement in self.statements for line in statement.lines)
        columns = [*_LINE_COLUMNS, "first_day", "last_day"] if is_dated else _LINE_COLUMNS

        def rows() -> Iterator[list[object]]:
            for statement in self.statements:
                head: list[object] = [self.first_day, self.last_day, self.status.value]
                head += [statement.member_id, statement.name]
                lines = [[getattr(line, name) for name in columns] for line in statement.lines]
                if self.corrects_id:
                    head = ["KORREKTUR", statement.difference_eur, statement.billed_eur, *head]
                    lines = lines or [[None] * len(columns)]  # a member who has left gets its money back
                yield from ([*head, *line] for line in lines)

        titles = ["von", "bis", "status", "mitgliedId", "name"]
        if self.corrects_id:
            titles = ["abrechnungsart", "differenzEuro", "bereitsAbgerechnetEuro", *titles]
        return Table(
            "Positionen", [*titles, *(LineOut.model_fields[name].alias or name for name in columns)], rows()
        )

    def tables(self, zone: ZoneInfo) -> list[Table]:
        return [self._lines_table(), table_of("Mitglieder", StatementOut, self.statements, zone)]

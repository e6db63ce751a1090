"""The market's statements."""

from enum import StrEnum
from typing import Literal
from zoneinfo import ZoneInfo

from pydantic import Field

from app.core.coded import MessageOut
from app.core.wire import DownloadQuery, Moment, Money, SpanOut, Time, Uuid
from app.formats.output import Table, table_of
from app.market.schemas.common import Var, Watt

MAX_DAYS, MAX_LINES = 366, 50_000


class Standing(StrEnum):
    OPEN = "OFFEN"
    SETTLED = "ABGERECHNET"


class StatementQuery(DownloadQuery):
    start: Moment | None = Field(
        None, alias="startzeit", description="By default 31 days before `endzeit`, or before now"
    )
    end: Moment | None = Field(
        None, alias="endzeit", description=f"Exclusive; at most, and by default, {MAX_DAYS} days later"
    )
    cell_id: Uuid | None = Field(None, alias="netzzelleUuid", description="Only this cell's")
    bidder_id: Uuid | None = Field(
        None, alias="bieterUuid", description="Your own; a VNB then gets only what it earns as a neighbour"
    )
    version: int | None = Field(None, ge=1, description="An earlier one: as it stood until it was corrected")


class LineOut(SpanOut):
    """An awarded node bid, or the platform's fee for a cell. Payer and payee see the same figures."""

    kind: Literal["FIX", "FLEX", "PLATTFORMGEBUEHR"] = Field(alias="art")
    direction: Literal["EINNAHME", "AUSGABE"] = Field(alias="richtung")
    status: Standing = Field(description="`OFFEN` until its interval is over and its delivery is known")
    version: int = Field(examples=[1])
    cell_id: Uuid = Field(alias="netzzelleUuid")
    connection_id: str | None = Field(None, alias="anschlussId", examples=["A6"])
    p_w: Watt | None = Field(None, alias="deltaPWatt")
    q_var: Var | None = Field(None, alias="deltaQVar")
    ordered_kwh: float | None = Field(None, alias="bestelltKwh", description="Of a flex bid: what was called")
    delivered_kwh: float | None = Field(None, alias="geliefertKwh", description="At most what was ordered")
    percent: float | None = Field(None, alias="erfuellungProzent", examples=[100])
    price_eur: Money | None = Field(None, alias="festpreisEuro", description="Prices include any arbitrage")
    eur_per_w: Money | None = Field(None, alias="leistungspreisEuroProWatt")
    eur_per_wh: Money | None = Field(None, alias="arbeitspreisEuroProWattstunde")
    fee_eur_per_mwh: Money | None = Field(None, alias="gebuehrEuroProMwh")
    earned_eur: Money = Field(alias="verguetungEuro")
    penalty_eur: Money = Field(alias="poenaleEuro")
    amount_eur: Money = Field(alias="betragEuro", description="`verguetungEuro` less `poenaleEuro`")
    open_eur: Money = Field(
        alias="offenEuro", description="What an open line pays if it is delivered in full"
    )
    vnb_id: Uuid = Field(alias="vnbUuid", description="Who pays")
    node_bid_id: Uuid | None = Field(None, alias="knotengebotUuid")
    congestion_id: Uuid | None = Field(None, alias="netzengpassUuid")
    proof_deadline: Time | None = Field(
        None, alias="nachweisende", description="This field and those after it are for verified delivery"
    )
    baseline_source: str | None = Field(
        None,
        alias="quelleBasislinie",
        description="`NACHWEIS`, `FAHRPLAN`, `VORHER`, `HISTORISCH` or `KEINE`; several are joined by +",
    )
    actual_source: str | None = Field(
        None, alias="quelleIstwert", description="`ZAEHLER`, `NACHWEIS` or `KEINE`; several are joined by +"
    )
    baseline_w: float | None = Field(None, alias="basislinieWatt", description="The mean over its interval")
    actual_w: float | None = Field(None, alias="istwertWatt", description="The mean over its interval")
    ready_percent: float | None = Field(
        None, alias="bereitProzent", description="Of a flex bid: what lay within the connection's bounds"
    )
    shortfall_kwh: float | None = Field(None, alias="fehlmengeKwh", description="At most twice the order")
    penalty_eur_per_mwh: Money | None = Field(None, alias="poenaleEuroProMwh")
    remark: str | None = Field(None, alias="hinweis")
    remark_details: list[MessageOut] | None = Field(
        None, alias="hinweisDetails", description="With its codes"
    )


class StatementOut(SpanOut):
    version: int = Field(
        description="From 1; each correction by a proof or by meter values adds one", examples=[1]
    )
    status: Standing = Field(description="`OFFEN` while a line is")
    income_eur: Money = Field(alias="einnahmenEuro")
    expense_eur: Money = Field(alias="ausgabenEuro")
    balance_eur: Money = Field(alias="saldoEuro", description="Over all parties, these add up to 0")
    open_eur: Money = Field(alias="offenEuro", description="The open lines' balance, if delivered in full")
    lines: list[LineOut] = Field(alias="positionen", description="The awards that start in the period")

    def tables(self, zone: ZoneInfo) -> list[Table]:
        return [
            table_of("Positionen", LineOut, self.lines, zone),
            table_of("Summe", StatementOut, [self], zone),
        ]

"""Results."""

from typing import Literal

from pydantic import Field, computed_field

from app.core.wire import Money, Out, Stamped, Time, Uuid
from app.market.engine.offers import Reason
from app.market.model import Status
from app.market.schemas.common import DETAIL, TenderFilter, Var, Watt


class ResultPage(TenderFilter):
    cell_id: Uuid | None = Field(None, alias="netzzelleUuid", description="Only this cell's")
    congestion_id: Uuid | None = Field(None, alias="netzengpassUuid", description="Only this congestion's")
    forwarding_id: Uuid | None = Field(
        None, alias="ausschreibungsWeitergabeUuid", description="Only this forwarding's"
    )


class ResultEntryOut(Out):
    """The amounts are what is ordered: 0 for a bid that lost. The other details are a winner's."""

    node_bid_id: Uuid = Field(alias="knotengebotUuid")
    reason: Reason = Field(alias="grund")
    detail: str | None = Field(None, alias="grundDetail", description=DETAIL)
    p_w: Watt = Field(alias="deltaPWatt")
    q_var: Var = Field(alias="deltaQVar")
    cost_eur: Money | None = Field(None, alias="kostenEuro", description="EUR, if it is called in full")
    start: Time | None = Field(None, alias="startzeit")
    end: Time | None = Field(None, alias="endzeit")
    node_id: str | None = Field(None, alias="knotenId", examples=["6"])
    connection_id: str | None = Field(None, alias="anschlussId", examples=["A6"])
    kind: Literal["FIX", "FLEX"] | None = Field(None, alias="gebotsart")

    @computed_field(alias="angenommen")  # type: ignore[prop-decorator]
    @property
    def accepted(self) -> bool:
        return self.reason is Reason.AWARDED


class ResultOut(Stamped):
    id: Uuid = Field(alias="ausschreibungsErgebnisUuid")
    tender_id: Uuid = Field(
        alias="ausschreibungUuid", description="Your tender; for the congestion's VNB, the congestion's id"
    )
    same_tender_id: Uuid | None = Field(
        None, alias="ausschreibungsUuid", description="The same, as the field test spelt it"
    )
    bidder_id: Uuid | None = Field(
        None, alias="bieterUuid", description="In a bidder's or a neighbour's result"
    )
    congestion_id: Uuid = Field(alias="netzengpassUuid")
    cell_id: Uuid = Field(alias="netzzelleUuid", description="The cell in which the entries stand")
    forwarding_id: Uuid | None = Field(None, alias="ausschreibungsWeitergabeUuid")
    status: Status = Field(examples=["ABGESCHLOSSEN"])
    entries: list[ResultEntryOut] = Field(alias="ausschreibungsErgebnisEintraege")

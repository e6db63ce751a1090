"""Field types that the market's messages share."""

from typing import Annotated, Any

from pydantic import Field

from app.accounts.schemas.cells import MAX_POWER_W
from app.core.wire import Numeric, Out, Page, SpanOut, Uuid
from app.market.engine.grid import LimitKind
from app.market.engine.offers import Cause, Detail
from app.market.model import Effect

_Power = Annotated[int, Field(ge=-MAX_POWER_W, le=MAX_POWER_W), Numeric]
Watt = Annotated[_Power, Field(description="W; negative is less feed-in or more load", examples=[-159500])]
Var = Annotated[_Power, Field(description="var, with the generator sign", examples=[0])]


DETAIL = (
    "A reason that `grund` has no value for, which then holds the nearest one. Later releases can add "
    f"values to these: {', '.join(Detail)}"
)


def reason_fields(cause: Cause) -> dict[str, Any]:
    """`grund` and `grundDetail`."""
    return {"reason": cause.nearest, "detail": cause} if isinstance(cause, Detail) else {"reason": cause}


class BidderPage(Page):
    bidder_id: Uuid | None = Field(None, alias="bieterUuid", description="Your own; it may be left out")


class TenderFilter(BidderPage):
    tender_id: Uuid | None = Field(None, alias="ausschreibungUuid", description="Only this tender's")


class ReliefOut(SpanOut):
    """A violation before and after the award, or a watched limit that the award breaks."""

    kind: LimitKind = Field(alias="art")
    node_id: str = Field(alias="knotenId", description="The node, or a line's start", examples=["6"])
    end_node_id: str | None = Field(None, alias="endKnotenId", examples=["7"])
    bound: float = Field(alias="grenzwert", description="V or A", examples=[351.36])
    before: float = Field(alias="wertVorher", description="V or A", examples=[355.86])
    after: float = Field(
        alias="wertNachher", description="V or A, with all flex bids called", examples=[351.3]
    )
    percent: float | None = Field(
        None, alias="behobenProzent", description="Of the excess, at most 100", examples=[100]
    )
    holds: bool = Field(alias="eingehalten")


class EffectOut(Out):
    check: str | None = Field(
        None,
        alias="pruefung",
        description="`AC`, or `LINEAR` if an interval has no operating point",
        examples=["AC"],
    )
    complete: bool | None = Field(None, alias="vollstaendigBehoben", description="False for partial relief")
    reliefs: list[ReliefOut] | None = Field(None, alias="entlastungen")


def effect_on_grid(effect: Effect | None) -> EffectOut:
    """Empty before the clearing, and for a forwarding, which has no grid."""
    if effect is None or effect.reliefs is None:
        return EffectOut()
    return EffectOut(
        check="AC" if effect.ac_checked else "LINEAR",
        complete=all(relief.holds for relief in effect.reliefs),
        reliefs=[ReliefOut.model_validate(relief) for relief in effect.reliefs],
    )


def effect_fields(effect: Effect | None) -> dict[str, object]:
    return dict(effect_on_grid(effect), cost_eur=effect.cost_eur if effect else None)

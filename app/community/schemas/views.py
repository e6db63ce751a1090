"""Short answers about a stored period, however many points it has."""

from pydantic import Field

from app.community.schemas.allocation import ProcedureOut
from app.community.schemas.common import EXAMPLE_POINT, Day, Days
from app.community.schemas.runs import BalanceOut, Course, PeriodOut
from app.core.wire import SpanOut, example
from app.formats.model import Direction


class ViewIn(Days):
    """By default, from the community's first day with values to its last."""

    model_config = example({"von": "2026-06-01", "bis": "2026-06-30"})


class CalendarOut(Course):
    """The community's figures per entry of `tage`. Energies are null where no point has a value."""

    days: list[Day] = Field(alias="tage", description="The first day of each entry")


class OverviewOut(ProcedureOut, PeriodOut):
    total: BalanceOut = Field(alias="gesamt")
    members: list[BalanceOut] = Field(alias="mitglieder")
    by_day: CalendarOut = Field(alias="jeTag")
    by_month: CalendarOut = Field(alias="jeMonat")


class PointGapsOut(SpanOut):
    """It spans from the first missing or provisional value to the last."""

    point_id: str = Field(alias="zaehlpunktId", examples=[EXAMPLE_POINT])
    direction: Direction = Field(alias="richtung")
    member_id: str = Field(alias="mitgliedId", examples=["1"])
    missing: int = Field(alias="fehlend", examples=[96])
    provisional: int = Field(alias="vorlaeufig", examples=[0])


class GapsOut(PeriodOut):
    """Counts of quarter hours, while a point takes part."""

    expected: int = Field(alias="erwartet", examples=[11_520])
    days: list[Day] = Field(alias="tage")
    missing: list[int] = Field(alias="fehlend", description="Per day")
    provisional: list[int] = Field(alias="vorlaeufig", description="Per day")
    points: list[PointGapsOut] = Field(
        alias="zaehlpunkte", description="Per participation that has any; the most first"
    )


class SuppliesOut(PeriodOut):
    """Members who delivered or were covered, each side with the largest first."""

    seller_ids: list[str] = Field(alias="lieferanten", description="The rows", examples=[["9"]])
    buyer_ids: list[str] = Field(alias="abnehmer", description="The columns", examples=[["1"]])
    energy_kwh: list[list[float]] = Field(alias="energieKwh", examples=[[[1.5]]])
    delivered_kwh: list[float] = Field(alias="lieferungKwh", description="Per row", examples=[[1.5]])
    cover_kwh: list[float] = Field(alias="eigendeckungKwh", description="Per column", examples=[[1.5]])

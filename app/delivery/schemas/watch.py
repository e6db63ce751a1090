"""What a VNB is shown of the conduct at its connections."""

from pydantic import Field

from app.core.coded import MessageOut, Text
from app.core.wire import DownloadQuery, Moment, Out, SpanOut, Uuid
from app.delivery.engine.signs import Sign

MAX_DAYS, MAX_ROUNDS = 93, 5000


class WatchQuery(DownloadQuery):
    start: Moment | None = Field(
        None, alias="startzeit", description="By default 31 days before `endzeit`, or before now"
    )
    end: Moment | None = Field(
        None, alias="endzeit", description=f"Exclusive; at most, and by default, {MAX_DAYS} days later"
    )
    cell_id: Uuid | None = Field(None, alias="netzzelleUuid", description="Only this cell's")


class SignOut(Out):
    kind: str = Field(alias="art", description=f"So far one of {', '.join(Sign)}", examples=["PREIS"])
    reason: Text = Field(alias="begruendung")
    details: MessageOut = Field(alias="begruendungsDetails", description="`begruendung` with its code")


class ConductOut(SpanOut):
    """A connection that has bid or won in the period. A figure is left out where there is no data for it."""

    cell_id: Uuid = Field(alias="netzzelleUuid")
    connection_id: str = Field(alias="anschlussId", examples=["A6"])
    flagged: bool = Field(alias="auffaellig")
    needs: int = Field(alias="bedarfe", description="Needs that it bid on", examples=[12])
    pivotal: int = Field(alias="unverzichtbar", description="Of those: the others' bids could not cover them")
    pivotal_eur_per_mwh: float | None = Field(None, alias="preisUnverzichtbarEuroProMwh")
    other_eur_per_mwh: float | None = Field(None, alias="preisSonstEuroProMwh")
    others_eur_per_mwh: float | None = Field(
        None, alias="preisAndererEuroProMwh", description="The median of the cell's other connections"
    )
    delivered_percent: float | None = Field(
        None, alias="erfuellungProzent", description="Of its settled orders"
    )
    unproven: int = Field(alias="ohneNachweis", description="Awards that were not proven in time")
    off_meter_percent: float | None = Field(
        None,
        alias="ueberZaehlerProzent",
        description="What its proofs claim beyond the meter, in % of its orders",
    )
    off_live_percent: float | None = Field(
        None, alias="ueberMomentanwertenProzent", description="The same, beyond its live values"
    )
    rise_percent: float | None = Field(
        None,
        alias="basislinieUeberVergleichProzent",
        description="The part of its baseline in awarded times that comparable times do not have",
    )
    summary: str | None = Field(None, alias="begruendung", description="Why it is flagged, in one text")
    signs: list[SignOut] = Field(alias="auffaelligkeiten")

"""Grid cells, their connections, and the bidders that hold them."""

from typing import Annotated

from pydantic import Field

from app.accounts.schemas.accounts import Credentials
from app.core.wire import EXAMPLE_UUID, In, Name, Numeric, Out, Stamped, Time, Uuid, example

MAX_CONNECTIONS = 10_000
MAX_POWER_W = 10**10

Cap = Annotated[int, Field(ge=0, le=MAX_POWER_W), Numeric]
_CAP = "W: the most active power that can be awarded here at one time, over all tenders"
_CONNECTION = {"anschlussId": "A6", "knotenId": "6", "regelbarkeit": True}


class ConnectionIn(In):
    model_config = example(_CONNECTION | {"anschlussId": "A6-battery", "flexibilitaetWatt": 500_000})
    ignored = frozenset(
        {"berechtigungUuid", "netzzelleUuid", "gekoppelteNetzzelleUuid", "eingeloest", "widerrufen"}
    )

    id: Name = Field(alias="anschlussId", description="Unique in the cell")
    node_id: Name = Field(alias="knotenId")
    controllable: bool = Field(False, alias="regelbarkeit", description="Allows flex bids")
    priority: bool = Field(False, alias="einspeisevorrang", description="Renewables or efficient CHP")
    cap_w: Cap | None = Field(None, alias="flexibilitaetWatt", description=_CAP)


class ConnectionChange(In):
    """What is left out keeps its value."""

    model_config = example({"flexibilitaetWatt": 250_000})
    nullable = frozenset({"flexibilitaetWatt", "gekoppelteNetzzelleUuid"})

    controllable: bool = Field(False, alias="regelbarkeit")
    priority: bool = Field(False, alias="einspeisevorrang")
    cap_w: Cap | None = Field(None, alias="flexibilitaetWatt", description=f"{_CAP}. `null` lifts the cap")
    coupled_cell_id: None = Field(
        None, alias="gekoppelteNetzzelleUuid", description="`null` lets the next forwarding bind it anew"
    )


class CellIn(In):
    model_config = example({"spannungsebene": 20, "anschlussZugangsberechtigungen": [_CONNECTION]})
    ignored = frozenset({"netzzelleUuid", "vnbUuid"})

    voltage_kv: Annotated[float, Field(gt=0, le=380), Numeric] = Field(
        alias="spannungsebene", description="kV"
    )
    connections: list[ConnectionIn] = Field(
        [], alias="anschlussZugangsberechtigungen", max_length=MAX_CONNECTIONS
    )


class HeldConnectionOut(Out):
    cell_id: Uuid = Field(alias="netzzelleUuid")
    id: str = Field(alias="anschlussId", examples=["A6"])
    node_id: str = Field(alias="knotenId", examples=["6"])
    controllable: bool = Field(alias="regelbarkeit")
    priority: bool = Field(alias="einspeisevorrang")
    cap_w: int | None = Field(None, alias="flexibilitaetWatt", description=_CAP)
    coupled_cell_id: Uuid | None = Field(
        None, alias="gekoppelteNetzzelleUuid", description="The neighbour's cell behind this coupling"
    )


class ConnectionOut(HeldConnectionOut):
    permission_id: Uuid = Field(alias="berechtigungUuid", description="Single use: hand it to the bidder")
    redeemed: bool = Field(alias="eingeloest")
    revoked: bool = Field(alias="widerrufen")


class CellOut(Stamped):
    id: Uuid = Field(alias="netzzelleUuid")
    voltage_kv: float = Field(alias="spannungsebene", description="kV", examples=[20])
    connections: list[ConnectionOut] = Field(alias="anschlussZugangsberechtigungen")


class BidderIn(In):
    model_config = example(
        {
            "berechtigungUuid": EXAMPLE_UUID,
            "anmeldeDaten": {"benutzername": "windpark", "passwort": "choose-another"},
        }
    )
    ignored = frozenset({"bieterUuid"})

    permission_id: Uuid = Field(alias="berechtigungUuid")
    credentials: Credentials | None = Field(
        None, alias="anmeldeDaten", description="For a new account; leave it out when logged in"
    )

    @property
    def has_password(self) -> bool:  # type: ignore[override]
        return self.credentials is not None


class BidderOut(Out):
    id: Uuid = Field(alias="bieterUuid")
    username: str = Field(alias="benutzername", examples=["windpark"])
    created_at: Time = Field(alias="creationTime")
    connections: list[HeldConnectionOut] = Field(alias="anschluesse")

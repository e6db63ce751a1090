"""Grid cells, their connections, and the bidders that hold them."""

from typing import Annotated, Self
from uuid import UUID

from pydantic import Field, model_validator

from app.accounts.model import Baseline
from app.accounts.schemas.credentials import Credentials
from app.core.errors import Path
from app.core.wire import EXAMPLE_UUID, In, Name, Numeric, Out, Stamped, Time, Uuid, example, later_field
from app.messages import Message

MAX_CONNECTIONS = 10_000
MAX_POWER_W = 10**10

Cap = Annotated[int, Field(ge=0, le=MAX_POWER_W), Numeric]
Bound = Annotated[int, Field(ge=-MAX_POWER_W, le=MAX_POWER_W, examples=[0]), Numeric]
_BASELINE = "Under verified delivery: what it would have done without an order"
_POINT = "The metering point by which meter files name it"
_LEAST, _MOST = (f"W, generator sign: the {word} power that it can run at" for word in ("lowest", "highest"))
_CAP = "W: the most active power that can be awarded here at one time, over all tenders"
_NAME = "For people. The holders of the connections see it too"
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
    baseline: Baseline = later_field(Baseline.PROOF, alias="basislinie", description=_BASELINE)
    point_id: Name | None = later_field(alias="zaehlpunktId", description=_POINT)
    least_w: Bound | None = later_field(alias="mindestleistungWatt", description=_LEAST)
    most_w: Bound | None = later_field(alias="hoechstleistungWatt", description=_MOST)
    name: Name | None = later_field(description=_NAME)


class ConnectionChange(In):
    """What is left out keeps its value."""

    model_config = example({"flexibilitaetWatt": 250_000})
    nullable = frozenset(
        {
            "flexibilitaetWatt",
            "gekoppelteNetzzelleUuid",
            "zaehlpunktId",
            "mindestleistungWatt",
            "hoechstleistungWatt",
            "name",
        }
    )

    controllable: bool = Field(False, alias="regelbarkeit")
    priority: bool = Field(False, alias="einspeisevorrang")
    cap_w: Cap | None = Field(None, alias="flexibilitaetWatt", description=f"{_CAP}. `null` lifts the cap")
    coupled_cell_id: None = Field(
        None, alias="gekoppelteNetzzelleUuid", description="`null` lets the next forwarding bind it anew"
    )
    baseline: Baseline = Field(Baseline.PROOF, alias="basislinie", description=_BASELINE)
    point_id: Name | None = Field(None, alias="zaehlpunktId", description=f"{_POINT}. `null` removes it")
    least_w: Bound | None = Field(None, alias="mindestleistungWatt", description=f"{_LEAST}, or `null`")
    most_w: Bound | None = Field(None, alias="hoechstleistungWatt", description=f"{_MOST}, or `null`")
    name: Name | None = Field(None, description=f"{_NAME}. `null` removes it")


class CellIn(In):
    model_config = example({"spannungsebene": 20, "anschlussZugangsberechtigungen": [_CONNECTION]})
    ignored = frozenset({"netzzelleUuid", "vnbUuid"})

    voltage_kv: Annotated[float, Field(gt=0, le=380), Numeric] = Field(
        alias="spannungsebene", description="kV"
    )
    connections: list[ConnectionIn] = Field(
        [], alias="anschlussZugangsberechtigungen", max_length=MAX_CONNECTIONS
    )
    name: Name | None = later_field(description=_NAME)


class CellChange(In):
    model_config = example({"name": "Umspannwerk Nord"})
    nullable = frozenset({"name"})

    name: Name | None = Field(None, description=f"{_NAME}. `null` removes it")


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
    baseline: Baseline = Field(Baseline.PROOF, alias="basislinie", description=_BASELINE)
    point_id: str | None = Field(None, alias="zaehlpunktId", description=_POINT)
    least_w: int | None = Field(None, alias="mindestleistungWatt", description=_LEAST)
    most_w: int | None = Field(None, alias="hoechstleistungWatt", description=_MOST)
    name: str | None = Field(None, examples=["Windpark Süd"])


class ConnectionOut(HeldConnectionOut):
    permission_id: Uuid = Field(alias="berechtigungUuid", description="Single use: hand it to the bidder")
    redeemed: bool = Field(alias="eingeloest")
    revoked: bool = Field(alias="widerrufen")


class CellOut(Stamped):
    id: Uuid = Field(alias="netzzelleUuid")
    voltage_kv: float = Field(alias="spannungsebene", description="kV", examples=[20])
    name: str | None = Field(None, examples=["Umspannwerk Nord"])
    connections: list[ConnectionOut] = Field(alias="anschlussZugangsberechtigungen")


class BidderIn(In):
    model_config = example(
        {
            "berechtigungUuid": EXAMPLE_UUID,
            "anmeldeDaten": {"benutzername": "windpark", "passwort": "choose-another"},
        }
    )
    ignored = frozenset({"bieterUuid"})

    permission_id: Uuid | None = Field(None, alias="berechtigungUuid")
    permission_ids: list[Uuid] = later_field(
        [],
        alias="berechtigungUuids",
        max_length=1000,
        description="Several at once: all are redeemed, or none",
    )
    credentials: Credentials | None = Field(
        None, alias="anmeldeDaten", description="For a new account; leave it out when logged in"
    )

    @model_validator(mode="after")
    def _names_a_permission(self) -> Self:
        if not self.permissions:
            raise ValueError(Message("permission-missing"))
        return self

    @property
    def permissions(self) -> dict[UUID, Path]:
        """Each once, with the field that names it."""
        named: dict[UUID, Path] = {self.permission_id: ("permission_id",)} if self.permission_id else {}
        for i, permission_id in enumerate(self.permission_ids):
            named.setdefault(permission_id, ("permission_ids", i))
        return named

    @property
    def has_password(self) -> bool:  # type: ignore[override]
        return self.credentials is not None


class BidderOut(Out):
    id: Uuid = Field(alias="bieterUuid")
    username: str = Field(alias="benutzername", examples=["windpark"])
    created_at: Time = Field(alias="creationTime")
    connections: list[HeldConnectionOut] = Field(alias="anschluesse")

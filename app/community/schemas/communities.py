"""Stored communities, their members and participations."""

from typing import Self

from pydantic import Field, model_validator

from app.community.engine.keys import Distribution, Kind
from app.community.schemas import tariffs
from app.community.schemas.audit import AuditOut
from app.community.schemas.common import (
    EXAMPLE_POINT,
    MAX_POINTS,
    CommunityKind,
    Day,
    Factor,
    LastDay,
    PointId,
    Priority,
    Zone,
)
from app.community.schemas.parties import Address, Issuer, Mandate, MemberDetails, Vat
from app.community.schemas.tariffs import Tariff
from app.community.schemas.uploads import ContentIn, UploadOut
from app.core.coded import Text, Warned
from app.core.wire import In, Name, Out, Percent, Stamped, Uuid, example, later_field
from app.formats.model import Direction
from app.messages import Message

_PARTICIPATION = {
    "zaehlpunktId": EXAMPLE_POINT,
    "richtung": "VERBRAUCH",
    "mitgliedId": "1",
    "gueltigAb": "2026-06-01",
}


class MemberIn(MemberDetails):
    """What is left out keeps its value. `null` removes a value other than the name and the address."""

    model_config = example({"mitgliedId": "1", "name": "Haus 1", "anschrift": "Weg 1\n8010 Graz"})

    id: Name = Field(alias="mitgliedId")
    name: Name | None = None
    address: Address | None = Field(None, alias="anschrift")


class StretchIn(In):
    """Some days of one point."""

    point_id: PointId = Field(alias="zaehlpunktId")
    direction: Direction | None = Field(None, alias="richtung", description="Needed for a new point")
    first_day: Day = Field(alias="gueltigAb", description="From this local midnight")
    last_day: LastDay = Field(None, alias="gueltigBis", description="Inclusive; by default open")

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.last_day and self.last_day < self.first_day:
            raise ValueError(Message("validity-reversed"))
        return self


class ParticipationIn(StretchIn):
    """It replaces what held for the point on its days."""

    model_config = example(_PARTICIPATION | {"teilnahmefaktorProzent": 60})

    member_id: Name | None = Field(
        None,
        alias="mitgliedId",
        description="By default the point's member so far, or one named like the point",
    )
    factor_percent: Factor = Field(100, alias="teilnahmefaktorProzent")
    key_percent: Percent | None = Field(None, alias="anteilProzent", description="A consumer's static key")
    priority: Priority | None = Field(None, alias="prioritaet")


class CommunityFields(In):
    ignored = frozenset({"gemeinschaftUuid"})

    name: Name | None = None
    external_id: Name | None = Field(
        None, alias="gemeinschaftId", description="The grid operator's id for it"
    )
    kind: CommunityKind | None = Field(None, alias="typ")
    distribution: Distribution | None = Field(None, alias="verteilung")
    tariff: Tariff | None = Field(None, alias="tarif")
    issuer: Issuer | None = later_field(alias="rechnungssteller")


class CommunityChange(CommunityFields):
    """What is left out keeps its value."""

    model_config = example({"tarif": tariffs.EXAMPLE})

    distribution_since: Day | None = Field(
        None,
        alias="verteilungAb",
        description="The first day of `verteilung`; by default it holds for all days",
    )


class CommunityIn(CommunityFields):
    model_config = example(
        {"name": "Sonnenhof", "typ": "EEG_LOKAL", "verteilung": "DYNAMISCH", "teilnahmen": [_PARTICIPATION]}
    )

    name: Name = Field(description="Unique among yours")
    kind: CommunityKind = Field(alias="typ")
    distribution: Distribution = Field(alias="verteilung")
    zone: Zone = Field("Europe/Vienna", alias="zeitzone")
    members: list[MemberIn] = Field([], alias="mitglieder", max_length=MAX_POINTS)
    participations: list[ParticipationIn] = Field([], alias="teilnahmen", max_length=MAX_POINTS)


class MemberOut(Out):
    id: str = Field(alias="mitgliedId", examples=["1"])
    name: str | None = Field(None, examples=["Haus 1"])
    address: str | None = Field(None, alias="anschrift")
    number: str | None = Field(None, alias="mitgliedsnummer")
    email: str | None = None
    iban: str | None = None
    bic: str | None = None
    holder: str | None = Field(None, alias="kontoinhaber")
    mandate: Mandate | None = Field(None, alias="mandat")
    tax_id: str | None = Field(None, alias="steuernummer")
    vat_consumption: Vat | None = Field(None, alias="umsatzsteuerVerbrauch")
    vat_generation: Vat | None = Field(None, alias="umsatzsteuerErzeugung")
    group: str | None = Field(None, alias="tarifgruppe")


class ParticipationOut(Out):
    point_id: str = Field(alias="zaehlpunktId", examples=[EXAMPLE_POINT])
    direction: Direction = Field(alias="richtung")
    member_id: str = Field(alias="mitgliedId", examples=["1"])
    first_day: Day = Field(alias="gueltigAb")
    last_day: Day | None = Field(None, alias="gueltigBis", description="Inclusive")
    factor_percent: int = Field(alias="teilnahmefaktorProzent", examples=[100])
    key_percent: float | None = Field(None, alias="anteilProzent")
    priority: int | None = Field(None, alias="prioritaet")


class CommunitySummary(Stamped):
    id: Uuid = Field(alias="gemeinschaftUuid")
    name: str = Field(examples=["Sonnenhof"])
    external_id: str | None = Field(None, alias="gemeinschaftId")
    kind: Kind = Field(alias="typ")
    distribution: Distribution = Field(alias="verteilung")
    zone: str = Field(alias="zeitzone", examples=["Europe/Vienna"])


class EarlierOut(Out):
    last_day: Day = Field(alias="gueltigBis")
    distribution: Distribution = Field(alias="verteilung")


class CommunityOut(CommunitySummary):
    earlier: list[EarlierOut] = Field(alias="fruehereVerteilungen", description="Oldest first")
    tariff: Tariff | None = Field(None, alias="tarif")
    issuer: Issuer | None = Field(None, alias="rechnungssteller")
    members: list[MemberOut] = Field(alias="mitglieder")
    participations: list[ParticipationOut] = Field(alias="teilnahmen")


class ImportOut(UploadOut):
    community_id: Uuid = Field(alias="gemeinschaftUuid")
    community: CommunityOut = Field(alias="gemeinschaft")
    audit: AuditOut | None = Field(None, alias="pruefung", description="Of a report")


class MemberSheetIn(ContentIn):
    """A CSV file or a workbook with a row for each member, or for each of its metering points."""


class SheetMemberOut(MemberOut):
    row: int = Field(alias="zeile", description="Its first in the sheet", examples=[2])
    is_new: bool = Field(alias="neu")
    is_changed: bool = Field(alias="geaendert")
    point_ids: list[str] = Field(alias="zaehlpunktIds", examples=[[EXAMPLE_POINT]])


class MemberSheetOut(Warned):
    warnings: list[Text] = Field(alias="warnungen", examples=[[]])
    used_headers: list[str] = Field(alias="geleseneSpalten", examples=[["Name", "IBAN"]])
    unused_headers: list[str] = Field(alias="uebergangeneSpalten", examples=[["Telefon"]])
    members: list[SheetMemberOut] = Field(alias="mitglieder", description="As they are after the import")

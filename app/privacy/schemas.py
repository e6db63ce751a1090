"""Exports, and what an erasure answers."""

from pydantic import BaseModel, ConfigDict, Field

from app.community.schemas.communities import MemberOut, ParticipationOut
from app.community.schemas.documents import Document
from app.community.schemas.statements import BillingSummary, StatementOut
from app.community.schemas.uploads import PointOut, ValuesOut
from app.core.coded import MessageOut
from app.core.wire import Name, Out, Uuid


class ErasureOut(Out):
    member_id: str | None = Field(None, alias="mitgliedId", description="Of an erased member, from now on")
    erased: list[MessageOut] = Field(alias="geloescht")
    kept: list[MessageOut] = Field(alias="bleibt", description="What stays, and why")


class Confirmation(BaseModel):
    model_config = ConfigDict(extra="forbid")

    name: Name = Field(alias="kontoname", description="The account's name, to confirm")


class BilledOut(BillingSummary):
    statement: StatementOut = Field(alias="abrechnung")


class MemberExportOut(MemberOut):
    participations: list[ParticipationOut] = Field(alias="teilnahmen")
    values: list[ValuesOut] = Field(alias="lastgaenge", description="Of the days on which it took part")
    statements: list[BilledOut] = Field(alias="abrechnungen")
    documents: list[Document] = Field([], alias="belege")


class PointParticipationOut(ParticipationOut):
    community_id: Uuid = Field(alias="gemeinschaftUuid")


class PointExportOut(Out):
    points: list[PointOut] = Field(alias="zaehlpunkte", description="One for each direction")
    participations: list[PointParticipationOut] = Field(alias="teilnahmen")
    values: list[ValuesOut] = Field(alias="lastgaenge", description="All of them, a year to an entry")

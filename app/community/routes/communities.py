"""Stored communities, their members and participations, and runs over their data."""

from typing import Annotated

from fastapi import Query, Response

from app.accounts.routes.access import AsManager
from app.community.routes.common import COMMUNITY, NO_COMMUNITY, TABLES, UPLOAD, CommunityId, Upload
from app.community.schemas.communities import (
    CommunityChange,
    CommunityIn,
    CommunityOut,
    CommunitySummary,
    ImportOut,
    MemberIn,
    MemberSheetIn,
    MemberSheetOut,
    ParticipationIn,
    StretchIn,
)
from app.community.schemas.runs import ComparisonIn, ComparisonOut, RunIn, RunOut, SuggestionIn, SuggestionOut
from app.community.schemas.uploads import ImportIn
from app.community.services import communities, comparisons, imports, member_sheets, runs
from app.core.http import downloads, openapi
from app.core.http.openapi import calculated, errors
from app.core.wire import Page

router = openapi.router("Communities")
_CLASH = errors(e409="The name is taken, or a point would be in over 5 communities or above 100 %.")
_TABULAR = downloads.documented(*TABLES[1:])


@router.post("/Gemeinschaften", summary="Create a community", response_model=CommunityOut, responses=_CLASH)
def create_community(call: AsManager, body: CommunityIn) -> Response:
    """Members and points that a participation names are made along with it."""
    return call.create(body, lambda tx: communities.create(tx, call.owner_id, body))


@router.post(
    "/Gemeinschaften/Import",
    summary="Make or continue a community from a file",
    response_model=ImportOut,
    responses=NO_COMMUNITY | _CLASH | errors(e400="The file is no readable EDA report or member list."),
    openapi_extra=calculated(UPLOAD),
)
def import_community(call: AsManager, body: Annotated[ImportIn, Upload]) -> Response:
    """From an EDA report it stores the values, factors and keys, and answers the audit.

    It also takes a member list (ECMPList).
    A later file goes to the community that has its id or most of its points, unless you name one.
    """
    return call.calculate(imports.IMPORT, body)


@router.get("/Gemeinschaften", summary="List your communities", response_model=list[CommunitySummary])
async def list_communities(call: AsManager, page: Annotated[Page, Query()]) -> Response:
    """Without their members."""
    return await call.poll(page, lambda tx: communities.list_communities(tx, call.owner_id, page))


@router.get(COMMUNITY, summary="Read a community", response_model=CommunityOut, responses=NO_COMMUNITY)
def get_community(call: AsManager, community_id: CommunityId) -> Response:
    """With its tariff, members and participations."""
    return call.read(lambda tx: communities.get(tx, call.owner_id, community_id))


@router.patch(
    COMMUNITY, summary="Change a community", response_model=CommunityOut, responses=NO_COMMUNITY | _CLASH
)
def change_community(call: AsManager, community_id: CommunityId, body: CommunityChange) -> Response:
    """A `tarif` or a `rechnungssteller` replaces the stored one whole. Prices are in EUR per kWh."""
    return call.write(lambda tx: communities.change(tx, call.owner_id, community_id, body))


@router.delete(
    COMMUNITY,
    summary="Delete a community",
    response_model=CommunityOut,
    responses=NO_COMMUNITY | errors(e409="It has final statements."),
)
def delete_community(call: AsManager, community_id: CommunityId) -> Response:
    """Its points' values stay."""
    return call.write(lambda tx: communities.delete(tx, call.owner_id, community_id))


@router.post(
    COMMUNITY + "/Mitglieder",
    summary="Add or change a member",
    response_model=CommunityOut,
    responses=NO_COMMUNITY,
)
def put_member(call: AsManager, community_id: CommunityId, body: MemberIn) -> Response:
    """What is left out keeps its value. A participation's `mitgliedId` gives it a point."""
    return call.create(body, lambda tx: communities.put_member(tx, call.owner_id, community_id, body))


@router.post(
    COMMUNITY + "/Mitglieder/Vorschau",
    summary="See what a sheet of members would change",
    response_model=MemberSheetOut,
    responses=NO_COMMUNITY,
    openapi_extra=calculated(UPLOAD),
)
def preview_members(
    call: AsManager, community_id: CommunityId, body: Annotated[MemberSheetIn, Upload]
) -> Response:
    """Its columns are found by their meaning. Nothing is stored."""
    return call.calculate(member_sheets.PREVIEW, body, subject_id=community_id)


@router.post(
    COMMUNITY + "/Mitglieder/Import",
    summary="Take a sheet of members",
    response_model=MemberSheetOut,
    responses=NO_COMMUNITY,
    openapi_extra=calculated(UPLOAD),
)
def import_members(
    call: AsManager, community_id: CommunityId, body: Annotated[MemberSheetIn, Upload]
) -> Response:
    """A row's metering points go to its member. An empty cell keeps what is stored."""
    return call.calculate(member_sheets.IMPORT, body, subject_id=community_id)


@router.post(
    COMMUNITY + "/Teilnahmen",
    summary="Set a point's participation",
    response_model=CommunityOut,
    responses=NO_COMMUNITY | _CLASH,
)
def add_participation(call: AsManager, community_id: CommunityId, body: ParticipationIn) -> Response:
    """For joining, and for a new factor, key or member from a date on. Factors are whole percents."""
    return call.create(body, lambda tx: communities.add_participation(tx, call.owner_id, community_id, body))


@router.delete(
    COMMUNITY + "/Teilnahmen",
    summary="End a point's participation",
    response_model=CommunityOut,
    responses=errors(e404="The account has no such community, or the point takes no part."),
)
def end_participation(
    call: AsManager, community_id: CommunityId, stretch: Annotated[StretchIn, Query()]
) -> Response:
    """From `gueltigAb` on, or until `gueltigBis`, the point takes no part."""
    return call.write(lambda tx: communities.end_participation(tx, call.owner_id, community_id, stretch))


@router.post(
    COMMUNITY + "/Laeufe",
    summary="Allocate a period",
    response_model=RunOut,
    responses=NO_COMMUNITY,
    openapi_extra=calculated(_TABULAR),
)
def run(call: AsManager, community_id: CommunityId, body: RunIn) -> Response:
    """kWh per member and in total, by quarter hour, day or month, with self-sufficiency."""
    return call.calculate(runs.RUN, body, *TABLES, subject_id=community_id)


@router.post(
    COMMUNITY + "/Vergleiche",
    summary="Compare other keys, factors or procedures",
    response_model=ComparisonOut,
    responses=NO_COMMUNITY,
    openapi_extra=calculated(_TABULAR),
)
def compare(call: AsManager, community_id: CommunityId, body: ComparisonIn) -> Response:
    """Each variant's kWh beside those of the stored terms. Nothing is changed."""
    return call.calculate(comparisons.COMPARISON, body, *TABLES, subject_id=community_id)


@router.post(
    COMMUNITY + "/Vorschlaege",
    summary="Suggest keys or factors",
    response_model=SuggestionOut,
    responses=NO_COMMUNITY,
    openapi_extra=calculated(),
)
def suggest(call: AsManager, community_id: CommunityId, body: SuggestionIn) -> Response:
    """The static keys, or the factors in all your linked communities, that would have shared the most kWh."""
    return call.calculate(comparisons.SUGGESTION, body, subject_id=community_id)

"""A community's members: their details by form or from a sheet, and their export and erasure."""

from collections import defaultdict
from uuid import UUID

from fastapi import Response

from app.community.schemas.communities import CommunityOut, MemberIn, MemberOut, MemberSheetIn, MemberSheetOut
from app.community.schemas.files import HeldFileIn, HeldFileOut
from app.community.services import communities, files, member_sheets
from app.console import routing
from app.console.forms import Form
from app.console.pages.community.common import (
    HOME,
    Unfinished,
    Values,
    calculated,
    download,
    enter,
    entered_id,
    page,
)
from app.console.visits import AsManager, Visit
from app.core.database import Tx
from app.core.errors import NotFound
from app.core.jobs import queue
from app.privacy import erasure, exports
from app.privacy.schemas import ErasureOut

router = routing.router(HOME)
_ALL = "/{community_id}/members"
_ONE, _SHEET = _ALL + "/details", _ALL + "/sheets/{file_id}"
_TEXTS = (
    "name",
    "anschrift",
    "mitgliedsnummer",
    "email",
    "iban",
    "bic",
    "kontoinhaber",
    "steuernummer",
    "tarifgruppe",
)


def _points_by_member(community: CommunityOut) -> dict[str, set[str]]:
    points_of = defaultdict(set)
    for period in community.participations:
        points_of[period.member_id].add(period.point_id)
    return points_of


@router.get(_ALL)
def members_page(visit: AsManager, community_id: UUID) -> Response:
    if member_id := entered_id(visit.query, "export"):
        with visit.database.read() as tx:
            return download(exports.member(tx, visit.owner_id, community_id, member_id), "mitglied")
    community = enter(visit, community_id)
    members = visit.slice(community.members)
    return page(
        visit, "members", community=community, members=members, points_of=_points_by_member(community)
    )


def _chosen_member(visit: Visit, community: CommunityOut) -> MemberOut:
    member_id = entered_id(visit.query, "member")
    for member in community.members:
        if member.id == member_id:
            return member
    raise NotFound("member", member_id)


@router.get(_ONE)
def member_page(visit: AsManager, community_id: UUID) -> Response:
    community = enter(visit, community_id)
    member, points_of = _chosen_member(visit, community), _points_by_member(community)
    others = [
        (point_id, f"{point_id} ({other.name})" if other.name else point_id)
        for other in community.members
        if other is not member
        for point_id in sorted(points_of[other.id])
    ]
    return page(
        visit, "member", community=community, member=member, points=points_of[member.id], others=others
    )


def _vat(form: Form, name: str) -> Values | None:
    percent = form.optional_number(f"{name}_percent", 0, 100)
    return {"art": form.raw(name), "prozent": percent} if form.raw(name) else None


def _details(form: Form) -> Values:
    details: Values = {name: form.text(name, required=False) or None for name in _TEXTS}
    details["mandat"] = None
    if form.text("referenz", required=False) or form.text("datum", required=False):
        form.text("datum")
        details["mandat"] = {"referenz": form.text("referenz"), "datum": form.day("datum")}
    for side in ("umsatzsteuerVerbrauch", "umsatzsteuerErzeugung"):
        details[side] = _vat(form, side)
    form.require_right()
    return details


@router.post(_ONE)
def save_member(visit: AsManager, community_id: UUID) -> Response:
    member, form = _chosen_member(visit, enter(visit, community_id)), visit.form
    with form.checked(number="mitgliedsnummer"):
        body = MemberIn.model_validate({"mitgliedId": member.id} | _details(form))

        def save(tx: Tx) -> CommunityOut:
            saved = communities.put_member(tx, visit.owner_id, community_id, body)
            if point_id := form.raw("point"):
                member_sheets.give_point(tx, visit.owner_id, community_id, member.id, point_id)
            return saved

        visit.write(save)
        return visit.redirect(
            visit.url(HOME + "/{}/members", community_id), visit.t("Saved.", "Gespeichert.")
        )
    return member_page(visit, community_id)


@router.post(_ALL)
def upload_sheet(visit: AsManager, community_id: UUID) -> Response:
    enter(visit, community_id)
    with visit.form.checked(datei="file"):
        content = visit.form.file("file")
        visit.form.require_right()
        body = HeldFileIn.model_validate({"datei": content})
        answer = visit.create(body, lambda tx: files.hold(tx, visit.owner_id, body))
        held = HeldFileOut.from_json(bytes(answer.body))
        return visit.redirect(visit.url(HOME + "/{}/members/sheets/{}", community_id, held.id))
    return members_page(visit, community_id)


def _held_sheet(visit: Visit, file_id: UUID) -> MemberSheetIn:
    with visit.database.read() as tx:
        return MemberSheetIn.model_validate({"datei": files.content_of(tx, visit.owner_id, file_id)})


@router.get(_SHEET)
def sheet_page(visit: AsManager, community_id: UUID, file_id: UUID) -> Response:
    community, order = enter(visit, community_id), _held_sheet(visit, file_id)
    try:
        sheet = MemberSheetOut.from_json(calculated(visit, member_sheets.PREVIEW, order, community_id))
    except Unfinished as unfinished:
        return unfinished.response
    return page(visit, "sheet", community=community, sheet=sheet, members=visit.slice(sheet.members))


@router.post(_SHEET)
def confirm_sheet(visit: AsManager, community_id: UUID, file_id: UUID) -> Response:
    enter(visit, community_id)
    back, job_id = visit.url(HOME + "/{}/members", community_id), None
    if "discard" not in visit.form:
        answer = visit.calculate(member_sheets.IMPORT, _held_sheet(visit, file_id), subject_id=community_id)
        job_id = queue.job_in(bytes(answer.body))
    visit.write(lambda tx: files.discard(tx, visit.owner_id, file_id))
    if job_id:
        return visit.redirect(visit.url(HOME + "/jobs/{}", job_id))
    return visit.redirect(back, "" if "discard" in visit.form else _imported_notice(visit))


def _imported_notice(visit: Visit) -> str:
    return visit.t("The members are imported.", "Die Mitglieder sind übernommen.")


def imported(visit: Visit, _answer: bytes) -> Response:
    return visit.redirect(visit.url(HOME), _imported_notice(visit))


@router.post("/{community_id}/members/erase")
def erase_member(visit: AsManager, community_id: UUID) -> Response:
    member_id = entered_id(visit.form, "member")
    answer = visit.write(lambda tx: erasure.member(tx, visit.owner_id, community_id, member_id))
    back = f"{HOME}/{community_id}/members"
    return visit.page("erased.html", erasure=ErasureOut.from_json(bytes(answer.body)), back=back)

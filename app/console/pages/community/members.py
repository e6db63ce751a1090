"""A community's members, and the export and erasure of a member or a metering point."""

from collections import defaultdict
from uuid import UUID

from fastapi import Response

from app.community.services import meters
from app.console import routing
from app.console.forms import Form
from app.console.pages.community.common import HOME, enter, page
from app.console.visits import AsManager
from app.core.wire import Out, Page
from app.privacy import erasure, exports
from app.privacy.schemas import ErasureOut

router = routing.router(HOME)


def _id(form: Form, name: str) -> str:
    """PostgreSQL cannot even look for a text with NUL in it."""
    return form.raw(name).replace("\x00", "\ufffd")


def _download(export: Out, name: str) -> Response:
    headers = {"Content-Disposition": f'attachment; filename="{name}.json"'}
    return Response(export.to_json(), headers=headers, media_type="application/json")


@router.get("/points")
def points_page(visit: AsManager) -> Response:
    with visit.database.read() as tx:
        if point_id := _id(visit.query, "export"):
            return _download(exports.point(tx, visit.owner_id, point_id), "zaehlpunkt")
        listed = meters.list_points(tx, visit.owner_id, Page.whole({}))
    wanted = visit.query.raw("id").strip().casefold()
    return page(
        visit, "points", points=visit.slice([one for one in listed if wanted in one.point_id.casefold()])
    )


@router.post("/points/erase")
def erase_point(visit: AsManager) -> Response:
    point_id = visit.objects["zaehlpunktId"] = _id(visit.form, "point")
    answer = visit.write(lambda tx: erasure.point(tx, visit.owner_id, point_id))
    return visit.page("erased.html", erasure=ErasureOut.from_json(bytes(answer.body)), back=f"{HOME}/points")


@router.get("/{community_id}/members")
def members_page(visit: AsManager, community_id: UUID) -> Response:
    if member_id := _id(visit.query, "export"):
        with visit.database.read() as tx:
            return _download(exports.member(tx, visit.owner_id, community_id, member_id), "mitglied")
    community, points_of = enter(visit, community_id), defaultdict(set)
    for period in community.participations:
        points_of[period.member_id].add(period.point_id)
    return page(
        visit, "members", community=community, members=visit.slice(community.members), points_of=points_of
    )


@router.post("/{community_id}/members/erase")
def erase_member(visit: AsManager, community_id: UUID) -> Response:
    member_id = _id(visit.form, "member")
    answer = visit.write(lambda tx: erasure.member(tx, visit.owner_id, community_id, member_id))
    back = f"{HOME}/{community_id}/members"
    return visit.page("erased.html", erasure=ErasureOut.from_json(bytes(answer.body)), back=back)

"""A manager's metering points: which community each is in, and their export and erasure."""

from collections import defaultdict
from uuid import UUID
from zoneinfo import ZoneInfo

from fastapi import Response

from app.community.schemas.communities import CommunityIn, CommunityOut, ParticipationIn
from app.community.services import communities, metering_points, participations
from app.console import routing
from app.console.pages.community.common import HOME, download, entered_id, page
from app.console.visits import AsManager
from app.core.database import Tx
from app.core.errors import NotFound
from app.core.wire import Page
from app.privacy import erasure, exports
from app.privacy.schemas import ErasureOut

router = routing.router(HOME)


@router.get("/points")
def points_page(visit: AsManager) -> Response:
    """Those that take part in no community come first."""
    with visit.database.read() as tx:
        if point_id := entered_id(visit.query, "export"):
            return download(exports.point(tx, visit.owner_id, point_id), "zaehlpunkt")
        listed = metering_points.list_points(tx, visit.owner_id, Page.whole({}))
        known = [
            communities.get(tx, visit.owner_id, id_) for id_ in communities.communities_of(tx, visit.owner_id)
        ]
    homes: dict[tuple[str, str], dict[UUID, str]] = defaultdict(dict)
    for community in known:
        for period in community.participations:
            homes[period.point_id, period.direction][community.id] = community.name
    wanted = visit.query.raw("id").strip().casefold()
    found = [one for one in listed if wanted in one.point_id.casefold()]
    found.sort(key=lambda point: bool(homes[point.point_id, point.direction]))
    options = [(community.id, community.name) for community in known]
    return page(visit, "points", points=visit.slice(found), homes=homes, known=options)


@router.post("/points")
def join(visit: AsManager) -> Response:
    """The ticked points take part from their first day with values."""
    form, owner_id = visit.form, visit.owner_id

    def add_all(tx: Tx) -> CommunityOut:
        known = {str(id_): id_ for id_ in communities.communities_of(tx, owner_id)}
        if form.raw("community") and form.raw("community") not in known:
            raise NotFound("community", form.raw("community"))
        new = {"name": form.raw("name").strip(), "typ": form.raw("typ"), "verteilung": "DYNAMISCH"}
        community_id = (
            known.get(form.raw("community"))
            or communities.create(tx, owner_id, CommunityIn.model_validate(new)).id
        )
        community = communities.own_community(tx, owner_id, community_id, lock=True)
        zone, entries = ZoneInfo(community.zone), []
        for point in metering_points.list_points(tx, owner_id, Page.whole({})):
            if f"{point.direction} {point.point_id}" in ticked:
                since = (point.start or tx.now()).astimezone(zone).date()
                entry = {"zaehlpunktId": point.point_id, "richtung": point.direction, "gueltigAb": since}
                entries.append(ParticipationIn.model_validate(entry))
        participations.add(tx, community, [((), entry) for entry in entries])
        return communities.get(tx, owner_id, community_id)

    with form.checked():
        if not (ticked := set(form.all("join"))):
            form.fail(
                "",
                visit.t("Tick at least one metering point.", "Bitte mindestens einen Zählpunkt ankreuzen."),
            )
        form.require_right()
        joined = CommunityOut.from_json(bytes(visit.write(add_all).body))
        notice = visit.t("The points take part now.", "Die Zählpunkte nehmen jetzt teil.")
        return visit.redirect(visit.url(HOME + "/{}", joined.id), notice)
    return points_page(visit)


@router.post("/points/erase")
def erase_point(visit: AsManager) -> Response:
    point_id = visit.objects["zaehlpunktId"] = entered_id(visit.form, "point")
    answer = visit.write(lambda tx: erasure.point(tx, visit.owner_id, point_id))
    return visit.page("erased.html", erasure=ErasureOut.from_json(bytes(answer.body)), back=f"{HOME}/points")

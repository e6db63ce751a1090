"""The list of communities."""

from fastapi import Response

from app.community.services import communities
from app.console import routing
from app.console.visits import AsManager
from app.core.wire import MAX_LIMIT, Page

router = routing.router("/console/communities")


@router.get("")
def list_page(visit: AsManager) -> Response:
    with visit.database.read() as tx:
        own = communities.list_communities(tx, visit.owner_id, Page.model_validate({"limit": MAX_LIMIT}))
    return visit.page("community/list.html", communities=visit.slice(own))

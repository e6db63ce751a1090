"""Drafting a period's statements, reading and printing them, and making them final."""

from contextlib import suppress
from uuid import UUID

from fastapi import Response

from app.community.schemas.communities import CommunityChange
from app.community.schemas.statements import BillingIn, BillingOut, ClosingIn
from app.community.services import billings, communities
from app.console import routing
from app.console.pages.community import tariffs
from app.console.pages.community.common import ALL, HOME, PERIOD_FIELDS, enter, page
from app.console.visits import AsManager, Visit
from app.core.errors import NotFound
from app.core.http import downloads
from app.core.jobs import queue
from app.core.jobs.calculation import Format

router = routing.router(HOME)
_ALL, _ONE = "/{community_id}/statements", "/{community_id}/statements/{billing_id}"


def drafted(visit: Visit, answer: bytes) -> Response:
    billing = BillingOut.from_json(answer)
    return visit.redirect(visit.url(HOME + "/{}/statements/{}", billing.community_id, billing.id))


@router.get(_ALL)
def billings_page(visit: AsManager, community_id: UUID) -> Response:
    community = enter(visit, community_id)
    with visit.database.read() as tx:
        own = billings.list_billings(tx, visit.owner_id, community_id, ALL)
    return page(
        visit,
        "billings",
        community=community,
        billings=visit.slice(own[::-1], 12),
        stored=tariffs.entries(community.tariff),
        spot=tariffs.spot_options(visit),
    )


@router.post(_ALL)
def draft(visit: AsManager, community_id: UUID) -> Response:
    community = enter(visit, community_id)
    with visit.form.checked(**PERIOD_FIELDS):
        order = BillingIn.model_validate(tariffs.read(visit, community.tariff, tariffs.spot_options(visit)))
        answer = bytes(visit.calculate(billings.BILLING, order, subject_id=community_id).body)
        change = CommunityChange.model_validate({"tarif": order.tariff})
        visit.write(lambda tx: communities.change(tx, visit.owner_id, community_id, change))
        if job_id := queue.job_in(answer):
            return visit.redirect(visit.url(HOME + "/jobs/{}", job_id))
        return drafted(visit, answer)
    return billings_page(visit, community_id)


@router.get(_ONE)
def billing_page(visit: AsManager, community_id: UUID, billing_id: UUID) -> Response:
    """With `format`, it is the API's printable page or file."""
    community = enter(visit, community_id)
    format_ = next((own for own in Format if own == visit.query.raw("format")), Format.JSON)
    member_id = visit.query.raw("member") or None
    with visit.database.read() as tx:
        content = billings.get(tx, visit.owner_id, community_id, billing_id, format_, member_id)
    if format_ is not Format.JSON:
        return downloads.answer(content, format_, "Abrechnung")
    billing = BillingOut.from_json(content)
    return page(
        visit, "billing", community=community, billing=billing, members=visit.slice(billing.statements, 50)
    )


@router.post(_ONE)
def close_or_discard(visit: AsManager, community_id: UUID, billing_id: UUID) -> Response:
    form, t, ids = visit.form, visit.t, (visit.owner_id, community_id, billing_id)
    with form.checked(despite_gaps="despite"):
        if "discard" in form:
            enter(visit, community_id)  # another account's is not found
            with suppress(NotFound):  # it may have been sent twice
                visit.write(lambda tx: billings.discard(tx, *ids))
            notice = t("The draft is discarded.", "Der Entwurf ist verworfen.")
            return visit.redirect(visit.url(HOME + "/{}/statements", community_id), notice)
        body = ClosingIn.model_validate({"trotzLuecken": "despite" in form})
        visit.create_planned(
            body,
            lambda tx: billings.require_current(tx, *ids),
            lambda tx, _: billings.close(tx, *ids, body.despite_gaps),
        )
        return visit.redirect(visit.here(), t("The statements are final.", "Die Abrechnung ist endgültig."))
    return billing_page(visit, community_id, billing_id)

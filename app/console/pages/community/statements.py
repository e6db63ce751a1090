"""Drafting a period's statements, reading and printing them, and making them final."""

from contextlib import suppress
from uuid import UUID

from fastapi import Response

from app.community.routes.statements import make_final
from app.community.schemas.communities import CommunityChange
from app.community.schemas.statements import BillingIn, BillingOut, ClosingIn
from app.community.services import billings, communities, handouts
from app.console import routing
from app.console.pages.community import tariffs
from app.console.pages.community.common import ALL, HOME, PERIOD_FIELDS, enter, page
from app.console.visits import AsManager, Visit
from app.core.errors import NotFound
from app.core.http import downloads
from app.core.jobs import queue
from app.core.jobs.calculation import Format

router = routing.router(HOME)
_FORMATS = (Format.CSV, Format.XLSX, Format.HTML, Format.PDF, Format.ZIP)
_ALL, _ONE = "/{community_id}/statements", "/{community_id}/statements/{billing_id}"


def show_billing(visit: Visit, answer: bytes, notice: str = "") -> Response:
    billing = BillingOut.from_json(answer)
    return visit.redirect(visit.url(HOME + "/{}/statements/{}", billing.community_id, billing.id), notice)


def _show_or_wait(visit: Visit, answer: bytes, notice: str = "") -> Response:
    if job_id := queue.job_in(answer):
        return visit.redirect(visit.url(HOME + "/jobs/{}", job_id))
    return show_billing(visit, answer, notice)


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
        change_count=len(community.tariff.changes) if community.tariff else 0,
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
        return _show_or_wait(visit, answer)
    return billings_page(visit, community_id)


@router.get(_ONE)
def billing_page(visit: AsManager, community_id: UUID, billing_id: UUID) -> Response:
    """With `format`, it is the API's printable page, or its file."""
    community = enter(visit, community_id)
    format_ = next((one for one in _FORMATS if one == visit.query.raw("format")), Format.JSON)
    member_id = visit.query.raw("member") or None
    with visit.database.read() as tx:
        content = handouts.billing_as(tx, visit.owner_id, community_id, billing_id, format_, member_id)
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
        if "correct" in form:
            with visit.database.read() as tx:
                final = billings.stored(tx, communities.own_community(tx, *ids[:2]), billing_id)
            order = BillingIn.model_validate(
                {"von": final.first_day, "bis": final.last_day, "tarif": final.tariff}
            )
            return _show_or_wait(
                visit, bytes(visit.calculate(billings.BILLING, order, subject_id=community_id).body)
            )
        body = ClosingIn.model_validate({"trotzLuecken": "despite" in form})
        answer = bytes(make_final(visit, community_id, billing_id, body).body)
        return _show_or_wait(visit, answer, t("The statements are final.", "Die Abrechnung ist endgültig."))
    return billing_page(visit, community_id, billing_id)


drafted = show_billing  # its released name

"""What the community manager's pages share: the community, the period, and calculations that become jobs."""

from collections.abc import Callable
from dataclasses import replace
from datetime import date
from typing import Any
from uuid import UUID
from zoneinfo import ZoneInfo

from fastapi import Response

from app.community.schemas.communities import CommunityOut
from app.community.services import communities, meters
from app.console.forms import Form
from app.console.visits import Visit
from app.core.errors import BadInput, Conflict, NotFound
from app.core.jobs import queue
from app.core.jobs.calculation import Calculation, Order
from app.core.wire import MAX_LIMIT, Out, Page
from app.messages import Message

HOME = "/console/communities"
ALL = Page.model_validate({"limit": MAX_LIMIT})
PERIOD_FIELDS = {"von": "from", "bis": "to"}
Values = dict[str, Any]


class Unfinished(Exception):
    """The page's calculation is a job, and `response` stands in for the page."""

    def __init__(self, response: Response) -> None:
        self.response = response


def page(visit: Visit, template: str, **values: Any) -> Response:
    return visit.page(f"community/{template}.html", **values)


def use_zone(visit: Visit, zone: str) -> None:
    visit.locale = replace(visit.locale, zone=ZoneInfo(zone))


def enter(visit: Visit, community_id: UUID) -> CommunityOut:
    with visit.database.read() as tx:
        community = communities.get(tx, visit.owner_id, community_id)
    use_zone(visit, community.zone)
    return community


def entered_id(form: Form, name: str) -> str:
    """PostgreSQL cannot even look for a text with NUL in it."""
    return form.raw(name).replace("\x00", "\ufffd")


def download(export: Out, name: str) -> Response:
    headers = {"Content-Disposition": f'attachment; filename="{name}.json"'}
    return Response(export.to_json(), headers=headers, media_type="application/json")


def names_of(community: CommunityOut) -> dict[str, str | None]:
    return {member.id: member.name for member in community.members}


def period(visit: Visit) -> dict[str, date | None]:
    """As the API's `von` and `bis`. It goes no further if the form has a fault by now."""
    first, last = visit.form.day("from"), visit.form.day("to")
    if first and last and last < first:
        visit.form.fail(
            "to", visit.t("Must not be before the first day.", "Darf nicht vor dem ersten Tag liegen.")
        )
    visit.form.require_right()
    return {"von": first, "bis": last}


def job_result(visit: Visit, job_id: str, *names: str) -> tuple[str, bytes]:
    """The name and the result of a job that has one of these names."""
    try:
        with visit.database.read() as tx:
            job = queue.own_job(tx, visit.owner_id, UUID(job_id))
            if job.name not in names:
                raise NotFound("job", job_id)
            if job.status is queue.Status.DONE:
                return job.name, queue.result_of(tx, job)
    except ValueError:
        raise NotFound("job", job_id) from None
    if job.status is queue.Status.CANCELLED:
        raise Conflict(Message("job-cancelled"))
    if job.status is queue.Status.FAILED:
        raise BadInput(*queue.causes_of(job))
    raise Unfinished(page(visit, "progress", job=job))


def calculated(
    visit: Visit,
    calculation: Calculation[Order],
    order: Order,
    subject_id: UUID | None,
    parameter: str = "job",
) -> bytes:
    """The API's answer. A job's id goes into the page's address, so that paging calculates nothing again."""
    if job_id := visit.query.raw(parameter):
        return job_result(visit, job_id, calculation.name)[1]
    answer = bytes(visit.calculate(calculation, order, subject_id=subject_id).body)
    if started := queue.job_in(answer):
        raise Unfinished(visit.redirect(visit.here(**{parameter: started})))
    return answer


def show(
    visit: Visit, community_id: UUID, template: str, look: Callable[[CommunityOut], Values], **values: Any
) -> Response:
    """One of a community's pages. If `look` is refused, it has the cause in place of `look`'s values."""
    community = enter(visit, community_id)
    is_empty = False
    try:
        with visit.form.checked(**PERIOD_FIELDS):
            try:
                values |= look(community)
            except BadInput as refusal:
                is_empty = refusal.message.code == meters.NO_VALUES.code
                if not is_empty:  # an empty community is nobody's fault
                    raise
    except Unfinished as unfinished:
        return unfinished.response
    return page(visit, template, community=community, names=names_of(community), is_empty=is_empty, **values)

"""Waiting for an import or a billing, and cancelling any job."""

from uuid import UUID

from fastapi import Response

from app.community.services import billings, closing, files, member_sheets
from app.console import routing
from app.console.pages.community import imports, members, statements
from app.console.pages.community.common import HOME, Unfinished, job_result
from app.console.visits import AsManager
from app.core.jobs import queue

router = routing.router(HOME)
_AFTERWARDS = {
    files.TAKING.name: imports.taken_over,
    billings.BILLING.name: statements.show_billing,
    closing.CLOSING.name: statements.show_billing,
    member_sheets.IMPORT.name: members.imported,
}


@router.get("/jobs/{job_id}")
def job_page(visit: AsManager, job_id: str) -> Response:
    try:
        name, answer = job_result(visit, job_id, *_AFTERWARDS)
    except Unfinished as unfinished:
        return unfinished.response
    return _AFTERWARDS[name](visit, answer)


@router.post("/jobs/{job_id}")
def cancel(visit: AsManager, job_id: UUID) -> Response:
    visit.write(lambda tx: queue.cancel(tx, visit.owner_id, job_id))
    return visit.redirect(visit.url(HOME), visit.t("It is cancelled.", "Der Auftrag ist abgebrochen."))

"""An account's background jobs."""

from typing import Annotated

from fastapi import Path, Query, Response

from app.accounts.routes.access import AsAccount
from app.core.http import downloads, openapi
from app.core.http.openapi import errors
from app.core.http.turns import LARGE_ANSWER
from app.core.jobs import queue
from app.core.jobs.calculation import Format
from app.core.jobs.queue import JobOut
from app.core.wire import Page, Uuid

router = openapi.router("Jobs")
JobId = Annotated[Uuid, Path(alias="auftragUuid")]
_ONE = "/Auftraege/{auftragUuid}"
_NOT_OWN = errors(e404="The account has no such job.")
_ANY_RESULT = downloads.as_files(Format.JSON, Format.CSV, Format.XLSX, Format.HTML)
_ANY_RESULT[Format.JSON.media_type] = {"schema": {"examples": [{}]}}


@router.get("/Auftraege", summary="List your jobs", response_model=list[JobOut])
async def list_jobs(call: AsAccount, page: Annotated[Page, Query()]) -> Response:
    """Finished ones are kept for 7 days."""
    return await call.poll(page, lambda tx: queue.list_jobs(tx, call.owner_id, page))


@router.get(_ONE, summary="Read a job's progress", response_model=JobOut, responses=_NOT_OWN)
def get_job(call: AsAccount, job_id: JobId) -> Response:
    """Once it is `ABGESCHLOSSEN`, its result is at `…/Ergebnis`."""
    return call.read(lambda tx: JobOut.model_validate(queue.own_job(tx, call.owner_id, job_id)))


@router.get(
    _ONE + "/Ergebnis",
    summary="Fetch a job's result",
    dependencies=LARGE_ANSWER,
    responses=_NOT_OWN | errors(e409="It is not finished, or has failed."),
    openapi_extra={"responses": {"200": {"content": _ANY_RESULT}}},
)
def get_job_result(call: AsAccount, job_id: JobId) -> Response:
    """What the request would have answered directly, in the format that it asked for."""
    with call.database.read() as tx:
        job = queue.own_job(tx, call.owner_id, job_id)
        return downloads.answer(queue.result_of(tx, job), job.format, job.name)


@router.delete(
    _ONE,
    summary="Cancel a job",
    response_model=JobOut,
    responses=_NOT_OWN | errors(e409="It has already ended."),
)
def cancel_job(call: AsAccount, job_id: JobId) -> Response:
    """It stops within a second, and stores nothing."""
    return call.write(lambda tx: queue.cancel(tx, call.owner_id, job_id))

"""From a dropped file over its preview to stored data."""

from collections.abc import Iterator
from contextlib import contextmanager
from uuid import UUID

from fastapi import Response

from app.community.schemas.files import ChoicesIn, HeldFileIn, HeldFileOut, TakenOut
from app.community.services import communities, files
from app.console import causes, routing
from app.console.forms import Form
from app.console.pages.community import overview
from app.console.pages.community.common import ALL, HOME, Unfinished, Values, calculated, page, use_zone
from app.console.visits import AsManager, Visit
from app.core.errors import BadInput, Conflict, Fault
from app.core.jobs import queue
from app.core.paths import sentences
from app.formats.model import MAX_FILE_BYTES
from app.messages import Message, coded

router = routing.router(HOME)
_FIELDS = [field.alias or name for name, field in ChoicesIn.model_fields.items()]  # named as in the API


def _choices(form: Form) -> dict[str, str]:
    return {name: text for name in _FIELDS if (text := form.text(name, required=False))}


def _placed(cause: str) -> Fault:
    """The fault at the form's field: the one in front of its message, or the hint that would mend it."""
    message = coded(cause)
    field, *rest = message.parameters.get("place", [""])
    if field in (*_FIELDS, "content"):
        message = Message.restored(message.code, message.parameters | {"place": rest}, message)
    field = field if field in _FIELDS else message.parameters.get("hint")
    return Fault((field,) if field else (), None, message)


@contextmanager
def _checked(visit: Visit) -> Iterator[None]:
    with visit.form.checked(**dict(zip(_FIELDS, _FIELDS, strict=True))):
        try:
            yield
        except BadInput as refusal:
            raise BadInput(*map(_placed, sentences(refusal, ChoicesIn))) from None
        except Conflict as clash:
            said = (causes.sentence(visit.locale, fault.detail) for fault in clash.faults[:3])
            visit.form.fail("", " ".join(said), clash.status)


@router.post("")
def upload(visit: AsManager) -> Response:
    form = visit.form
    with form.checked():
        if len(content := form.file("file")) > MAX_FILE_BYTES:
            form.fail("file", visit.t("The file is larger than 50 MB.", "Die Datei ist größer als 50 MB."))
        form.require_right()
        body = HeldFileIn.model_validate({"datei": content})
        answer = visit.create(body, lambda tx: files.hold(tx, visit.owner_id, body))
        held = HeldFileOut.from_json(bytes(answer.body))
        return visit.redirect(visit.url(HOME + "/files/{}", held.id, **_choices(form)))
    return overview.list_page(visit)


def _file_page(visit: Visit, **values: object) -> Response:
    with visit.database.read() as tx:
        own = communities.list_communities(tx, visit.owner_id, ALL)
    return page(visit, "preview", known=[(one.id, one.name) for one in own], **values)


@router.get("/files/{file_id}")
def preview_page(visit: AsManager, file_id: UUID) -> Response:
    values: Values = {}
    try:
        with _checked(visit):
            order = ChoicesIn.model_validate(_choices(visit.form))
            taken = TakenOut.from_json(calculated(visit, files.PREVIEW, order, file_id))
            use_zone(visit, taken.zone)
            values = {"taken": taken, "series": visit.slice(taken.series, 50)}
            if changes := taken.community:
                terms = [
                    *((period, True) for period in changes.added),
                    *((period, False) for period in changes.replaced),
                ]
                terms.sort(key=lambda entry: (entry[0].point_id, entry[1]))
                values["terms"] = visit.slice(terms, 20, "terms")
            values |= overview.audit_values(visit, taken.audit) if taken.audit else {}
    except Unfinished as unfinished:
        return unfinished.response
    return _file_page(visit, **values)


def taken_over(visit: Visit, answer: bytes) -> Response:
    """It leads to where the file's content now shows, or to what must be done next."""
    taken, t = TakenOut.from_json(answer), visit.t
    notice = t("The file is imported.", "Die Datei ist übernommen.")
    if taken.to_correct:
        billed = taken.to_correct[0]
        notice += t(
            " It changes days that are billed already. You can correct that billing here.",
            " Sie ändert Tage, die schon abgerechnet sind. Diese Abrechnung können Sie hier korrigieren.",
        )
        return visit.redirect(visit.url(HOME + "/{}/statements/{}", billed.community_id, billed.id), notice)
    if taken.community:
        return visit.redirect(visit.url(HOME + "/{}", taken.community.id), notice)
    if taken.prices:
        notice += t(
            " A community's tariff can now use these prices.",
            " Der Tarif einer Gemeinschaft kann diese Preise nun verwenden.",
        )
        return visit.redirect(visit.url(HOME), notice)
    only_point = taken.series[0].point_id if len(taken.series) == 1 else None
    return visit.redirect(visit.url(HOME + "/points", id=only_point), notice)


@router.post("/files/{file_id}")
def confirm(visit: AsManager, file_id: UUID) -> Response:
    """Only the choices that were previewed, which the address holds, can be confirmed."""
    form, t, choices = visit.form, visit.t, _choices(visit.form)
    if "discard" in form:
        visit.write(lambda tx: files.discard(tx, visit.owner_id, file_id))
        return visit.redirect(visit.url(HOME), t("The file is discarded.", "Die Datei ist verworfen."))
    if "confirm" not in form or choices != _choices(visit.query):
        notice = t(
            "You changed something, so here is the new preview. Please confirm it.",
            "Sie haben etwas geändert. Bitte diese neue Vorschau bestätigen.",
        )
        preview = visit.url(HOME + "/files/{}", file_id, **choices)
        return visit.redirect(preview, notice if "confirm" in form else "")
    with _checked(visit):
        answer = bytes(
            visit.calculate(files.TAKING, ChoicesIn.model_validate(choices), subject_id=file_id).body
        )
        if job_id := queue.job_in(answer):
            return visit.redirect(visit.url(HOME + "/jobs/{}", job_id))
        return taken_over(visit, answer)
    return _file_page(visit)

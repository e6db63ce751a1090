"""A VNB's cells: their connections, what can be called now, and live values."""

import json
from typing import Any
from uuid import UUID

from fastapi import Response

from app.accounts.model import Baseline
from app.accounts.schemas.cells import (
    MAX_POWER_W,
    CellChange,
    CellIn,
    ConnectionChange,
    ConnectionIn,
    ConnectionOut,
)
from app.accounts.services import cells
from app.amounts import reach
from app.console import routing
from app.console.visits import AsVnb, Visit
from app.core.errors import NotFound
from app.core.wire import MAX_LIMIT, Page
from app.delivery.schemas.messages import CallIn, PriorityQuery
from app.delivery.services import calls, readings

router = routing.router()


@router.get("/cells")
def cells_page(visit: AsVnb) -> Response:
    with visit.database.read() as tx:
        own = cells.list_cells(tx, visit.account, Page.model_validate({"limit": MAX_LIMIT}))
    return visit.page("vnb/cells.html", cells=visit.slice(own, 50))


@router.post("/cells")
def create_cell(visit: AsVnb) -> Response:
    with visit.form.checked(spannungsebene="kv"):
        voltage_kv = visit.form.number("kv", 0.001, 380)
        visit.form.require_right()
        new = CellIn.model_validate(
            {"spannungsebene": voltage_kv, "name": visit.form.text("name", required=False) or None}
        )
        made = json.loads(bytes(visit.create(new, lambda tx: cells.create(tx, visit.account, new)).body))
        notice = visit.t("The cell is created.", "Die Netzzelle ist angelegt.")
        return visit.redirect(visit.url("/console/cells/{}", made["netzzelleUuid"]), notice)
    return cells_page(visit)


@router.get("/cells/{cell_id}")
def cell_page(visit: AsVnb, cell_id: UUID) -> Response:
    with visit.database.read() as tx:
        cell = cells.get(tx, visit.account, cell_id)
        priority_list = calls.priority_list(
            tx, visit.account, PriorityQuery.model_validate({"netzzelleUuid": cell_id})
        )
        live = readings.latest_live_values(tx, visit.account, cell_id)
    sought = visit.query.raw("find").strip().casefold()
    found = [
        one for one in cell.connections if sought in f"{one.id} {one.node_id} {one.name or ''}".casefold()
    ]
    return visit.page(
        "vnb/cell.html",
        cell=cell,
        connections=visit.slice(found, 50),
        priority_list=visit.slice(priority_list, 20, "ranks"),
        callable=[
            (id_, visit.names.connection(cell_id, id_))
            for id_ in dict.fromkeys(one.connection_id for one in priority_list)
        ],
        has_var=any(one.q_var for one in priority_list),
        live=visit.slice(live, 20, "live"),
    )


def _call(visit: Visit, cell_id: UUID) -> CallIn:
    """The amounts are held against the awards here, to name the bounds in kW."""
    form, connection_id = visit.form, visit.form.raw("called")
    with visit.database.read() as tx:
        priority_list = calls.priority_list(
            tx, visit.account, PriorityQuery.model_validate({"netzzelleUuid": cell_id})
        )
    if not (own := [one for one in priority_list if one.connection_id == connection_id]):
        english = "Nothing can be called at this connection now."
        form.fail("", visit.t(english, "An diesem Anschluss ist jetzt nichts abrufbar."))
    form.require_right()
    form.text("kw")
    body: dict[str, Any] = {"netzzelleUuid": cell_id, "anschlussId": connection_id}
    for name, field, sizes in (
        ("kw", "deltaPWatt", [one.p_w for one in own]),
        ("kvar", "deltaQVar", [one.q_var for one in own]),
    ):
        least, most = reach(sizes)
        body[field] = round(1000 * (form.optional_number(name, least / 1000, most / 1000) or 0))
    form.require_right()
    return CallIn.model_validate(body)


def _terms(visit: Visit) -> dict[str, Any]:
    form = visit.form

    def power_w(name: str, least_kw: float | None = None) -> int | None:
        kw = form.optional_number(name, least_kw, MAX_POWER_W / 1000)
        return None if kw is None else round(kw * 1000)

    terms: dict[str, Any] = {
        "regelbarkeit": "controllable" in form,
        "einspeisevorrang": "priority" in form,
        "flexibilitaetWatt": power_w("cap", 0),
    }
    if "name" in form:
        terms["name"] = form.text("name", required=False) or None
    if "baseline" in form:
        terms |= {
            "basislinie": form.choice("baseline", list(Baseline)),
            "zaehlpunktId": form.text("point_id", required=False) or None,
            "mindestleistungWatt": power_w("least_w"),
            "hoechstleistungWatt": power_w("most_w"),
        }
    return terms


def _grant(visit: Visit, cell_id: UUID, connection_id: str, node_id: str) -> Response:
    terms = _terms(visit)
    new = ConnectionIn.model_validate(terms | {"anschlussId": connection_id, "knotenId": node_id})
    visit.form.require_right()
    visit.create(new, lambda tx: cells.add_connection(tx, visit.account, cell_id, new))
    notice = visit.t("The connection has a new permission.", "Der Anschluss hat eine neue Berechtigung.")
    return visit.redirect(visit.url("/console/cells/{}/connection", cell_id, id=new.id), notice)


@router.post("/cells/{cell_id}")
def call_or_add(visit: AsVnb, cell_id: UUID) -> Response:
    form = visit.form
    if "cell_name" in form:
        with form.checked(name="cell_name"):
            change = CellChange.model_validate({"name": form.text("cell_name", required=False) or None})
            visit.write(lambda tx: cells.change(tx, visit.account, cell_id, change))
            return visit.redirect(visit.here(), visit.t("Saved.", "Gespeichert."))
    elif "called" in form:
        with form.checked(connection_id="called", anschlussId="called", p_w="kw", q_var="kvar"):
            call = _call(visit, cell_id)
            visit.is_essential = True
            visit.create(call, lambda tx: calls.place(tx, visit.account, call))
            notice = visit.t("The call is sent.", "Der Abruf ist gesendet.")
            return visit.redirect(visit.url("/console/cells/{}", cell_id), notice)
    else:
        with form.checked(
            id="connection", anschlussId="connection", knotenId="node", zaehlpunktId="point_id"
        ):
            return _grant(visit, cell_id, form.text("connection"), form.text("node"))
    return cell_page(visit, cell_id)


def _connection(visit: Visit, cell_id: UUID) -> ConnectionOut:
    """Its id is in the query, since a path cannot carry every text."""
    with visit.database.read() as tx:
        cell = cells.get(tx, visit.account, cell_id)
    for connection in cell.connections:
        if connection.id == visit.query.raw("id"):
            return connection
    raise NotFound("connection", visit.query.raw("id"))


@router.get("/cells/{cell_id}/connection")
def connection_page(visit: AsVnb, cell_id: UUID) -> Response:
    return visit.page("vnb/connection.html", connection=_connection(visit, cell_id))


@router.post("/cells/{cell_id}/connection")
def change_connection(visit: AsVnb, cell_id: UUID) -> Response:
    form, t, known = visit.form, visit.t, _connection(visit, cell_id)
    with form.checked(zaehlpunktId="point_id"):
        if "grant" in form:
            return _grant(visit, cell_id, known.id, known.node_id)
        if "revoke" in form:
            visit.write(lambda tx: cells.revoke_connection(tx, visit.account, cell_id, known.id))
            return visit.redirect(
                visit.here(), t("The connection is revoked.", "Der Anschluss ist widerrufen.")
            )
        freed = {"gekoppelteNetzzelleUuid": None} if "free" in form else {}
        change = ConnectionChange.model_validate(_terms(visit) | freed)
        form.require_right()
        visit.write(lambda tx: cells.change_connection(tx, visit.account, cell_id, known.id, change))
        return visit.redirect(visit.here(), t("The connection is changed.", "Der Anschluss ist geändert."))
    return connection_page(visit, cell_id)

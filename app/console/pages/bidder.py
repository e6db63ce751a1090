"""The tenders, bids, awards and calls of a bidder, or of a VNB at its couplings in other cells."""

from datetime import timedelta
from decimal import Decimal
from typing import Any
from uuid import UUID

from fastapi import Response

from app.accounts.model import Role
from app.accounts.schemas.cells import MAX_POWER_W, HeldConnectionOut
from app.accounts.services import bidders
from app.calls import holding_calls
from app.console import routing
from app.console.forms import Form
from app.console.pages import forwarding
from app.console.visits import AsParticipant, Visit
from app.core.database import Tx
from app.core.errors import NotFound
from app.delivery.schemas.messages import MessagePage
from app.delivery.schemas.statements import Standing, StatementQuery
from app.delivery.services import calls, statements
from app.market.engine.costs import flex_cost_eur
from app.market.schemas.bids import MAX_EUR_PER_W, MAX_EUR_PER_WH, BidIn
from app.market.schemas.common import TenderFilter
from app.market.schemas.results import ResultPage
from app.market.schemas.tenders import NeedOut, TenderOut, TenderPage
from app.market.services import bids, results, tenders

router = routing.router()
_RECENT = timedelta(days=7)
_UNLIKELY_TIMES = 5


@router.get("/emergencies")
def emergencies(visit: AsParticipant) -> Response:
    """Only that part of a page, for the script that keeps it fresh."""
    return visit.page("emergencies.html")


@router.get("/tenders")
def tenders_page(visit: AsParticipant) -> Response:
    with visit.database.read() as tx:
        running = tenders.list_tenders(tx, visit.account, TenderPage.whole({"offen": True}))
        recent = {"afterCreationTime": tx.now() - _RECENT, "offen": False}
        closed = tenders.list_tenders(tx, visit.account, TenderPage.whole(recent))
    running.sort(key=lambda tender: (not tender.cascade, tender.deadline or tender.created_at))
    return visit.page(
        "bidder/tenders.html", running=visit.slice(running), closed=visit.slice(closed[::-1], 20, "closed")
    )


def _tender(tx: Tx, visit: Visit, tender_id: UUID) -> tuple[TenderOut, list[HeldConnectionOut]]:
    """With the account's connections in it."""
    found = tenders.list_tenders(tx, visit.account, TenderPage.whole({"ausschreibungUuid": tender_id}))
    if not found:
        raise NotFound("tender", tender_id)
    nodes = {node.node_id for need in found[0].needs for node in need.nodes if node.p_w or node.q_var}
    held = bidders.get(tx, visit.account, visit.account.id).connections
    return found[0], [one for one in held if one.cell_id == found[0].cell_id and one.node_id in nodes]


@router.get("/tenders/{tender_id}")
def tender_page(visit: AsParticipant, tender_id: UUID) -> Response:
    own = {"ausschreibungUuid": tender_id}
    with visit.database.read() as tx:
        tender, connections = _tender(tx, visit, tender_id)
        is_open = tenders.takes_bids(tx, tender.congestion_id)
        placed = bids.list_bids(tx, visit.account, TenderFilter.whole(own))
        ended = results.list_results(tx, visit.account, ResultPage.whole(own))
        passed_on = forwarding.page_values(tx, visit, tender) if visit.role is Role.VNB else {}
    node_bids = [(bid, kind, one) for bid in placed for kind in ("fix", "flex") for one in getattr(bid, kind)]
    amounts = [(need, node) for need in tender.needs for node in need.nodes if node.p_w or node.q_var]
    return visit.page(
        "bidder/tender.html",
        tender=tender,
        is_open=is_open,
        connections=connections,
        needs={need.id: need for need in tender.needs},
        amounts=visit.slice(amounts, 20, "needs"),
        leeway=visit.slice([(free, node) for free in tender.leeway for node in free.nodes], 20, "leeway"),
        node_bids=visit.slice(node_bids),
        outcomes={entry.node_bid_id: entry for result in ended for entry in result.entries},
        **passed_on,
    )


def _directed(visit: Visit, name: str, wanted: int) -> int:
    """An amount counts in the need's direction, so a minus sign can only agree with it."""
    kilo, t = visit.form.optional_number(name, most=MAX_POWER_W / 1000) or Decimal(0), visit.t
    if kilo and not wanted:
        visit.form.fail(
            name, t("This has no effect at that connection.", "Das wirkt an diesem Anschluss nicht.")
        )
    elif kilo < 0 < wanted:
        visit.form.fail(
            name, t("More feed-in is wanted, not less.", "Gesucht ist mehr Einspeisung, nicht weniger.")
        )
    return round(abs(kilo) * 1000) * (-1 if wanted < 0 else 1)


def _ask_if_unlikely(visit: Visit, name: str, offered: int, wanted: int) -> None:
    """A misplaced comma makes a bid a thousand times too large, and its bidder would owe all of it."""
    if wanted and abs(offered) > _UNLIKELY_TIMES * abs(wanted):
        question = visit.t(
            "This is read as {}, but {} would be enough. Is that what you mean?",
            "Das wird als {} gelesen, aber {} würden genügen. Ist das so gemeint?",
        )
        unit = "kW" if name == "kw" else "kvar"
        visit.form.ask(
            name, question.format(*(f"{visit.locale.kilo(abs(w))} {unit}" for w in (offered, wanted)))
        )


def _terms(form: Form) -> dict[str, Any]:
    least_kw = form.optional_number("least_w", 0, MAX_POWER_W / 1000)
    limit_kwh = form.optional_number("energy_limit_wh", 0, 10**11)
    return {
        "teilbar": "divisible" in form or None,
        "mindestWatt": None if least_kw is None else round(least_kw * 1000),
        "blockGruppe": form.text("block", required=False) or None,
        "energieGruppe": form.text("energy_group", required=False) or None,
        "energiegrenzeWattstunden": None if limit_kwh is None else float(limit_kwh * 1000),
    }


def _node_bid(
    visit: Visit, tender: TenderOut, need: NeedOut, connection: HeldConnectionOut
) -> dict[str, Any]:
    form, t = visit.form, visit.t
    [wanted] = [node for node in need.nodes if node.node_id == connection.node_id]
    p_w, q_var = _directed(visit, "kw", wanted.p_w), _directed(visit, "kvar", wanted.q_var)
    if not (p_w or q_var or "kvar" in form.faults):
        form.fail("kw", t("Enter a power above 0.", "Bitte eine Leistung über 0 eingeben."))
    node_bid = {
        "knotenId": connection.node_id,
        "anschlussId": connection.id,
        "deltaPWatt": p_w,
        "deltaQVar": q_var,
    }
    if tender.cascade:
        return {"fixGebote": [node_bid]}
    _ask_if_unlikely(visit, "kw", p_w, wanted.p_w)
    _ask_if_unlikely(visit, "kvar", q_var, wanted.q_var)
    node_bid |= _terms(form)
    eur_per_wh = form.number("price", 0, float(MAX_EUR_PER_WH * 10**6)).scaleb(-6)
    eur_per_w = (form.optional_number("capacity", 0, float(MAX_EUR_PER_W * 10**6)) or Decimal(0)).scaleb(-6)
    if form.raw("kind") == "flex":
        prices = {"arbeitspreisEuroProWattstunde": eur_per_wh, "leistungspreisEuroProWatt": eur_per_w}
        return {"flexGebote": [node_bid | prices]}
    if eur_per_w:
        form.fail("capacity", t("Only a flex bid has one.", "Nur ein Flexgebot hat einen Leistungspreis."))
    price_eur = flex_cost_eur(p_w, q_var, Decimal(0), eur_per_wh, need.end - need.start)
    return {"fixGebote": [node_bid | {"festpreisEuro": price_eur}]}


@router.post("/tenders/{tender_id}")
def place_bid(visit: AsParticipant, tender_id: UUID) -> Response:
    form, t, here = visit.form, visit.t, visit.url("/console/tenders/{}", tender_id)
    with visit.database.read() as tx:
        tender, connections = _tender(tx, visit, tender_id)
    needs, places = {str(need.id): need for need in tender.needs}, {one.id: one for one in connections}
    with form.checked(
        node_id="kind",
        p_w="kw",
        q_var="kvar",
        price_eur="price",
        blockGruppe="block",
        energieGruppe="energy_group",
    ):
        if "forward" in form and visit.role is Role.VNB:
            return forwarding.forward(visit, tender, places)
        if "withdraw" in form:
            bid_id = form.uuid("withdraw")
            form.require_right()
            visit.write(lambda tx: bids.withdraw(tx, visit.account, bid_id))
            return visit.redirect(here, t("The bid is withdrawn.", "Das Gebot ist zurückgezogen."))
        need_id, connection_id = form.choice("need", needs), form.choice("connection", places)
        form.require_right()
        need = needs[need_id]
        offered = {} if "decline" in form else _node_bid(visit, tender, need, places[connection_id])
        form.require_right()
        new = BidIn.model_validate(offered | {"flexibilitaetsbedarfUuid": need.id})
        visit.is_essential = True
        visit.create(new, lambda tx: bids.place(tx, visit.account, new))
        return visit.redirect(here, t("Your answer is stored.", "Ihre Antwort ist gespeichert."))
    return tender_page(visit, tender_id)


@router.get("/awards")
def awards_page(visit: AsParticipant) -> Response:
    with visit.database.read() as tx:
        now = tx.now()
        as_holder = {"bieterUuid": visit.account.id}
        query = StatementQuery.model_validate(as_holder)
        lines = statements.statement(tx, visit.account, query, visit.settings.calendar).lines
        got = calls.list_calls(
            tx, visit.account, MessagePage.whole(as_holder | {"afterCreationTime": now - _RECENT})
        )
    holding = holding_calls(got, now, lambda call: (call.cell_id, call.connection_id))
    return visit.page(
        "bidder/awards.html",
        awards=visit.slice(
            [line for line in reversed(lines) if line.end > now - _RECENT or line.status is Standing.OPEN], 50
        ),
        calls=visit.slice(got[::-1], 50, "calls"),
        holding=[call for call in holding if call.p_w or call.q_var],
    )

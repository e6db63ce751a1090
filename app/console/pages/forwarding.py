"""A neighbour's form for passing a tender on into its own cell."""

from collections.abc import Mapping
from typing import Any

from fastapi import Response

from app.accounts.schemas.cells import HeldConnectionOut
from app.accounts.services import cells
from app.console.visits import Visit
from app.core.database import Tx
from app.core.wire import Page
from app.market.schemas.tenders import ForwardingIn, ForwardingOut, TenderOut
from app.market.services import forwardings


def page_values(tx: Tx, visit: Visit, tender: TenderOut) -> dict[str, Any]:
    own_cells = cells.list_cells(tx, visit.account, Page.whole({}))
    return {
        "own_cells": [cell for cell in own_cells if cell.id != tender.cell_id],
        "forwardings": forwardings.of_tender(tx, visit.account, tender.id),
    }


def forward(visit: Visit, tender: TenderOut, couplings: Mapping[str, HeldConnectionOut]) -> Response:
    """All intervals in which the chosen coupling has an effect, each with the same share of its need."""
    form = visit.form
    coupling_id, share = form.choice("coupling", couplings), form.number("share", 0.1, 100) / 100
    arbitrage_percent = 0 if tender.cascade else form.optional_number("arbitrage", 0, 1000) or 0
    form.require_right()
    needs = [
        {
            "flexibilitaetsbedarfUuid": need.id,
            "knotenId": node.node_id,
            "anschlussId": coupling_id,
            "deltaPMaxWatt": int(node.p_w * share),
            "deltaQMaxVar": int(node.q_var * share),
        }
        for need in tender.needs
        for node in need.nodes
        if node.node_id == couplings[coupling_id].node_id and (node.p_w or node.q_var)
    ]
    with form.checked(cell_id="cell", netzzelleUuid="cell", handelsarbitrageProzent="arbitrage"):
        body = ForwardingIn.model_validate(
            {
                "ausschreibungUuid": tender.id,
                "netzzelleUuid": form.raw("cell"),
                "handelsarbitrageProzent": float(arbitrage_percent),
                "kupplungsFlexibilitaetsbedarfe": needs,
            }
        )
        visit.is_essential = True
        answer = visit.create(body, lambda tx: forwardings.forward(tx, visit.account, body))
    form.require_right()
    made = ForwardingOut.from_json(bytes(answer.body))
    notice = visit.t("Your bidders have the tender now.", "Ihre Bieter haben nun die Ausschreibung.")
    return visit.redirect(visit.url("/console/congestions/{}", made.id), notice)

"""Verdicts on a cell's clearings."""

from collections import defaultdict
from datetime import datetime, timedelta

import numpy as np

from app.actors.client import Json, span_of
from app.actors.errors import ToolError
from app.actors.grid import follow_up_bids
from app.actors.journal import Journal, log
from app.actors.vnb.orders import Orders
from app.actors.vnb.outlook import Outlook, quarters

_LAST_ROUND = 4  # then what is left is accepted, so that the deadline cannot take all
_LAST_MOMENT = timedelta(minutes=2)  # before the verdict's deadline, until which a bad file may be mended


def _harmful(outlook: Outlook, orders: Orders, entries: list[Json], now: datetime) -> list[str]:
    by_span = defaultdict(list)
    for entry in entries:
        by_span[span_of(entry)].append(entry)
    harmful = []
    for (start, end), span_entries in by_span.items():
        if end > now:
            fix_va, flex_va = outlook.forecasts(quarters(max(start, now), end), now, orders.in_force)
            earlier = orders.awarded(start, end)
            taps = outlook.state(fix_va[:1], flex_va[:1], [earlier]).taps[0]
            injections_va = np.vstack([fix_va, flex_va])
            harmful += follow_up_bids(
                outlook.grid, outlook.limits, injections_va, span_entries, earlier, taps
            )
    return harmful


def check(journal: Journal, outlook: Outlook | None, orders: Orders, cell_id: str, now: datetime) -> None:
    """Exclude the bids that cause a follow-up congestion, and otherwise accept. Without a grid, accept."""

    def judge(clearing: Json) -> None:
        due_at, clearing_id = clearing.get("bewertungsende"), clearing["clearingUuid"]
        if not due_at or datetime.fromisoformat(due_at) <= now:
            return
        try:
            harmful = _harmful(outlook, orders, clearing["clearingEintraege"], now) if outlook else []
        except ToolError as fault:
            if clearing.get("pruefung") != "AC" or datetime.fromisoformat(due_at) - now > _LAST_MOMENT:
                raise
            log.warning("Accepting clearing %s on the platform's AC check alone. %s", clearing_id, fault)
            harmful = []
        verdict = {
            "clearingUuid": clearing_id,
            "clearingAkzeptanz": not harmful or clearing["runde"] >= _LAST_ROUND,
            "clearingEintragAusschluesse": [
                {"knotengebotUuid": node_bid_id, "grundIstFolgeEngpass": True} for node_bid_id in harmful
            ],
        }
        journal.queue(clearing_id, "/ClearingBewertungen", verdict)
        log.info(
            "Clearing %s of %.2f EUR: %d bids excluded",
            clearing_id,
            float(clearing["kostenEuro"]),
            len(harmful),
        )

    journal.receive("/ClearingErgebnisse", judge, netzzelleUuid=cell_id)

"""Prices and bills under one mechanism, or under all three."""

from typing import Any

import numpy as np

from app.arrays import Floats
from app.community.engine.billing import apportioned, cents, to_cents
from app.community.engine.mechanisms import Ledger, Mechanism
from app.community.services.scope import DIRECT_VALUES
from app.core.database import Tx
from app.core.jobs.calculation import Progress, Task
from app.pricing.schemas.common import MAX_MEMBERS, MAX_STEPS
from app.pricing.schemas.mechanisms import PricingIn, PricingOut
from app.pricing.services.peers import Peers, retail_and_export
from app.pricing.services.sources import Method, header


def _checked_prices(tx: Tx, task: Task[PricingIn], peers: Peers) -> tuple[Floats, Floats]:
    peers.limit(MAX_MEMBERS, MAX_MEMBERS * MAX_STEPS, "Pricing")
    return retail_and_export(tx, task, peers)


def _is_long(tx: Tx, task: Task[PricingIn], peers: Peers) -> bool:
    _checked_prices(tx, task, peers)
    return peers.size > DIRECT_VALUES


def _mean_and_deviation(prices: Floats, energy_kwh: Floats) -> tuple[float | None, float | None]:
    """Weighted by energy. A step without energy has no price."""
    if not (is_priced := energy_kwh > 0).any():
        return None, None
    prices, weights = prices[is_priced], energy_kwh[is_priced]
    mean = np.average(prices, weights=weights)
    deviation = np.sqrt(np.average((prices - mean) ** 2, weights=weights))
    return round(float(mean), 10), round(float(deviation), 10)


def _compute(tx: Tx, task: Task[PricingIn], peers: Peers, progress: Progress) -> PricingOut:
    retail, export = _checked_prices(tx, task, peers)
    ledger, listed = Ledger(len(peers.ids), retail, export), peers.listed(task.order)
    for piece in peers.pieces(progress):
        ledger.add(*piece)
    alone = [to_cents(euro) for euro in np.subtract(*ledger.alone)]
    bought, sold = ledger.bought_kwh.round(9).tolist(), ledger.sold_kwh.round(9).tolist()
    counts = {member.id: member.count for member in task.order.members if member.count > 1}
    status_quo: list[dict[str, Any]] = [
        {
            "id": id_,
            "bought_kwh": bought[i],
            "sold_kwh": sold[i],
            "alone_eur": alone[i],
            "count": counts.get(id_),
        }
        for i, id_ in enumerate(peers.ids)
    ]

    def under(mechanism: Mechanism) -> dict[str, Any]:
        terms = ledger.terms(mechanism)
        bills = apportioned(terms.paid_eur - terms.earned_eur, ledger.grid_bill_eur)
        members = [status_quo[i] | {"bill_eur": bills[i], "saving_eur": alone[i] - bills[i]} for i in listed]
        buy, sell = ((prices.round(12) + 0.0).tolist() for prices in (terms.buy, terms.sell))
        for group in (member for member in members if member["count"]):
            group["saving_each_eur"] = cents(group["saving_eur"] / group["count"])
        mean_buy, buy_deviation = _mean_and_deviation(terms.buy, ledger.demand)
        mean_sell, sell_deviation = _mean_and_deviation(terms.sell, ledger.supply)
        return {
            "mechanism": mechanism,
            "buy": buy,
            "sell": sell,
            "members": members,
            "mean_buy": mean_buy,
            "mean_sell": mean_sell,
            "buy_deviation": buy_deviation,
            "sell_deviation": sell_deviation,
        }

    if mechanism := task.order.mechanism:
        chosen = under(mechanism)
    else:
        chosen = {"members": [status_quo[i] for i in listed], "comparison": list(map(under, Mechanism))}
    by_sdr = mechanism in (None, Mechanism.SUPPLY_DEMAND_RATIO)
    return PricingOut.model_validate(
        {
            **header(peers),
            **chosen,
            "grid_bill_eur": to_cents(ledger.grid_bill_eur),
            "alone_eur": sum(alone),
            "shared_kwh": round(float(ledger.shared_kwh.sum()), 9),
            "export_not_positive": int(((export <= 0) & (export <= retail)).sum()) if by_sdr else 0,
            "export_above_retail": int((export > retail).sum()),
        }
    )


METHOD = Method("P2P_PREISE", PricingIn, _is_long, _compute)
ON_REQUEST, ON_FILE = METHOD.calculations()

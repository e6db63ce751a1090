"""One quarter hour's market: what the VNB's tool would post, cleared by the platform's engine."""

from decimal import Decimal

import numpy as np
from scipy.sparse import csr_array

from app.actors.grid import Flow
from app.actors.grid.circuit import Circuit
from app.actors.grid.entries import CurrentEntry, Step, VoltageEntry
from app.actors.grid.view import View
from app.arrays import Complexes, Floats
from app.market.engine import clearing
from app.market.engine.check import tolerance
from app.market.engine.factorised import Factorised
from app.market.engine.grid import Grid, Limit, LimitKind, NoSolution, band, branch_admittance, watched_bands
from app.market.engine.needs import node_needs
from app.market.engine.offers import Offer
from app.market.engine.rules import VERSION, Rules
from app.market.services.nodal import MOST_DENSE_NODES
from app.study.bids import Bidders
from app.study.scenario import Scenario

_MOST_KEPT = 32  # matrices; each set of listed nodes has its own


def _limits(
    voltages: list[VoltageEntry], currents: list[CurrentEntry], sizes_v: dict[str, float]
) -> list[Limit]:
    """As the platform makes them of these entries."""
    limits = [limit for entry in voltages for limit in band(*entry)]
    limits += [
        Limit(
            kind=LimitKind.CURRENT,
            node_id=entry.start_id,
            value=entry.current_a,
            bound=entry.limit_a,
            fix_percent=entry.fix_percent,
            end_node_id=entry.end_id,
            admittance=branch_admittance(entry.admittance_s),
        )
        for entry in currents
    ]
    entered = {entry.node_id for entry in voltages}
    others = [(node_id, size_v) for node_id, size_v in sizes_v.items() if node_id not in entered]
    lower_v, upper_v = min(entry.lower_v for entry in voltages), max(entry.upper_v for entry in voltages)
    return limits + watched_bands(others, lower_v, upper_v)


def _factorised(view: View) -> Factorised:
    free, places = view.circuit.free, view.places
    moving = np.flatnonzero(np.isin(places, free))
    factors = view.factors[moving] / view.circuit.referral[places[moving]]
    to_nodes = csr_array((factors, (moving, np.searchsorted(free, places[moving]))), (len(places), len(free)))
    return Factorised(view.nodal_s()[free][:, free], to_nodes)


class Market:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self.bidders = scenario, Bidders(scenario)
        self._views: dict[Circuit, View] = {}
        self._matrices: dict[object, Complexes | Factorised] = {}

    def _z(self, view: View) -> Complexes | Factorised:
        if (key := (view.circuit, *view.nodes)) not in self._matrices:
            if len(self._matrices) >= _MOST_KEPT:
                self._matrices.clear()
            self._matrices[key] = view.z_ohm() if len(view.nodes) <= MOST_DENSE_NODES else _factorised(view)
        return self._matrices[key]

    def posted(self, flow: Flow, excess: Floats) -> Grid:
        """The forecast is perfect, so all of the excess is bought as fix bids."""
        if flow.circuit not in self._views:
            self._views[flow.circuit] = View(flow.circuit, self.bidders.node_ids)
        step, view = Step(flow, self._scenario.limits, excess, excess), self._views[flow.circuit].copy()
        currents = step.currents(view)
        view.add_critical(step.voltage_excess)
        point, node_ids = step.point(view), tuple(view.nodes)
        voltages = step.voltages(view, point, step.needs_room(self.bidders.node_ids))
        limits = _limits(voltages, currents, dict(zip(node_ids, abs(point.voltage_v).tolist(), strict=True)))
        return Grid(node_ids, node_ids, self._z(view), point.voltage_v, point.power_va, tuple(limits))

    def offers(self, posted: Grid, power_w: Floats, bought_w: Floats) -> list[Offer]:
        if not (posted.excess > 0).any():  # the violation is smaller than what is posted can show
            return []
        return self.bidders.offers(power_w, bought_w, node_needs(posted, 0, self.bidders.node_ids))

    def _rules(self, bought_w: Floats) -> Rules:
        terms, budget_eur = self._scenario.config.market, None
        if terms.max_eur_per_quarter_hour is not None:
            spent_eur = abs(bought_w) @ self._scenario.eur_per_mwh / 4e6
            budget_eur = Decimal(f"{max(terms.max_eur_per_quarter_hour - spent_eur, 0):.6f}")
        return Rules(version=VERSION, budget_eur=budget_eur, priority_factor=terms.priority_factor)

    def clear(self, flow: Flow, excess: Floats, power_w: Floats, bought_w: Floats) -> tuple[Floats, bool]:
        """Each unit's award, and whether the platform's AC check finds full relief with them.

        `flow` has `bought_w` in it, which earlier rounds have bought.
        """
        changes_w = np.zeros(len(power_w))
        if not self.bidders.units:
            return changes_w, False
        try:
            posted = self.posted(flow, excess)
            offers = self.offers(posted, power_w, bought_w)
        except NoSolution:  # the platform would refuse this congestion
            return changes_w, False
        awards = clearing.winners([posted], offers, self._rules(bought_w)) if offers else []
        by_node_va = np.zeros(len(posted.node_ids), complex)
        for award in awards:
            changes_w[award.arrival] = award.p_w
            by_node_va[posted.column[award.node_id]] += award.p_w
        self.bidders.delivered(changes_w)
        return changes_w, bool(
            awards and (posted.relief(by_node_va) >= posted.excess - tolerance(posted)).all()
        )

"""One quarter hour's market: what the VNB's tool would post, cleared by the platform's engine."""

from decimal import Decimal

import numpy as np
from scipy.sparse import csr_array

from app.actors.grid import Flow
from app.actors.grid.circuit import Circuit
from app.actors.grid.entries import CurrentEntry, Step, VoltageEntry
from app.actors.grid.view import View
from app.arrays import Complexes, Flags, Floats
from app.market.engine import clearing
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
    free, places = view.free, view.places
    moving = np.flatnonzero(np.isin(places, free))
    factors = view.factors[moving] / view.circuit.referral[places[moving]]
    to_nodes = csr_array((factors, (moving, np.searchsorted(free, places[moving]))), (len(places), len(free)))
    return Factorised(view.nodal_s()[free][:, free], to_nodes)


class _Part:
    """Nodes that affect each other, with their bidders."""

    def __init__(self, scenario: Scenario, bidders: Bidders, nodes: Flags, limits: Flags) -> None:
        self._scenario, self._bidders, self._nodes, self.limits = scenario, bidders, nodes, limits
        self.units = [i for i in bidders.units if nodes[scenario.places[i]]]
        self._node_ids = list(dict.fromkeys(scenario.grid.units[i].node_id for i in self.units))
        self._views: dict[Circuit, View] = {}
        self._matrices: dict[object, Complexes | Factorised] = {}

    def _z(self, view: View) -> Complexes | Factorised:
        if (key := (view.circuit, *view.nodes)) not in self._matrices:
            if len(self._matrices) >= _MOST_KEPT:
                self._matrices.clear()
            self._matrices[key] = view.z_ohm() if len(view.nodes) <= MOST_DENSE_NODES else _factorised(view)
        return self._matrices[key]

    def _posted(self, flow: Flow, excess: Floats) -> Grid:
        """The forecast is perfect, so all of the excess is bought as fix bids."""
        if flow.circuit not in self._views:
            self._views[flow.circuit] = View(flow.circuit, self._node_ids, self._nodes)
        excess = np.where(self.limits, excess, -1)
        step, view = Step(flow, self._scenario.limits, excess, excess), self._views[flow.circuit].copy()
        tolerant = step.needs_room(self._node_ids)
        currents = step.currents(view, tolerant)
        view.add_critical(step.voltage_excess)
        point, node_ids = step.point(view), tuple(view.nodes)
        sizes_v = dict(zip(node_ids, abs(point.voltage_v).tolist(), strict=True))
        limits = _limits(step.voltages(view, point, tolerant), currents, sizes_v)
        return Grid(node_ids, node_ids, self._z(view), point.voltage_v, point.power_va, tuple(limits))

    def awards(
        self, flow: Flow, excess: Floats, power_w: Floats, bought_w: Floats, rules: Rules
    ) -> list[Offer]:
        posted = self._posted(flow, excess)
        if not (posted.excess > 0).any():  # the violation is smaller than what is posted can show
            return []
        try:
            needs = node_needs(posted, 0, self._node_ids)
        except NoSolution:  # the platform would refuse this congestion
            return []
        offers = self._bidders.offers(self.units, power_w, bought_w, needs)
        return clearing.winners([posted], offers, rules) if offers else []


class Market:
    """Parts that share only a slack are cleared one by one, which is quicker; unless they share a budget."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self.bidders = scenario, Bidders(scenario)
        nodes, limits = scenario.parts, scenario.parts_of_limits
        if scenario.config.market.max_eur_per_quarter_hour is not None:
            nodes, limits = nodes * 0, limits * 0
        labels = np.unique(nodes[scenario.places[self.bidders.units]])
        self._parts = [_Part(scenario, self.bidders, nodes == label, limits == label) for label in labels]

    def _rules(self, bought_w: Floats) -> Rules:
        terms, budget_eur = self._scenario.config.market, None
        if terms.max_eur_per_quarter_hour is not None:
            spent_eur = abs(bought_w) @ self._scenario.eur_per_mwh / 4e6
            budget_eur = Decimal(f"{max(terms.max_eur_per_quarter_hour - spent_eur, 0):.6f}")
        factor = None if terms.priority_last else terms.priority_factor
        return Rules(version=VERSION, budget_eur=budget_eur, priority_factor=factor)

    def clear(self, flow: Flow, excess: Floats, power_w: Floats, bought_w: Floats) -> Floats:
        """Each unit's award. `flow` has `bought_w` in it, which earlier rounds have bought."""
        changes_w, rules = np.zeros(len(power_w)), self._rules(bought_w)
        for part in self._parts:
            if (excess[part.limits] > 0).any():
                for award in part.awards(flow, excess, power_w, bought_w, rules):
                    changes_w[award.arrival] = award.p_w
        self.bidders.delivered(changes_w)
        return changes_w

"""A cell's grid with its injections: the state that is forecast, and the state of now."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from time import monotonic, sleep
from typing import Protocol

import numpy as np

from app.actors.client import Json
from app.actors.errors import ToolError
from app.actors.forecast.cases import more_is_worse
from app.actors.forecast.config import ForecastConfig
from app.actors.forecast.injections import Forecast, Measured, forecast_injections, measured_injections
from app.actors.forecast.units import Unit
from app.actors.grid import Change, Grid, State, Taps, forecast_state
from app.actors.grid.summary import read_and_tell
from app.actors.journal import log
from app.actors.vnb.config import GridConfig
from app.actors.vnb.live import BiddersValues, OwnMeters, with_values
from app.arrays import Complexes, Floats
from app.core.clock import MILLISECOND, Clock, iso
from app.formats.dates import QUARTER_S
from app.formats.model import QUARTER_HOUR

_FIRST_VALUES_S = 3
_MOST_OF_RATING = 1.2  # a bidder's live value above this is not believed
InForce = Callable[[datetime], Sequence[Change]]


def quarter_of(moment: datetime) -> datetime:
    return datetime.fromtimestamp(moment.timestamp() // QUARTER_S * QUARTER_S, UTC)


def quarters(start: datetime, end: datetime) -> list[datetime]:
    """The quarter hours that overlap the interval."""
    first = quarter_of(start)
    return [first + i * QUARTER_HOUR for i in range(-((first - end) // QUARTER_HOUR))]


def described(state: State, step: int, start: datetime, in_time: bool) -> Json:
    diverged = step in state.diverged
    violations = ["the power flow does not converge"] if diverged else [*map(str, state.violations(step))]
    light = state.light(step, in_time)
    return {"start": iso(start), "light": light, "taps": state.taps[step], "violations": violations}


class Injections(Protocol):
    """Each unit's power, in the order of the grid's units."""

    def forecast(self, times: Sequence[datetime], now: datetime, ordered_va: Complexes) -> Forecast:
        """As if nothing were ordered. `ordered_va` is what the orders have put into the last measurement."""

    def measured(self, now: datetime) -> Measured: ...


@dataclass(frozen=True)
class FileInjections:
    config: ForecastConfig
    units: Sequence[Unit]

    def forecast(self, times: Sequence[datetime], now: datetime, ordered_va: Complexes) -> Forecast:
        return forecast_injections(self.config, self.units, times, now, ordered_va)

    def measured(self, now: datetime) -> Measured:
        return measured_injections(self.config, self.units, now)


@dataclass(frozen=True)
class Snapshot:
    """The latest injections, and the awards and calls that are in them."""

    power_va: Complexes
    time: datetime  # of the newest
    orders: list[Change]
    mark: object  # differs when it says something new


class Outlook:
    def __init__(self, config: GridConfig, injections: Callable[[Grid], Injections] | None = None) -> None:
        assert config.grid
        self.config, self.limits = config, config.limits.plain()
        self.grid = grid = read_and_tell(config.grid, config.cell_kv)
        self.units = [Unit(unit.id, unit.name, unit.kind == "load", unit.power_va) for unit in grid.units]
        self._injections = injections(grid) if injections else FileInjections(config.forecast, self.units)
        self.has_only_the_grid_file = not (injections or config.forecast.has_sources or config.measurement)
        self.own_meters: OwnMeters | None = None
        self.bidders_values: BiddersValues | None = None
        self._not_in_files = np.zeros(len(self.units), bool)
        self._told: set[str] = set()
        self._plants = np.array([unit.kind == "generator" for unit in grid.units], bool)
        self._rated_w = np.array([unit.rated_va or np.inf for unit in grid.units])
        self._at_node: dict[int, list[int]] = defaultdict(list)
        for i in np.argsort(~self._plants, stable=True).tolist():
            self._at_node[grid.nodes[grid.units[i].node_id]].append(i)

    def _warn(self, warnings: Sequence[str]) -> None:
        for warning in set(warnings) - self._told:
            log.warning("%s", warning)
        self._told |= set(warnings)

    def _unit_of(self, change: Change) -> int | None:
        """The unit at its node that has the connection's id or name; else the first there, a plant if any."""
        there = self._at_node[self.grid.place(change.node_id)]
        named = [i for i in there if change.id in (self.grid.units[i].id, self.grid.units[i].name)]
        return next(iter(named or there), None)

    def unit_at(self, connection_id: str, connections: Sequence[Json]) -> int | None:
        """The unit that has the connection's name, or that is alone with it at its node."""
        node_id = next((one["knotenId"] for one in connections if one["anschlussId"] == connection_id), None)
        if node_id is None:
            return None
        there = self._at_node[self.grid.place(node_id)]
        named = [i for i in there if connection_id in (self.grid.units[i].id, self.grid.units[i].name)]
        candidates = [i for i in there if self._plants[i]] or there
        is_alone = len(candidates) == 1 and sum(one["knotenId"] == node_id for one in connections) == 1
        return named[0] if named else candidates[0] if is_alone else None

    @contextmanager
    def measuring(self, clock: Clock) -> Iterator[None]:
        """Runs the links of `[[measurement]]`, and gives them a moment for their first values."""
        self.own_meters = OwnMeters(self.config.measurement, self.units, clock.now)
        with self.own_meters.running():
            until = monotonic() + _FIRST_VALUES_S
            while not self.own_meters.has_heard_all and monotonic() < until:
                sleep(0.05)
            yield

    def _latest(self, now: datetime) -> Measured:
        """The VNB's own links come first, then its files, then the bidders' live values."""
        measured = self._injections.measured(now)
        self._warn(measured.warnings)
        self._not_in_files = np.isinf(measured.age_s)
        if self.own_meters:
            measured = with_values(measured, self.own_meters.fresh(now), now)
        if self.bidders_values and np.isinf(measured.age_s).any():
            credible = {
                unit: (at, power_va)
                for unit, (at, power_va) in self.bidders_values.fresh(now).items()
                if np.isinf(measured.age_s[unit]) and abs(power_va) <= _MOST_OF_RATING * self._rated_w[unit]
            }
            measured = with_values(measured, credible, now)
        return measured

    def measured(self, now: datetime, in_force: InForce) -> Snapshot:
        measured = self._latest(now)
        # A row's end is exclusive.
        ages_s = sorted(set(measured.age_s.tolist()) - {np.inf})
        times = {age_s: now - timedelta(seconds=age_s) - MILLISECOND if age_s else now for age_s in ages_s}
        orders = [
            order
            for age_s, time in times.items()
            for order in in_force(time)
            if (i := self._unit_of(order)) is not None and measured.age_s[i] == age_s
        ]
        mark = measured.power_va.tobytes(), measured.is_live and orders
        return Snapshot(measured.power_va, max(times.values(), default=now), orders, mark)

    def forecasts(
        self, times: Sequence[datetime], now: datetime, in_force: InForce | None = None
    ) -> tuple[Complexes, Complexes]:
        """Fix and flex, drawn apart by `uncertainty_percent` of each plant's feed-in."""
        ordered_va = np.zeros(len(self.grid.units), complex)
        for order in self.measured(now, in_force).orders if in_force else ():
            ordered_va[self._unit_of(order)] += order.power_va
        ordered_va[self._not_in_files] = 0  # the forecast learns from the files' measurements alone
        forecast = self._injections.forecast(times, now, ordered_va)
        self._warn(forecast.warnings)
        upwards = more_is_worse(forecast.flex_va, self.config.forecast.worst_case)
        share = np.outer(np.where(upwards, 1, -1), self._plants) * self.config.uncertainty_percent / 100

        def shifted(power_va: Complexes, by: Floats) -> Complexes:
            feed_in_w = np.maximum(power_va.real, 0)
            return power_va + np.minimum(feed_in_w * by, np.maximum(self._rated_w - feed_in_w, 0))

        return shifted(forecast.fix_va, -share), shifted(forecast.flex_va, share)

    def state(
        self,
        fix_va: Complexes,
        flex_va: Complexes,
        changes: Sequence[Sequence[Change]] = (),
        taps: Taps | None = None,
    ) -> State:
        """`changes` has those of each step."""
        by_node: dict[str, Complexes] = defaultdict(lambda: np.zeros(len(changes), complex))
        for step, step_changes in enumerate(changes):
            for change in step_changes:
                by_node[change.node_id][step] += change.power_va
        return forecast_state(self.grid, self.limits, fix_va, flex_va, by_node, taps, self.config.tap_changer)

    def live_connections(self, cell: Json) -> list[Json]:
        """Those that are not revoked. The grid must have their nodes."""
        live = [one for one in cell["anschlussZugangsberechtigungen"] if not one["widerrufen"]]
        if absent := [one for one in live if one["knotenId"] not in self.grid.nodes]:
            names = ", ".join(f"{one['knotenId']} (connection {one['anschlussId']})" for one in absent[:5])
            raise ToolError(f"{self.config.grid}: lacks these nodes of the cell: {names}.")
        return live

"""The VNB's tool, a step at a time."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial

from app.actors.client import Json, duration_of, to_json
from app.actors.errors import ToolError
from app.actors.files import write_whole
from app.actors.grid import Change, Light, State, congestion_body, plan_calls
from app.actors.grid.report import MAX_LEEWAY_BRANCHES
from app.actors.journal import Journal, Reply, log
from app.actors.running import each
from app.actors.vnb import checking
from app.actors.vnb.cascades import MARGIN_PERCENT, MARGIN_PU, Cascades
from app.actors.vnb.config import VnbConfig
from app.actors.vnb.live import BiddersValues
from app.actors.vnb.orders import Orders, change_of, own_cell
from app.actors.vnb.outlook import Outlook, described, quarter_of, quarters
from app.actors.vnb.tendering import ASKED, Horizon, Tendering
from app.core.clock import iso
from app.formats.model import QUARTER_HOUR

_FORECAST_EVERY = timedelta(minutes=5)
_LEAST_BIDDING = timedelta(minutes=1)
_MOST_DENSE_NODES = 300  # beyond, the sparse matrix is quicker to send and to clear
_SLACK = 0.02  # a call is not lowered by less than this share


class Vnb:
    def __init__(self, config: VnbConfig, journal: Journal, outlook: Outlook | None = None) -> None:
        self.config, self.journal, self.outlook = config, journal, outlook or Outlook(config)
        self.cell_id = ""
        self.status: dict[str, Json] = {}
        self._forecast_due: datetime | None = None
        self._planned: tuple[object, object] | None = None  # what the last calls were planned from

    def _connect(self) -> None:
        if not self.cell_id:
            self._vnb_id = self.journal.account("VNB")["vnbUuid"]
            cell = own_cell(self.journal.client, self.config.cell)
            self._known_connections = self.outlook.live_connections(cell)
            if self.config.live_values:
                self.outlook.bidders_values = BiddersValues(
                    self.journal.client, cell["netzzelleUuid"], self._unit_at
                )
            self.orders = Orders(self.journal, cell["netzzelleUuid"])
            emergency_body, body = partial(self._body, emergency=True), partial(self._body, calm_too=True)
            self._cascades = Cascades(self.journal, self.orders, emergency_body, self._may_cascade())
            self._tendering = Tendering(self.config, self.journal, body, self._wants_leeway)
            self.cell_id = cell["netzzelleUuid"]

    def _unit_at(self, connection_id: str) -> int | None:
        return self.outlook.unit_at(connection_id, self._known_connections)

    def _may_cascade(self) -> bool:
        """A grid file's own powers are a planning case, and no reason for an emergency."""
        if self.outlook.has_only_the_grid_file and "cascade" not in self.config.model_fields_set:
            log.warning(
                "Without measurements or forecasts no cascade is started. Set cascade = true for one."
            )
            return False
        return self.config.cascade

    def _connections(self) -> list[Json]:
        cell = self.journal.client.get(f"/NetzzellenDaten/{self.cell_id}")
        self._known_connections = self.outlook.live_connections(cell)
        return self._known_connections

    def _body(
        self, state: State, starts: dict[int, datetime], length: timedelta = QUARTER_HOUR, **options: bool
    ) -> Json:
        node_ids = [connection["knotenId"] for connection in self._connections()]
        return congestion_body(
            state, starts, self.cell_id, node_ids, length, most_dense_nodes=_MOST_DENSE_NODES, **options
        )

    def _wants_leeway(self) -> bool:
        if len(self.outlook.grid.branches) > MAX_LEEWAY_BRANCHES:
            return False
        if self.config.leeway is not None:
            return self.config.leeway
        storages = {name for u in self.outlook.grid.units if u.kind == "storage" for name in (u.id, u.name)}
        return bool(storages) and any(one["anschlussId"] in storages for one in self._connections())

    def step(self, now: datetime) -> None:
        self._connect()
        each(
            lambda: self.orders.follow(now),
            lambda: self.call(now),
            lambda: self.check(now),
            lambda: self.forecast(now),
        )

    def check(self, now: datetime) -> None:
        self._connect()
        checking.check(self.journal, self.outlook, self.orders, self.cell_id, now)
        self.journal.send(self._answered)

    def _answered(self, reply: Reply) -> None:
        if reply.tag and reply.answer:
            for warning in reply.answer["warnungen"]:
                log.warning("%s", warning)
        self._cascades.answered(reply)
        self._tendering.answered(reply)

    def tender_now(self, now: datetime, bidding: timedelta) -> Json:
        """Post the earliest 15 minutes that leave so long for bids, whenever they begin."""
        self._connect()
        self.orders.follow(now)
        start = (now + bidding + self._lead_time()).replace(microsecond=0)
        forecasts_va = self.outlook.forecasts([quarter_of(start)], now, self.orders.in_force)
        state = self.outlook.state(*forecasts_va, [self.orders.awarded(start)])
        if state.diverged:
            raise ToolError(f"The power flow of {iso(start)} does not converge.")
        if not state.congested:
            raise ToolError(f"No limit is exceeded at {iso(start)}. For a trial, set narrower [limits].")
        log.info("Tendering %s: %s", iso(start), state.violations(0)[0])
        return self.journal.client.post("/NetzengpassDaten", self._body(state, {0: start}))

    def _lead_time(self) -> timedelta:
        return duration_of(
            self.journal.client.get(f"/VnbDaten/{self._vnb_id}")["ausschreibungsendeVorlaufzeit"]
        )

    def _show(self, **status: Json) -> None:
        self.status |= status
        if self.config.status_file:
            write_whole(self.config.status_file, to_json(self.status))

    def forecast(self, now: datetime) -> None:
        """Tender what is yellow, revise what has moved, and start a cascade for what is sure and too near."""
        if self._forecast_due and now < self._forecast_due:
            return
        lead = self._lead_time()
        window_end = now + lead + timedelta(minutes=self.config.bidding_minutes) + _FORECAST_EVERY
        times = quarters(now, max(window_end, now + timedelta(hours=self.config.horizon_hours)))
        fix_va, flex_va = self.outlook.forecasts(times, now, self.orders.in_force)

        def awards(without: Sequence[str] = ()) -> list[list[Change]]:
            return [self.orders.awarded(max(t, now), t + QUARTER_HOUR, without=without) for t in times]

        def state_without(congestion_ids: Sequence[str] = ()) -> State:
            return self.outlook.state(
                flex_va if self.config.fix_only else fix_va, flex_va, awards(congestion_ids)
            )

        state, asked = state_without(), self.journal.notes(ASKED)
        in_time = [start >= now + lead + _LEAST_BIDDING for start in times]
        horizon = Horizon(times, in_time, state, state_without)
        self._tendering.revise(horizon)
        self._tendering.tender(horizon, window_end)
        if times[1] - now <= _FORECAST_EVERY:  # what is sure to come next is too late for the market
            sure = self.outlook.state(fix_va[1], fix_va[1], awards()[1:2], asked.get(iso(times[1])))
            self._cascades.start(sure, times[1], now)
        for i in state.diverged:
            log.warning("The power flow of %s does not converge", iso(times[i]))
        self._show(forecast=[described(state, i, start, in_time[i]) for i, start in enumerate(times)])
        self._forecast_due = now + _FORECAST_EVERY - (now - quarter_of(now)) % _FORECAST_EVERY
        self.journal.prune(now)
        self.journal.send(self._answered)

    def call(self, now: datetime) -> None:
        """While a measured limit is exceeded: the tap changer, then the priority list, then a cascade."""
        measured = self.outlook.measured(now, self.orders.in_force)
        listed, fix = self.orders.callable(), self.orders.awarded(now, fix_only=True)
        measured_va, changed_at = measured.power_va, self.orders.last_change(now)
        reacted = (
            not changed_at or (measured.time - changed_at).total_seconds() >= self.config.reaction_seconds
        )
        awards = ([entry["knotengebotUuid"] for entry in listed], fix, quarter_of(now))
        # With the same awards, only a new measurement to which the plants have reacted says anything new.
        basis = awards, measured.mark if reacted else None
        if self._planned and awards == self._planned[0] and basis[1] in (None, self._planned[1]):
            return
        uncalled = [*fix, *(replace(order, power_va=-order.power_va) for order in measured.orders)]
        planned_taps = self.journal.notes(ASKED).get(iso(quarter_of(now)))
        taps = self.outlook.state(measured_va, measured_va, [uncalled], planned_taps).taps[0]
        plan = plan_calls(
            self.outlook.grid,
            self.outlook.limits,
            measured_va,
            [change_of(entry) for entry in listed],
            present=[replace(change, power_va=-change.power_va) for change in uncalled],
            taps=taps,
            margin_pu=MARGIN_PU,
            margin_percent=MARGIN_PERCENT,
        )
        self.orders.call(listed, {call.id: call.power_va for call in plan.calls}, _SLACK)
        advice = {
            one.unit.id: round(one.delta_p_w / 1000, 1 if abs(one.delta_p_w) < 10_000 else None)
            for one in plan.advice
        }
        if plan.remaining:
            curing, helping = (
                ", ".join(
                    f"{one.unit.id} by {advice[one.unit.id]} kW"
                    for one in plan.advice
                    if one.suffices is enough
                )
                for enough in (True, False)
            )
            helping = helping and f". These would help, with all that they have: {helping}"
            log.warning(
                "Still %s. Plants that would each cure it: %s%s", plan.remaining[0], curing or "none", helping
            )
            left = self.outlook.state(measured_va, measured_va, [[*uncalled, *plan.calls]], taps)
            self._cascades.start(left, now, now)
            self.journal.send(self._answered)
        self._planned = basis
        if self.config.tap_changer and taps and taps != self.status.get("taps"):
            log.warning(
                "Set the tap changers: %s", ", ".join(f"{name} to {at:+}" for name, at in taps.items())
            )
        light = Light.RED if plan.remaining else Light.YELLOW if plan.uncalled else Light.GREEN
        self._show(
            time=iso(now), light=light, taps=taps, violations=[*map(str, plan.remaining)], advice_kw=advice
        )

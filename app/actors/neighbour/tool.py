"""The neighbour's tool, a step at a time."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import datetime
from functools import partial

import numpy as np

from app.actors.client import Json, Refused, span_of
from app.actors.errors import ToolError
from app.actors.grid import Change, carriable_share
from app.actors.journal import Journal, Reply, log
from app.actors.neighbour.config import NeighbourConfig
from app.actors.neighbour.coupling import Coupling
from app.actors.running import each
from app.actors.vnb import checking
from app.actors.vnb.orders import OPEN, Orders, own_cell, power_of
from app.actors.vnb.outlook import Outlook, quarters
from app.amounts import fitting
from app.arrays import Floats
from app.core.clock import Clock


def _left(wanted: float, limit: float, taken: Floats) -> float:
    """As much of `wanted` as the limit leaves in its direction, at the moment at which most is taken."""
    sign = float(np.sign(wanted))
    return sign * min(abs(wanted), max(limit - (sign * taken).max(initial=0), 0))


class Neighbour:
    def __init__(
        self,
        config: NeighbourConfig,
        journal: Journal,
        outlook: Outlook | None = None,
        clock: Clock | None = None,
    ) -> None:
        self.config, self.journal = config, journal
        self.outlook = outlook or (Outlook(config) if config.grid else None)
        self.cell_id = ""
        self._clock = clock or Clock()
        is_delivering = config.coupling.link or config.coupling.setpoints
        self.delivery = Coupling(config.coupling, journal, self._clock.now) if is_delivering else None

    @contextmanager
    def linked(self) -> Iterator[None]:
        """Runs the links of the coupling and of `[[measurement]]`."""
        with ExitStack() as stack:
            if self.delivery:
                self.delivery.publish(self._clock.now())  # so that a restart does not interrupt an order
                stack.enter_context(self.delivery.running())
            if self.outlook:
                stack.enter_context(self.outlook.measuring(self._clock))
            yield

    def _connect(self) -> None:
        if self.cell_id:
            return
        client, wanted = self.journal.client, self.config.coupling
        self._id = self.journal.account("VNB")["vnbUuid"]
        cell_id = own_cell(client, self.config.cell)["netzzelleUuid"]
        if wanted.permission:
            with suppress(Refused):  # used at an earlier start; if not by us, the coupling is missed below
                client.post("/BieterDaten", {"berechtigungUuid": wanted.permission})
        held = client.get(f"/BieterDaten/{self._id}")["anschluesse"]
        meant = [
            one
            for one in held
            if wanted.connection in (None, one["anschlussId"])
            and str(wanted.cell or one["netzzelleUuid"]) == one["netzzelleUuid"] != cell_id
        ]
        if len(meant) != 1:
            names = ", ".join(f"{one['anschlussId']} in cell {one['netzzelleUuid']}" for one in held)
            advice = f"It holds {names}." if held else "It holds none: give an unused `permission`."
            raise ToolError(f"[coupling] must name one of the account's couplings. {advice}")
        self.coupling, self.orders, self.cell_id = meant[0], Orders(self.journal, cell_id), cell_id

    def step(self, now: datetime) -> None:
        try:
            self._connect()
            each(*(partial(duty, now) for duty in (self.pass_calls, self.deliver, self.check, self.forward)))
        finally:
            if self.delivery:
                self.delivery.publish(now)

    def deliver(self, now: datetime) -> None:
        """Follow what the coupling has won, and report what it has carried."""
        self._connect()
        if self.delivery:
            place = self.coupling["netzzelleUuid"], self.coupling["anschlussId"]
            note = partial(self.delivery.note_result, place=place, now=now)
            self.journal.receive(
                "/AusschreibungsErgebnisse", note, bieterUuid=self._id, netzzelleUuid=self.cell_id
            )
            self.delivery.publish(now)
            self.delivery.report(place, now)
            self.journal.send(self._answered)

    def check(self, now: datetime) -> None:
        self._connect()
        self.orders.follow(now)
        checking.check(self.journal, self.outlook, self.orders, self.cell_id, now)
        self.journal.send(self._answered)

    def forward(self, now: datetime) -> None:
        self._connect()
        self.journal.receive("/Ausschreibungen", lambda tender: self._forward(tender, now))
        self.journal.send(self._answered)

    def _answered(self, reply: Reply) -> None:
        if reply.refusal and reply.tag:
            self.journal.forget(OPEN, reply.tag)

    def _lowered(self, wanted: Json, start: datetime, end: datetime, now: datetime) -> complex:
        """To what the coupling and the grid can carry, besides what is awarded or still forwarded."""
        opened = [need for needs in self.journal.notes(OPEN).values() for need in needs]
        spans = [(*span_of(need), power_of(need)) for need in opened]
        moments = self.orders.changes_within(start, end) + [s[0] for s in spans if start < s[0] < end]
        pending_va = np.array(
            [sum(s[2] for s in spans if s[0] <= moment < s[1]) for moment in moments], complex
        )
        awarded = [self.orders.awarded(moment) for moment in moments]
        taken_va = pending_va + [sum(change.power_va for change in step_changes) for step_changes in awarded]
        limit = self.config.coupling
        p_w = _left(wanted["deltaPMaxWatt"], limit.limit_kw * 1000, taken_va.real)
        q_var = _left(wanted["deltaQMaxVar"], limit.limit_kvar * 1000, taken_va.imag)
        if not self.outlook or not (p_w or q_var):
            return complex(p_w, q_var)
        plants: Counter[str] = Counter()
        for one in self.outlook.live_connections(self.journal.client.get(f"/NetzzellenDaten/{self.cell_id}")):
            if one["eingeloest"]:
                there = [abs(u.power_va) for u in self.outlook.grid.units if u.node_id == one["knotenId"]]
                plants[one["knotenId"]] += one.get("flexibilitaetWatt") or round(max(there, default=0)) or 1
        forecasts_va = np.vstack(
            self.outlook.forecasts(quarters(max(start, now), end), now, self.orders.in_force)
        )
        grid, limits, change_va = self.outlook.grid, self.outlook.limits, complex(p_w, q_var)
        tightest = (taken_va * change_va.conjugate()).real.argmax()
        spread = [
            Change("", node, pending_va[tightest] * part / plants.total()) for node, part in plants.items()
        ]
        earlier = [*awarded[tightest], *spread]
        return change_va * carriable_share(grid, limits, forecasts_va, change_va, plants, earlier)

    def _forward(self, tender: Json, now: datetime) -> None:
        deadline, tender_id = tender.get("ausschreibungsende"), tender["ausschreibungUuid"]
        if tender["netzzelleUuid"] != self.coupling["netzzelleUuid"]:
            return
        if deadline and datetime.fromisoformat(deadline) <= now:
            return
        place = {name: self.coupling[name] for name in ("knotenId", "anschlussId")}
        congestion_id, needs, opened = tender["ursprungsEngpassUuid"], [], []
        for need in tender["flexibilitaetsbedarfe"]:
            (start, end), nodes = span_of(need), need["knotenflexibilitaetsbedarfe"]
            own = [node for node in nodes if node["knotenId"] == place["knotenId"]]
            which = {"flexibilitaetsbedarfUuid": need["flexibilitaetsbedarfUuid"]}
            if not own or end <= now:
                continue
            power_va = self._lowered(own[0], start, end, now)
            p_w, q_var = int(power_va.real), int(power_va.imag)
            if p_w or q_var:
                needs.append(which | place | {"deltaPMaxWatt": p_w, "deltaQMaxVar": q_var})
                opened.append({"startzeit": start, "endzeit": end, "deltaPWatt": p_w, "deltaQVar": q_var})
                log.info("Forwarding %.1f kW from %s", p_w / 1000, need["startzeit"])
            elif tender["vdeArN4140"] and len(nodes) == 1:  # or the cascade would wait for us
                self.journal.queue(need["flexibilitaetsbedarfUuid"], "/Gebote", which)
        if needs:
            body = {
                "ausschreibungUuid": tender_id,
                "netzzelleUuid": self.cell_id,
                "handelsarbitrageProzent": self.config.arbitrage_percent,
                "kupplungsFlexibilitaetsbedarfe": needs,
            }
            self.journal.queue(
                f"{tender_id} {self.cell_id}", "/AusschreibungsWeitergaben", body, congestion_id
            )
            self.journal.note(OPEN, congestion_id, opened, end)
            self.journal.note("forwarded", congestion_id, True, end)

    def pass_calls(self, now: datetime) -> None:
        """Share the call on the coupling among the forwarded flex awards, in their merit order."""
        self._connect()
        self.journal.receive(
            "/FlexibilitaetsAbrufe",
            lambda call: self.journal.note("coupling", "call", call),
            bieterUuid=self._id,
            netzzelleUuid=self.coupling["netzzelleUuid"],
            anschlussId=self.coupling["anschlussId"],
        )
        if not (call := self.journal.notes("coupling").get("call")):
            return
        holds = now < span_of(call)[1]
        forwarded = self.journal.notes("forwarded")
        listed = [entry for entry in self.orders.callable() if entry["netzengpassUuid"] in forwarded]
        left_va, wanted_va = power_of(call) * holds, defaultdict[str, complex](complex)
        for entry in listed:
            size_va = power_of(entry)
            part_va = complex(fitting(left_va.real, size_va.real), fitting(left_va.imag, size_va.imag))
            wanted_va[entry["anschlussId"]] += part_va
            left_va -= part_va
        self.orders.call(listed, wanted_va)
        if not holds:
            self.journal.forget("coupling", "call")

"""One plant that follows a strategy through the public API."""

from datetime import datetime

import numpy as np

from app.arrays import Floats
from app.demo.client import Json, Party, quarter_hour, series_body
from app.formats.model import QUARTER_HOUR
from app.simulation.strategies import COST_EUR_PER_MWH, OVERRUN_EUR_PER_MWH, Honest, Power

_QUARTERS_W_PER_MWH = 4e6


class Player:
    """Its quarter hours are counted from `origin`. A `run` is the quarter hours of one congestion."""

    def __init__(
        self, strategy: Honest, bidder: Party, place: tuple[str, str], origin: datetime, free_w: Floats
    ) -> None:
        self.strategy, self.bidder, self.place, self._origin = strategy, bidder, place, origin
        self.free_w, self.actual_w = free_w, free_w.copy()
        self._step_of: dict[str, int] = {}  # by the ids of its open node bids
        self._orders: dict[int, Power] = {}

    def _file(self, run: range, powers_w: list[float]) -> None:
        start = self._origin + run.start * QUARTER_HOUR
        self.bidder.post("/Fahrplaene", series_body(*self.place, start, powers_w))

    def plan(self, run: range) -> None:
        self.actual_w[run] = [self.strategy.planned_w(self.free_w[step]) for step in run]
        if self.strategy.baseline == "FAHRPLAN":
            self._file(run, list(self.actual_w[run]))

    def bid(self, congestion: Json, run: range, is_pivotal: bool) -> None:
        tender, self._step_of = self.bidder.tender(congestion), {}
        for need, step in enumerate(run):
            offer = self.strategy.offer(self.free_w[step])
            euro = self.strategy.price(is_pivotal) * -offer.p_w / _QUARTERS_W_PER_MWH
            node_bid = {
                "knotenId": "end",
                "deltaPWatt": round(offer.p_w),
                "deltaQVar": round(offer.q_var),
                "festpreisEuro": f"{euro:.2f}",
                "teilbar": True,
            }
            if node_bid["deltaPWatt"]:
                [placed] = self.bidder.bid(tender, [node_bid], need=need)["fixGebote"]
                self._step_of[placed["knotengebotUuid"]] = step

    def follow(self, congestion: Json, run: range) -> None:
        results = self.bidder.get(
            "/AusschreibungsErgebnisse",
            bieterUuid=self.bidder.id,
            netzengpassUuid=congestion["netzengpassUuid"],
        )
        self._orders = {
            self._step_of[entry["knotengebotUuid"]]: Power(entry["deltaPWatt"], entry["deltaQVar"])
            for result in results
            for entry in result["ausschreibungsErgebnisEintraege"]
            if entry["angenommen"]
        }
        for step, order in self._orders.items():
            self.actual_w[step] += self.strategy.delivery(order).p_w
        refiled_w = [self.strategy.refiled_w(self.free_w[step]) for step in run]
        if known_w := [power_w for power_w in refiled_w if power_w is not None]:
            self._file(run, known_w)

    def prove(self, run: range) -> None:
        """With the quarter hour before the run, which a baseline of `VORHER` is checked by."""
        steps = []
        for step in range(run.start - 1, run.stop):
            order = self._orders.get(step, Power(0))
            schedule_w = self.strategy.proven_schedule_w(self.free_w[step], order)
            if schedule_w is None:
                return
            powers = {
                "fahrplanwertPWatt": round(schedule_w if step in run else self.free_w[step]),
                "istwertPWatt": round(self.actual_w[step]),
                "fahrplanwertQVar": 0,
                "istwertQVar": round(self.strategy.delivery(order).q_var),
            }
            steps.append(quarter_hour(self._origin + step * QUARTER_HOUR) | {"leistungsDaten": powers})
        cell_id, connection_id = self.place
        body = {"netzzelleUuid": cell_id, "anschlussId": connection_id, "zeitschritte": steps}
        self.bidder.post("/Erfuellungsnachweise", body)

    def meter_values(self) -> Json:
        return series_body(*self.place, self._origin, self.actual_w)

    def cost_eur(self) -> float:
        """Of all that it ran differently than it would have without the market."""
        change_mwh = (self.actual_w - self.free_w) / _QUARTERS_W_PER_MWH
        return float(np.where(change_mwh < 0, -COST_EUR_PER_MWH, OVERRUN_EUR_PER_MWH) @ change_mwh)

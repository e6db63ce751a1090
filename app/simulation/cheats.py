"""Each cheat and its honest twin play the same two weeks against an honest rival, in cells of their own."""

import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np

from app.arrays import Floats
from app.demo.cases import LEAD_TIME, feeder_congestion
from app.demo.client import Json, Party, connect
from app.formats.model import QUARTER_HOUR
from app.simulation import server
from app.simulation.dataset import FIRST_DAY, Days, read_days
from app.simulation.player import Player
from app.simulation.strategies import CHEATS, Honest

_DAYS, _RUN_STEPS = 14, 6
_GAP_STEPS = 12  # at least so many lie between two congestions
_NEED_SHARES = (0.6, 1.5, 0.6, 1.5, 0.6)  # of what the rival offers, in the five congestions
_WIND_W, _CHP_W = 2_000_000.0, 1_000_000.0
_RIVAL = Honest("wind", "VORHER", eur_per_mwh=120)
_TERMS: Json = {"automatischeFreigabe": True, "lieferpruefung": {"poenaleEuroProMwh": 100}}


@dataclass(frozen=True)
class Score:
    paid_eur: float  # by its statement
    profit_eur: float  # less what it cost to run differently
    signs: list[Json]  # from the watch for gaming
    rival_signs: list[Json]


@dataclass(frozen=True)
class Comparison:
    strategy: Honest
    own: Score
    twin: Score

    @property
    def earns_more(self) -> bool:
        return self.own.paid_eur > self.twin.paid_eur or self.own.profit_eur > self.twin.profit_eur

    def figures(self) -> Json:
        return {
            "strategy": self.strategy.name,
            "plant": self.strategy.plant,
            "baseline": self.strategy.baseline,
            "paid_eur": self.own.paid_eur,
            "profit_eur": self.own.profit_eur,
            "twin_paid_eur": self.twin.paid_eur,
            "twin_profit_eur": self.twin.profit_eur,
            "earns_more": self.earns_more,
            "flagged": bool(self.own.signs),
            "signs": self.own.signs,
            "honest_flagged": bool(self.twin.signs or self.twin.rival_signs or self.own.rival_signs),
        }


def _wind_w(days: Days, profile: str) -> Floats:
    index, unit = next((i, unit) for i, unit in enumerate(days.units) if unit.profile == profile)
    return np.maximum(days.power_va[:, index].real, 0) / unit.power_va.real * _WIND_W


def _windiest_runs(power_w: Floats) -> list[range]:
    sums = np.convolve(power_w, np.ones(_RUN_STEPS), "valid")
    sums[:_GAP_STEPS] = sums[-_GAP_STEPS:] = -1
    starts = []
    for _ in _NEED_SHARES:
        starts.append(start := int(sums.argmax()))
        sums[max(start - _RUN_STEPS - _GAP_STEPS, 0) : start + _RUN_STEPS + _GAP_STEPS] = -1
    return [range(start, start + _RUN_STEPS) for start in sorted(starts)]


class _Cell:
    def __init__(self, vnb: Party, origin: datetime, plants: Sequence[tuple[Honest, Floats]]) -> None:
        """`plants` has the player's strategy and free power, and the rival's."""
        self._vnb, self._origin = vnb, origin
        connections = [
            {"anschlussId": name, "knotenId": "end", "basislinie": strategy.baseline}
            for name, (strategy, _) in zip(("player", "rival"), plants, strict=True)
        ]
        body = {"spannungsebene": 20, "anschlussZugangsberechtigungen": connections}
        made = vnb.post("/NetzzellenDaten", body)
        self._id = made["netzzelleUuid"]
        self.players = [
            Player(strategy, vnb.hand_over(connection), (self._id, connection["anschlussId"]), origin, free_w)
            for connection, (strategy, free_w) in zip(
                made["anschlussZugangsberechtigungen"], plants, strict=True
            )
        ]

    def tender(self, run: range, need_share: float) -> Json:
        """Power that the player plans beyond its free power deepens the congestion."""
        player, rival = self.players
        player.plan(run)
        too_much_w = need_share * rival.free_w[run] / 2 + (player.actual_w - player.free_w)[run]
        body = feeder_congestion(self._id, self._origin + run.start * QUARTER_HOUR, list(too_much_w + 1000))
        congestion = self._vnb.post("/NetzengpassDaten", body)
        for bidding in self.players:
            bidding.bid(congestion, run, is_pivotal=need_share > 1)
        return congestion

    def score(self, period: Json) -> Score:
        watched = self._vnb.get("/Marktbeobachtung", netzzelleUuid=self._id, **period)
        signs = {conduct["anschlussId"]: conduct["auffaelligkeiten"] for conduct in watched}
        paid_eur = float(self.players[0].bidder.get("/Abrechnungen", **period)["saldoEuro"])
        profit_eur = round(paid_eur - self.players[0].cost_eur(), 2)
        return Score(paid_eur, profit_eur, signs["player"], signs["rival"])


def _play_run(
    service: server.Service, cells: Sequence[_Cell], start: datetime, run: range, share: float
) -> None:
    service.clock.time = start - 2 * LEAD_TIME
    congestions = [cell.tender(run, share) for cell in cells]
    service.move_to(start - LEAD_TIME)
    for cell, congestion in zip(cells, congestions, strict=True):
        for player in cell.players:
            player.follow(congestion, run)
    service.clock.time = start + len(run) * QUARTER_HOUR
    for player in (player for cell in cells for player in cell.players):
        player.prove(run)


def play(last_day: date, progress: Callable[[float], object] = lambda _: None) -> list[Comparison]:
    """The two weeks up to that day, or else the first two of the year."""
    read_days(last_day)  # refuses a day that the data set lacks
    days = read_days(max(last_day - timedelta(_DAYS - 1), FIRST_DAY), _DAYS)
    origin, end = days.times[0], days.times[-1] + QUARTER_HOUR
    free_w, rival_w = (
        {"wind": _wind_w(days, "WP4"), "CHP": np.full(len(days.times), _CHP_W)},
        _wind_w(days, "WP7"),
    )
    twins = {cheat: Honest(cheat.plant, cheat.baseline) for cheat in CHEATS}
    with (
        tempfile.TemporaryDirectory(prefix="vfh-simulation-") as folder,
        server.running(Path(folder), origin) as service,
        connect(service.url) as http,
    ):
        vnb = Party(http, service.operator_token).invite(**_TERMS)
        cells = {
            strategy: _Cell(vnb, origin, [(strategy, free_w[strategy.plant]), (_RIVAL, rival_w)])
            for strategy in dict.fromkeys([*CHEATS, *twins.values()])
        }
        runs = _windiest_runs(np.minimum(free_w["wind"], rival_w))
        for done, (run, share) in enumerate(zip(runs, _NEED_SHARES, strict=True), 1):
            _play_run(service, list(cells.values()), days.times[run.start], run, share)
            progress(done / len(runs))
        service.clock.time = end
        for player in (player for cell in cells.values() for player in cell.players):
            vnb.post("/Zaehlwerte", player.meter_values())
        service.clock.time = end + server.PROOF_PERIOD
        period = {"startzeit": origin.isoformat(), "endzeit": end.isoformat()}
        scores = {strategy: cell.score(period) for strategy, cell in cells.items()}
    return [Comparison(cheat, scores[cheat], scores[twin]) for cheat, twin in twins.items()]

"""The day's participants: their accounts and cells on the platform, and their tools."""

from collections.abc import Sequence
from contextlib import ExitStack
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from app.actors.bidder.config import BidderConfig
from app.actors.bidder.tool import Bidder
from app.actors.client import Json
from app.actors.grid import Unit, read_grid
from app.actors.journal import Journal
from app.actors.neighbour.config import NeighbourConfig
from app.actors.neighbour.tool import Neighbour
from app.actors.running import ToolConfig, journal_of
from app.actors.vnb.config import VnbConfig
from app.actors.vnb.outlook import Outlook
from app.actors.vnb.tool import Vnb
from app.demo.client import Party, series_body
from app.simulation.dataset import GRID_PATH
from app.simulation.scenario import COUPLING_NODE, LIMITS, NEIGHBOUR_NODES, Scenario, Sensors

AnyConfig = TypeVar("AnyConfig", bound=ToolConfig)

_UNCERTAINTY_PERCENT = 20  # twice the forecast errors' standard deviation
_ARBITRAGE_PERCENT = 10
_MARKET = {"market_value_eur_per_mwh": "25.49", "premium_eur_per_mwh": "4.00"}
_WIND = {"kind": "wind", "reference_eur_per_mwh": "89.00"} | _MARKET  # the field test's; the rest is made up
_PV = {"kind": "pv", "reference_eur_per_mwh": "110.00"} | _MARKET
_CHP = {"kind": "chp", "cost_eur_per_mwh": "90.00", "revenue_eur_per_mwh": "170.00"}
_PLANTS = {"Wind_MV": _WIND, "PV_MV": _PV, "lv_RES": _PV, "Biomass_MV": _CHP}  # by SimBench's types
_BASELINES = {"Wind_MV": "VORHER", "PV_MV": "VORHER", "lv_RES": "NACHWEIS", "Biomass_MV": "FAHRPLAN"}
_TERMS: Json = {"lieferpruefung": {}}


class Parties(ExitStack):
    """`accounts` has everyone who gets a statement, by name."""

    def __init__(self, operator: Party, scenario: Scenario, folder: Path, fix_only: bool) -> None:
        super().__init__()
        self._scenario, self._folder, self._fix_only = scenario, folder, fix_only
        self._url = str(operator.http.base_url)
        self._metered: list[tuple[Party, str, str]] = []  # each plant's VNB, cell and connection
        self.accounts = {"vnb": operator.invite(**_TERMS), "neighbour": operator.invite(**_TERMS)}
        plants = [unit for unit in read_grid(GRID_PATH).units if unit.type in _PLANTS]
        behind = [unit for unit in plants if int(unit.node_id) in NEIGHBOUR_NODES]
        own = [unit for unit in plants if unit not in behind]
        coupling = {"anschlussId": "coupling", "knotenId": str(COUPLING_NODE), "regelbarkeit": True}
        permissions = self._cell("vnb", own, coupling) | self._cell("neighbour", behind)
        self.accounts["vnb"].hand_over(permissions["coupling"], self.accounts["neighbour"])
        self._portfolios = {
            "wind parks": [unit for unit in own if _PLANTS[unit.type] is _WIND],
            "solar and biogas": [unit for unit in own if _PLANTS[unit.type] is not _WIND],
            "neighbour's bidder": behind,
        }
        for name, units in self._portfolios.items():
            for unit in units:
                self.accounts[name] = operator.hand_over(permissions[unit.id], self.accounts.get(name))
        self.accounts["platform"] = operator

    def _cell(self, vnb: str, units: Sequence[Unit], *more: Json) -> dict[str, Json]:
        connections = [
            {
                "anschlussId": unit.id,
                "knotenId": unit.node_id,
                "regelbarkeit": True,
                "einspeisevorrang": True,
                "basislinie": _BASELINES[unit.type],
            }
            for unit in units
        ]
        body = {"name": vnb, "spannungsebene": 20, "anschlussZugangsberechtigungen": [*connections, *more]}
        made = self.accounts[vnb].post("/NetzzellenDaten", body)
        self._metered += [(self.accounts[vnb], made["netzzelleUuid"], unit.id) for unit in units]
        return {
            connection["anschlussId"]: connection for connection in made["anschlussZugangsberechtigungen"]
        }

    def send_meter_values(self) -> None:
        """The whole day's, as the grid operators get them the morning after."""
        day = self._scenario
        for vnb, cell_id, unit_id in self._metered:
            powers_w = (day.free_va.real + day.change_w)[:, day.place[unit_id]]
            vnb.post("/Zaehlwerte", series_body(cell_id, unit_id, day.times[0], powers_w))

    def flagged(self, period: Json) -> list[Json]:
        """What the grid operators' watch for gaming finds."""
        watched = (self.accounts[vnb].get("/Marktbeobachtung", **period) for vnb in ("vnb", "neighbour"))
        return [conduct for of_vnb in watched for conduct in of_vnb if conduct["auffaellig"]]

    def _set_up(self, name: str, model: type[AnyConfig], **settings: Any) -> tuple[AnyConfig, Journal]:
        token = self.accounts[name].post("/ApiTokens", {"name": "tool"})["token"]
        config = model.model_validate(settings | {"platform": {"url": self._url, "token": token}})
        return config, self.enter_context(journal_of(config, self._folder / name))

    def vnb(self) -> Vnb:
        """Its tap changers stay where they are, so that the market gets no credit for their work."""
        config, journal = self._set_up(
            "vnb",
            VnbConfig,
            grid=GRID_PATH,
            limits=LIMITS,
            tap_changer=False,
            uncertainty_percent=_UNCERTAINTY_PERCENT,
            horizon_hours=1,
            bidding_minutes=30,  # so that a newer forecast can revise a tender
            reaction_seconds=0,
            fix_only=self._fix_only,
        )
        return Vnb(config, journal, Outlook(config, partial(Sensors, self._scenario)))

    def neighbour(self, grid: Path) -> Neighbour:
        settings = {"grid": grid, "limits": LIMITS, "arbitrage_percent": _ARBITRAGE_PERCENT}
        config, journal = self._set_up("neighbour", NeighbourConfig, **settings)
        return Neighbour(config, journal, Outlook(config, partial(Sensors, self._scenario)))

    def bidders(self) -> list[Bidder]:
        day = self._scenario

        def available_w(name: str, start: datetime, _end: datetime) -> float:
            is_planned = _PLANTS[day.units[day.place[name]].type] is _CHP  # no weather to get wrong
            return float(day.at(day.free_va if is_planned else day.bidders_va, start)[day.place[name]].real)

        def measured_w(name: str, start: datetime, _end: datetime) -> tuple[float, float]:
            free_w, change_w = (
                day.at(powers, start)[day.place[name]].real for powers in (day.free_va, day.change_w)
            )
            return free_w, free_w + change_w

        bidders = []
        for name, units in self._portfolios.items():
            plants = [
                _PLANTS[unit.type]
                | {"name": unit.id, "connection": unit.id, "power_kw": unit.power_va.real / 1000}
                for unit in units
            ]
            slices = 8 if len(units) < 10 else 1  # small plants are slices enough
            settings = {"plant": plants, "slices": slices, "live_seconds": 3600, "correction_hours": 0}
            config, journal = self._set_up(name, BidderConfig, **settings)
            bidders.append(Bidder(config, journal, availability=available_w, measurement=measured_w))
        return bidders

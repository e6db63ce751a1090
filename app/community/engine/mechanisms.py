"""Mechanisms after Bogensperger, "Comparison of Pricing Mechanisms in Peer-to-Peer Energy Communities".

Each member first uses its own generation. S and D are the sums of what members then offer and need,
R is the retail price and E the export price, in EUR per kWh.
"""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from app.community.engine.keys import ratio
from app.community.engine.timeline import Floats


class Mechanism(StrEnum):
    SUPPLY_DEMAND_RATIO = "SDR"
    MID_MARKET_RATE = "MMR"
    BILL_SHARING = "BS"


@dataclass(frozen=True)
class Terms:
    """Prices per step, NaN where that side has no volume; and per member what it pays and gets."""

    buy: Floats
    sell: Floats
    paid_eur: Floats
    earned_eur: Floats


def _step_prices(supply: Floats, demand: Floats, retail: Floats, export: Floats) -> tuple[Floats, Floats]:
    """The buy and the sell prices of SDR and MMR, and those without a community, as 3 × steps."""
    covered, used = np.minimum(ratio(supply, demand), 1), np.minimum(ratio(demand, supply), 1)
    # The formula has a pole for E < 0; its limit at 0 stands in.
    sdr = np.where(
        (export > 0) & (supply < demand), ratio(export * retail, (retail - export) * covered + export), export
    )
    inside = np.where(export > retail, np.nan, [sdr, (retail + export) / 2, np.full(len(retail), np.nan)])
    buy, sell = inside * covered + retail * (1 - covered), inside * used + export * (1 - used)
    return np.where(np.isnan(inside), retail, buy), np.where(np.isnan(inside), export, sell)


class Ledger:
    """Takes the members' energy piece by piece, and keeps only sums."""

    def __init__(self, members: int, retail: Floats, export: Floats) -> None:
        self.retail, self.export = retail, export
        self.supply, self.demand = np.zeros((2, len(retail)))
        self._paid, self._earned = np.zeros((2, members, 4))  # SDR, MMR, alone, and the energy itself

    def add(self, first_step: int, consumption: Floats, generation: Floats) -> None:
        width = max(
            200_000 // max(len(consumption), 1), 256
        )  # so that the arrays stay in the processor's cache
        for start in range(0, consumption.shape[1], width):
            offer = generation[:, start : start + width] - consumption[:, start : start + width]
            need = np.maximum(-offer, 0)
            np.maximum(offer, 0, out=offer)
            steps = slice(first_step + start, first_step + start + offer.shape[1])
            self.supply[steps], self.demand[steps] = offer.sum(axis=0), need.sum(axis=0)
            prices = _step_prices(
                self.supply[steps], self.demand[steps], self.retail[steps], self.export[steps]
            )
            for sums, energy, side_prices in zip(
                (self._paid, self._earned), (need, offer), prices, strict=True
            ):
                sums += energy @ np.vstack([side_prices, np.ones(energy.shape[1])]).T

    @property
    def bought_kwh(self) -> Floats:
        return self._paid[:, 3]

    @property
    def sold_kwh(self) -> Floats:
        return self._earned[:, 3]

    @property
    def alone(self) -> tuple[Floats, Floats]:
        """The EUR that each member pays, and gets, without the community."""
        return self._paid[:, 2], self._earned[:, 2]

    @property
    def shared_kwh(self) -> Floats:
        """Per step. Where exporting pays more than buying costs, nothing is shared."""
        return np.minimum(self.supply, self.demand) * (self.export <= self.retail)

    def _with_grid_eur(self) -> tuple[float, float]:
        shared = self.shared_kwh
        return float(self.retail @ (self.demand - shared)), float(self.export @ (self.supply - shared))

    @property
    def grid_bill_eur(self) -> float:
        paid, earned = self._with_grid_eur()
        return paid - earned

    def terms(self, mechanism: Mechanism) -> Terms:
        if mechanism is Mechanism.BILL_SHARING:
            totals = np.array([[self.demand.sum()], [self.supply.sum()]])
            buy, sell = ratio(np.array(self._with_grid_eur())[:, None], totals)
            paid, earned = self.bought_kwh * buy, self.sold_kwh * sell
        else:
            row = list(Mechanism).index(mechanism)
            buy, sell = (
                side_prices[row]
                for side_prices in _step_prices(self.supply, self.demand, self.retail, self.export)
            )
            paid, earned = self._paid[:, row], self._earned[:, row]
        return Terms(
            np.where(self.demand > 0, buy, np.nan), np.where(self.supply > 0, sell, np.nan), paid, earned
        )

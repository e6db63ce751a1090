"""What a battery earns on the spot market, and what it loses by a change of its best schedule."""

from dataclasses import dataclass
from functools import cached_property

import highspy
import numpy as np
from scipy.sparse import csc_array

from app.actors.bidder.config import Battery
from app.arrays import Floats

_STEP_H = 0.25


@dataclass(frozen=True, eq=False)
class Arbitrage:
    """Over quarter hours with these prices. It ends at the battery's `state_of_charge_percent`, or as near to
    that as it can get."""

    battery: Battery
    eur_per_mwh: Floats
    start_percent: float

    def _solve(self, steps: slice, aims_kw: Floats) -> tuple[float, Floats]:
        """The value in EUR and the feed-in of each step, where `steps` come as near to `aims_kw` as they can.

        The columns are each step's charging, its discharging, its charge and its direction, and then what
        each aim and the last charge are missed by, upwards and downwards.
        """
        battery, count, aims = self.battery, len(self.eur_per_mwh), len(aims_kw) + 1
        most_kw, efficiency = battery.power_kw, battery.efficiency_percent / 100
        one, zero, missed = np.eye(count), np.zeros((count, count)), np.eye(aims)
        balance = np.hstack(
            [-one * efficiency * _STEP_H, one * _STEP_H / efficiency, one - np.eye(count, k=-1), zero]
        )
        aimed = np.vstack([np.hstack([-one, one, zero, zero])[steps], np.eye(1, 4 * count, 3 * count - 1)])
        one_way = np.block([[one, zero, zero, -most_kw * one], [zero, one, zero, most_kw * one]])
        matrix = np.block(
            [[aimed, missed, -missed], [np.vstack([balance, one_way]), np.zeros((3 * count, 2 * aims))]]
        )
        start_kwh, end_kwh = (
            np.array([self.start_percent, battery.state_of_charge_percent]) * battery.energy_kwh / 100
        )
        equal = np.concatenate([aims_kw, [end_kwh, start_kwh], np.zeros(count - 1)])

        eur_per_kw = self.eur_per_mwh * _STEP_H / 1000
        penalty = 1000 * (abs(eur_per_kw).max() + 0.001)  # so that an aim is missed only where it must be
        penalties = np.tile(np.append(np.full(aims - 1, penalty), 30 * penalty), 2)
        model = highspy.HighsLp()
        model.num_row_, model.num_col_ = matrix.shape
        model.col_cost_ = np.concatenate([eur_per_kw, -eur_per_kw, np.zeros(2 * count), penalties])
        model.col_lower_ = np.zeros(matrix.shape[1])
        model.col_upper_ = np.repeat(
            [most_kw, battery.energy_kwh, 1, np.inf], [2 * count, count, count, 2 * aims]
        )
        model.row_lower_ = np.concatenate([equal, np.full(2 * count, -np.inf)])
        model.row_upper_ = np.concatenate([equal, np.repeat([0, most_kw], count)])
        columns = csc_array(matrix)
        model.a_matrix_.start_, model.a_matrix_.index_ = columns.indptr, columns.indices
        model.a_matrix_.value_ = columns.data
        # Charging and discharging at once wastes energy, which would pay at a negative price or for an aim.
        is_whole = np.zeros(matrix.shape[1], bool)
        is_whole[3 * count : 4 * count] = self.eur_per_mwh < 0
        is_whole[3 * count : 4 * count][steps] = True
        model.integrality_ = [highspy.HighsVarType(int(whole)) for whole in is_whole]
        solver = highspy.Highs()  # type: ignore[no-untyped-call]
        for name, value in (("output_flag", False), ("mip_rel_gap", 0.0), ("mip_max_nodes", 200)):
            solver.setOptionValue(name, value)
        solver.passModel(model)
        solver.run()
        values = np.array(solver.getSolution().col_value)
        feed_in_kw = values[count : 2 * count] - values[:count]
        return float(eur_per_kw @ feed_in_kw), feed_in_kw

    @cached_property
    def best(self) -> tuple[float, Floats]:
        """The best schedule's value in EUR, and its feed-in in kW."""
        return self._solve(slice(0), np.zeros(0))

    def loss(self, steps: slice, change_kw: float) -> tuple[float, float]:
        """What is lost, in EUR, if the best schedule changes by so much in these steps, and the rest follows.

        Also the kWh of that change which the battery can make.
        """
        value_eur, planned_kw = self.best
        changed_eur, changed_kw = self._solve(steps, planned_kw[steps] + change_kw)
        return value_eur - changed_eur, float(abs(changed_kw - planned_kw)[steps].sum()) * _STEP_H

"""How power at the nodes moves the limits of one interval.

Power is complex, P + jQ in W and var, as a change with the generator sign. *Relief* is how far a
limit's value moves away from its bound, in V or A. The *excess* is the relief that it lacks now.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.sparse import csr_array

from app.arrays import Complexes as Complexes
from app.arrays import Flags as Flags
from app.arrays import Floats as Floats
from app.arrays import Ints as Ints
from app.market.engine.factorised import Factorised

NEGLIGIBLE = 0.01  # of the strongest effect on a violation
_SQRT3 = 3**0.5
_MOST_REMEMBERED = 8
_MAX_STEPS = 100
# The AC check aims this far inside a bound (as a share of it), for what posted data cannot show:
# rounding, and a line's charging current.
_VOLTAGE_GUARD, _CURRENT_GUARD = 4e-6, 4e-4


class NoSolution(ArithmeticError):
    """The AC equations have no solution near the operating point."""


class LimitKind(StrEnum):
    OVERVOLTAGE = "UEBERSPANNUNG"
    UNDERVOLTAGE = "UNTERSPANNUNG"
    CURRENT = "GRENZSTROM"


@dataclass(frozen=True, slots=True)
class Limit:
    """One side of a voltage band, or a line. The linear model gives a line a second, for reverse flow."""

    kind: LimitKind
    node_id: str
    value: float
    bound: float
    fix_percent: float = 0
    end_node_id: str | None = None
    admittance: complex = 0j

    @property
    def sign(self) -> int:
        return -1 if self.kind is LimitKind.UNDERVOLTAGE else 1

    @property
    def excess(self) -> float:
        """Positive for a violation; otherwise the limit is watched, and this is minus its headroom."""
        return self.sign * (self.value - self.bound)


def band(
    node_id: str, voltage_v: float, lower_v: float, upper_v: float, fix_percent: float = 0
) -> list[Limit]:
    return [
        Limit(LimitKind.OVERVOLTAGE, node_id, voltage_v, upper_v, fix_percent),
        Limit(LimitKind.UNDERVOLTAGE, node_id, voltage_v, lower_v, fix_percent),
    ]


def watched_bands(voltages_v: Iterable[tuple[str, float]], lower_v: float, upper_v: float) -> list[Limit]:
    """For nodes without a band of their own. One that is outside this band must not get worse."""
    return [limit for n, v in voltages_v for limit in band(n, v, min(lower_v, v), max(upper_v, v))]


def branch_admittance(posted: complex) -> complex:
    """The nodal matrix has the opposite sign. A branch without resistance is taken as inductive."""
    return -posted if (posted.real, -posted.imag) < (0, 0) else posted


class Target(Protocol):
    """What a clearing buys relief for. The arrays have one entry per limit."""

    @property
    def column(self) -> dict[str, int]: ...
    @property
    def excess(self) -> Floats: ...
    @property
    def fix_share(self) -> Floats: ...
    @property
    def guard(self) -> Floats: ...
    @property
    def noise(self) -> Floats: ...
    @property
    def scale(self) -> Floats:
        """What a remaining excess is divided by, so that volts and amperes can be added up."""

    @property
    def violation_slopes(self) -> Complexes:
        """Relief per W (real part) and per var (imaginary part), as violated limits × nodes."""

    def wanted(self, margin_percent: float) -> tuple[Floats, Floats]:
        """The relief to buy, and how much of that as fix bids. A watched limit's is minus its headroom."""

    def relief(self, power: Complexes) -> Floats:
        """The relief of every limit, by the best model there is."""

    def slopes_at(self, power: Complexes, limits: Ints) -> Complexes:
        """The relief of these limits for one more W or var at each node, with that power in place."""

    def turns(self, power: Complexes) -> Floats:
        """By what angle, in rad, the power turns each line's current."""

    def tangents(self, limits: Ints, turns: Floats) -> tuple[Complexes, Floats]:
        """Slopes and base of relief ≈ base + slopes · power, for currents that are turned so far."""


def _with_margin(target: Target, margin_percent: float) -> tuple[Floats, Floats]:
    total = np.where(target.excess > 0, target.excess * (1 + margin_percent / 100), target.excess)
    return total, total * target.fix_share


@dataclass(frozen=True)
class Coupling:
    """A forwarded need: a single limit, on which a bid's effect is its share of the amounts."""

    p_w: int
    q_var: int
    fix_percent: float
    column: dict[str, int]  # every node is column 0

    excess = np.ones(1)
    guard = noise = np.zeros(1)

    @property
    def fix_share(self) -> Floats:
        return np.array([self.fix_percent / 100])

    @property
    def violation_slopes(self) -> Complexes:
        return np.array([[complex(self.p_w and 1 / self.p_w, self.q_var and 1 / self.q_var)]])

    @property
    def scale(self) -> Floats:
        """So that what is left of forwarded needs adds up as power."""
        return np.array([1 / abs(self.p_w or self.q_var)])

    def wanted(self, margin_percent: float) -> tuple[Floats, Floats]:
        return _with_margin(self, margin_percent)

    def slopes_at(self, power: Complexes, limits: Ints) -> Complexes:
        return self.violation_slopes[limits]

    def turns(self, power: Complexes) -> Floats:
        return np.zeros(1)

    def tangents(self, limits: Ints, turns: Floats) -> tuple[Complexes, Floats]:
        return self.violation_slopes[limits], np.zeros(len(limits))

    def relief(self, power: Complexes) -> Floats:
        return (self.violation_slopes @ power.conj()).real


@dataclass(frozen=True)
class Grid:
    """A cell as the VNB posted it. With `injection` it has an operating point, and z is square."""

    node_ids: tuple[str, ...]
    row_ids: tuple[str, ...]
    z: Complexes | Factorised  # rows × nodes, in ohm
    voltage: Complexes
    injection: Complexes | None
    limits: tuple[Limit, ...]
    known_slopes: Complexes | None = None  # `violation_slopes`, where they were worked out before

    @cached_property
    def violation_slopes(self) -> Complexes:
        if self.known_slopes is not None:
            return self.known_slopes
        violated = np.flatnonzero(self.excess > 0)
        return self.tangents(violated, np.zeros(len(violated)))[0]

    @cached_property
    def column(self) -> dict[str, int]:
        return {node_id: i for i, node_id in enumerate(self.node_ids)}

    @cached_property
    def excess(self) -> Floats:
        return np.array([limit.excess for limit in self.limits])

    @cached_property
    def fix_share(self) -> Floats:
        return np.array([limit.fix_percent / 100 for limit in self.limits]) * (self.excess > 0)

    @cached_property
    def _bound(self) -> Floats:
        return np.array([limit.bound for limit in self.limits], float)

    @cached_property
    def guard(self) -> Floats:
        if self.injection is None:
            return np.zeros(len(self.limits))
        # The gap between the posted current and y · ΔU is charging current, which can turn against us.
        posted = np.array([limit.value for limit in self.limits])
        charging = np.minimum(np.abs(posted - self._size(self.voltage)), 0.01 * self._bound)
        return np.where(self._is_line, _CURRENT_GUARD * self._bound + charging, _VOLTAGE_GUARD * self._bound)

    @cached_property
    def noise(self) -> Floats:
        """What floating point can get wrong in a relief."""
        return self._bound * (1e-14 if self.injection is None else 1e-10)

    @cached_property
    def scale(self) -> Floats:
        """A current's limit, or a tenth of a voltage's. A lower bound of 0 V counts as 1 V."""
        return np.where(self._is_line, self._bound, np.maximum(self._bound, 1) / 10)

    def wanted(self, margin_percent: float) -> tuple[Floats, Floats]:
        return _with_margin(self, margin_percent)

    @cached_property
    def _is_line(self) -> Flags:
        return np.array([limit.kind is LimitKind.CURRENT for limit in self.limits])

    @cached_property
    def _rows(self) -> tuple[Ints, Ints]:
        row = {node_id: i for i, node_id in enumerate(self.row_ids)}
        first = [row[limit.node_id] for limit in self.limits]
        return np.array(first), np.array([row[limit.end_node_id or limit.node_id] for limit in self.limits])

    @cached_property
    def _weight(self) -> Complexes:
        """With it, a limit's quantity is weight · U(i) for a node and weight · (U(i) − U(j)) for a line.

        At an operating point the weight also turns that phasor onto the real axis.
        """
        weight = np.array([k.admittance / _SQRT3 if k.end_node_id else k.sign for k in self.limits], complex)
        if self.injection is None:
            return weight
        phasor = weight * self._across(self.voltage)
        idle = np.abs(phasor) < 1e-9  # a line without current gets its direction from the voltage
        sign = np.array([limit.sign for limit in self.limits])
        turn = np.where(idle, self.voltage[self._rows[0]], phasor * sign)
        return weight * np.exp(-1j * np.angle(turn))

    def _across(self, by_row: Complexes, limits: Ints | slice = slice(None)) -> Complexes:
        first, second = self._rows
        lines = self._is_line[limits]
        result = by_row[first[limits]]
        result[lines] -= by_row[second[limits][lines]]
        return result

    def _slopes(self, limits: Ints, turns: Floats) -> Complexes:
        weights = self._weight[limits] * np.exp(-1j * turns)
        if isinstance(self.z, Factorised):
            change = self._factorised_change(self.z, weights, limits)
        else:
            change = weights[:, None] * self._across(self.z, limits)
            if self.injection is not None:
                change = self._with_feedback(self.z, change, self.injection)
        return -change / self.voltage.conj()

    def _factorised_change(self, z: Factorised, weights: Complexes, limits: Ints) -> Complexes:
        """The same as `_with_feedback` gives for a dense z."""
        assert self.injection is not None
        (first, second), rows = self._rows, np.tile(np.arange(len(limits)), 2)
        entries = np.concatenate([weights, -weights * self._is_line[limits]])
        places = rows, np.concatenate([first[limits], second[limits]])
        across = csr_array((entries, places), shape=(len(limits), len(self.node_ids)))
        try:
            return z.with_feedback(across, (self.injection / self.voltage**2).conj())
        except RuntimeError:  # a singular matrix
            raise NoSolution from None

    def slopes_at(self, power: Complexes, limits: Ints) -> Complexes:
        """Unlike `tangents`, it keeps the negligible effects."""
        return self._moved(power)._slopes(limits, np.zeros(len(limits)))

    def _moved(self, power: Complexes) -> "Grid":
        """With the operating point that this power leads to, and the limits as they were."""
        if self.injection is None or not power.any():
            return self
        voltage = self._solve(self.injection, power)
        return Grid(self.node_ids, self.row_ids, self.z, voltage, self.injection + power, self.limits)

    def after(self, power: Complexes) -> "Grid":
        """The cell as its VNB would post it with this power in place."""
        moved, reliefs = self._moved(power), self.relief(power).tolist()
        limits = (replace(k, value=k.value - k.sign * r) for k, r in zip(self.limits, reliefs, strict=True))
        return Grid(self.node_ids, self.row_ids, self.z, moved.voltage, moved.injection, tuple(limits))

    def tangents(self, limits: Ints, turns: Floats) -> tuple[Complexes, Floats]:
        slopes = self._slopes(limits, turns)
        strongest = np.maximum(np.abs(slopes.real), np.abs(slopes.imag)).max(axis=1, keepdims=True, initial=0)
        least = NEGLIGIBLE * strongest * (self.excess[limits, None] > 0)
        for part in (slopes.real, slopes.imag):
            part[np.abs(part) < least] = 0
        return slopes, self._size(self.voltage)[limits] * (1 - np.cos(turns)) if turns.any() else turns

    def _with_feedback(self, dense_z: Complexes, direct: Complexes, injection: Complexes) -> Complexes:
        """The true derivatives: the other nodes' currents change too, as their voltages do.

        Differentiating the fixed point gives dU + z·D·conj(dU) = z·conj(dS / U0) with D = conj(S0 / U0²).
        The adjoint of that system is h = direct − conj(h·D)·z, which converges as fast as the power flow.
        """
        # These terms are corrections of a few percent, so single precision is enough, and twice as fast.
        z, term = dense_z.astype(np.complex64), direct.astype(np.complex64)
        feedback = (injection / self.voltage**2).conj().astype(np.complex64)
        size = np.abs(direct).max(axis=1, keepdims=True, initial=0)
        total = direct
        for _ in range(_MAX_STEPS):
            term = -(term * feedback).conj() @ z
            total = total + term
            step = np.abs(term)
            if (step <= 1e-6 * size).all():
                return total
            if (step > 1e3 * size).any():
                break
        raise NoSolution

    def relief(self, power: Complexes) -> Floats:
        if self.injection is None:
            return -(self._weight * self._across(self.z @ (power / self.voltage).conj())).real
        # Both runs of the merit order and their comparison often ask for the same award.
        if (key := power.tobytes()) not in self._recent_reliefs:
            if len(self._recent_reliefs) >= _MOST_REMEMBERED:
                self._recent_reliefs.clear()
            self._recent_reliefs[key] = self._size(self.voltage) - self._size(
                self._solve(self.injection, power)
            )
        return self._recent_reliefs[key].copy()

    @cached_property
    def _recent_reliefs(self) -> dict[bytes, Floats]:
        return {}

    def reliefs_alone(self, columns: Ints, power_w: Floats, most_steps: int) -> Floats:
        """Limits × cases: the relief if one node alone changes its active power, for many cases at once.

        The power flow gets so many steps; with more than one, a case that has not converged by then is NaN.
        """
        change = self._columns_of_z(columns) * (power_w / self.voltage[columns]).conj()
        if self.injection is None:
            return -(self._weight[:, None] * self._across(change)).real
        start, cases = self.voltage[:, None], np.arange(len(columns))
        injection = np.repeat(self.injection[:, None], len(columns), axis=1)
        injection[columns, cases] += power_w
        voltage, moving = start + change, cases[: len(cases) * (most_steps > 1)]
        with np.errstate(all="ignore"):
            for _ in range(most_steps - 1):
                current = injection[:, moving] / voltage[:, moving] - self.injection[:, None] / start
                before, voltage[:, moving] = voltage[:, moving], start + self.z @ current.conj()
                moving = moving[~(np.abs(voltage[:, moving] - before) <= 1e-8 * np.abs(start)).all(axis=0)]
                if not len(moving):
                    break
            voltage[:, moving] = np.nan
            phasor = self._weight[:, None] * self._across(voltage)
            size = np.where(self._is_line[:, None], np.abs(phasor), np.copysign(np.abs(phasor), phasor.real))
        return self._size(self.voltage)[:, None] - size

    def _columns_of_z(self, columns: Ints) -> Complexes:
        if isinstance(self.z, Factorised):
            return self.z @ (np.arange(len(self.node_ids))[:, None] == columns).astype(complex)
        return self.z[:, columns]

    def turns(self, power: Complexes) -> Floats:
        if self.injection is None or not self._is_line.any():
            return np.zeros(len(self.limits))
        return np.angle(self._weight * self._across(self._solve(self.injection, power))) * self._is_line

    def _size(self, voltage: Complexes) -> Floats:
        """Each limit's current or voltage; negative for a lower bound."""
        phasor = self._weight * self._across(voltage)
        return np.where(self._is_line, np.abs(phasor), np.copysign(np.abs(phasor), phasor.real))

    def _solve(self, injection: Complexes, power: Complexes) -> Complexes:
        """The fixed point of U = U0 + z · (conj((S0 + ΔS) / U) − conj(S0 / U0))."""
        size = np.abs(self.voltage)
        voltage, current = self.voltage, injection / self.voltage
        for _ in range(_MAX_STEPS):
            previous, new_current = voltage, (injection + power) / voltage
            if isinstance(self.z, Factorised):  # in steps, whose rounding errors shrink as they do
                voltage, current = voltage + self.z @ (new_current - current).conj(), new_current
            else:
                voltage = self.voltage + self.z @ (new_current - current).conj()
            if (np.abs(voltage - previous) <= 1e-13 * size).all():
                return voltage
            if (np.abs(voltage - self.voltage) > 0.9 * size).any():
                break
        raise NoSolution

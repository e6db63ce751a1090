"""What a simulated day came to: its figures, and its picture."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from pathlib import Path
from typing import Any

from app.actors.client import Json
from app.actors.errors import ToolError
from app.simulation.dataset import ZONE
from app.simulation.judge import Extremes
from app.simulation.scenario import LIMITS, Scenario


def is_congested(state: Extremes) -> bool:
    in_band = LIMITS.lower_pu <= state.lowest_pu and state.highest_pu <= LIMITS.upper_pu
    return not (in_band and state.loading_percent <= LIMITS.current_percent)


@dataclass(frozen=True)
class Outcome:
    scenario: Scenario
    without: Sequence[Extremes]
    with_market: Sequence[Extremes]
    congestions: list[Json]
    statements: dict[str, Json]  # by party
    flagged: Sequence[Json] = ()  # by the watch for gaming

    def _kwh(self, kind: str, field: str | None = None) -> list[float]:
        """By quarter hour, what the congested cell's VNB has awarded; or a field of those lines."""
        sums = [0.0] * len(self.scenario.times)
        for line in self.statements["vnb"]["positionen"]:
            if (
                line["art"] == kind
                and (step := self.scenario.step(datetime.fromisoformat(line["startzeit"]))) is not None
            ):
                sums[step] += line.get(field, 0) if field else abs(line["deltaPWatt"]) / 4000
        return sums

    def figures(self) -> dict[str, Any]:
        cascades = [congestion for congestion in self.congestions if congestion["vdeArN4140"]]
        revisions = [congestion for congestion in self.congestions if "ersetztNetzengpassUuid" in congestion]
        balances = {party: Decimal(statement["saldoEuro"]) for party, statement in self.statements.items()}
        return {
            "quarter_hours": len(self.without),
            "congested_without_market": sum(map(is_congested, self.without)),
            "congested_with_market": sum(map(is_congested, self.with_market)),
            "tenders": len(self.congestions) - len(cascades) - len(revisions),
            "revisions": len(revisions),
            "quarter_hours_with_cascade": len({cascade["endzeit"] for cascade in cascades}),
            "cost_eur": float(-balances["vnb"]),
            "energy_fix_kwh": round(sum(self._kwh("FIX")), 1),
            "energy_reserved_kwh": round(sum(self._kwh("FLEX")), 1),
            "energy_called_kwh": round(sum(self._kwh("FLEX", "bestelltKwh")), 1),
            "energy_curtailed_kwh": round(float(-self.scenario.change_w.sum()) / 4000, 1) + 0,
            "energy_verified_kwh": round(
                sum(self._kwh("FIX", "geliefertKwh") + self._kwh("FLEX", "geliefertKwh")), 1
            ),
            "flagged_connections": len(self.flagged),
            "balances_eur": {party: float(euro) for party, euro in balances.items()},
            "open_statements": sum(statement["status"] == "OFFEN" for statement in self.statements.values()),
        }

    def draw(self, path: Path, title: str) -> None:
        from matplotlib.figure import Figure

        figure = Figure((10, 8), layout="constrained")
        volts, loading, power = figure.subplots(3, sharex=True)
        edges = [step / 4 for step in range(len(self.without) + 1)]
        days = (
            ("without the market", self.without, "#d55e00"),
            ("with the market", self.with_market, "#0072b2"),
        )
        for axes, field, limit, label in (
            (volts, "highest_pu", LIMITS.upper_pu, "Highest voltage (pu)"),
            (loading, "loading_percent", LIMITS.current_percent, "Highest loading (%)"),
        ):
            for name, day, colour in days:
                axes.stairs(
                    [getattr(s, field) for s in day], edges, baseline=None, label=name, color=colour, lw=1.6
                )
            axes.axhline(limit, color="black", ls="--", lw=1, label="limit")
            axes.set_ylabel(label)
        fix = self._kwh("FIX")
        for name, more, colour in (
            ("flex, reserved", self._kwh("FLEX"), "#cfe3f1"),
            ("flex, called", self._kwh("FLEX", "bestelltKwh"), "#0072b2"),
            ("fix", [0.0] * len(fix), "#555555"),
        ):
            megawatts = [(fixed + extra) / 250 for fixed, extra in zip(fix, more, strict=True)]
            power.stairs(megawatts, edges, fill=True, label=name, color=colour)
        hours = range(0, len(self.without) // 4, 3)
        power.set_xticks(hours, [f"{self.scenario.times[4 * hour].astimezone(ZONE):%H:%M}" for hour in hours])
        power.set(xlim=(0, edges[-1]), xlabel="Local time", ylabel="Less feed-in (MW)")
        for axes in (volts, power):
            axes.legend(ncols=3, frameon=False, loc="lower right", bbox_to_anchor=(1, 1))
        figure.suptitle(title)
        try:
            figure.savefig(path, dpi=110)
        except (OSError, ValueError) as error:
            raise ToolError(f"{path}: cannot be written: {error}") from None

"""The options of the power flow that a pandapower file can hold, in `user_pf_options`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from app.actors.grid.parts import Parts, Row

# These would change the result, unless they have this value. Others only steer pandapower's solver.
_NOT_FOLLOWED = {"calculate_voltage_angles": True, "distributed_slack": False, "tdpf": False, "delta_q": 0}


@dataclass(frozen=True)
class Options:
    line_temperature: bool = False
    pi_transformers: bool = False
    sgens_within_limits: bool = False
    voltage_dependent_loads: bool = True
    switch_rx_ratio: float = 2
    three_winding_losses: str = "hv"


def options_of(parts: Parts, values: Any) -> Options:
    row = Row(parts.source, "net", "user_pf_options", values if isinstance(values, Mapping) else {})
    for name, usual in _NOT_FOLLOWED.items():
        if row.has(name) and row.values[name] not in (usual, "auto"):
            parts.ignore(row, f"The option {name} is not followed, so results can differ from pandapower's")
    return Options(
        line_temperature=row.flag("consider_line_temperature"),
        sgens_within_limits=row.flag("enforce_q_lims"),
        pi_transformers=row.text("trafo_model") == "pi",
        voltage_dependent_loads=row.flag("voltage_depend_loads", True),
        switch_rx_ratio=row.positive("switch_rx_ratio", 2),
        three_winding_losses=row.text("trafo3w_losses").lower() or "hv",
    )

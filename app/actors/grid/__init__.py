"""The grid side of the operator's tool: read a grid, forecast its state, report, check and call."""

from app.actors.grid.calls import Advice, Calls, plan_calls
from app.actors.grid.check import carriable_share, follow_up_bids
from app.actors.grid.flow import Flow, Limits, Violation, power_flow
from app.actors.grid.model import Change, Grid, Taps, Unit
from app.actors.grid.optimal import Comparison, Dispatch, Offer, compare_methods
from app.actors.grid.reading import from_pandapower, read_grid
from app.actors.grid.report import congestion_body
from app.actors.grid.state import Light, State, forecast_state
from app.actors.tables.congestion import read_congestion_tables

__all__ = [
    "Advice",
    "Calls",
    "Change",
    "Comparison",
    "Dispatch",
    "Flow",
    "Grid",
    "Light",
    "Limits",
    "Offer",
    "State",
    "Taps",
    "Unit",
    "Violation",
    "carriable_share",
    "compare_methods",
    "congestion_body",
    "follow_up_bids",
    "forecast_state",
    "from_pandapower",
    "plan_calls",
    "power_flow",
    "read_congestion_tables",
    "read_grid",
]

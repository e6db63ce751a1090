"""The VNB's commands that need no platform: the traffic light, and the comparison of both methods."""

from datetime import UTC, datetime, timedelta
from itertools import groupby
from pathlib import Path

import numpy as np
from rich.console import Console

from app.actors.client import to_json
from app.actors.errors import ToolError
from app.actors.forecast.units import Names
from app.actors.grid import Offer, compare_methods, power_flow
from app.actors.grid.calls import significant
from app.actors.grid.kinds import room_w
from app.actors.running import log_to_terminal
from app.actors.tables import read_table
from app.actors.vnb.config import OfflineConfig, read_offline
from app.actors.vnb.outlook import Outlook, described, quarter_of, quarters
from app.arrays import Complexes
from app.core.clock import Clock
from app.formats.model import QUARTER_HOUR
from app.terminal import print_table

_LEAD = timedelta(minutes=30)  # the shortest that the platform allows
_EUR_PER_MWH = 89.27  # the field test's price of curtailed wind
console = Console(highlight=False, markup=False, soft_wrap=True)


def _moment(text: str | None, config: OfflineConfig) -> datetime:
    try:
        moment = datetime.fromisoformat(text) if text else Clock().now()
        if 1970 < moment.year < 3000:
            return moment.replace(tzinfo=moment.tzinfo or config.forecast.time_zone).astimezone(UTC)
    except ValueError:
        pass
    raise ToolError(f"'{text}' is not a time such as 2016-07-25T12:00.")


def show_state(path: Path, start: str | None, hours: float, as_json: bool) -> None:
    """The forecast is the one that would have been made at `start`."""
    log_to_terminal()
    config = read_offline(path)
    outlook, now = Outlook(config), _moment(start, config)
    times = quarters(now, quarter_of(now) + timedelta(hours=hours))
    state = outlook.state(*outlook.forecasts(times, now))
    steps = [described(state, i, time, time > now + _LEAD) for i, time in enumerate(times)]
    if as_json:
        return print(to_json(steps).decode())
    rows = []
    for _, run in groupby(range(len(times)), lambda i: (steps[i]["light"], steps[i]["taps"])):
        own = list(run)
        worst = steps[max(own, key=lambda i: state.excess[i].max())]
        first, last = (
            t.astimezone(config.forecast.time_zone) for t in (times[own[0]], times[own[-1]] + QUARTER_HOUR)
        )
        taps = ", ".join(f"{name} {position:+}" for name, position in worst["taps"].items())
        cause = next(iter(worst["violations"]), "")
        rows.append((f"{first:%Y-%m-%d %H:%M}", f"{last:%Y-%m-%d %H:%M}", worst["light"], taps, cause))
    congested = {*state.congested, *state.diverged}
    print_table(
        console,
        f"{config.grid.name}: {len(congested)} of {len(times)} quarter hours congested",
        "from,to,light,taps,worst violation",
        rows,
    )


def _offers(outlook: Outlook, path: Path) -> list[Offer]:
    table = read_table(path, ["unit", "delta_kw", "eur_per_mwh"])
    names, nodes = Names(outlook.units), {unit.id: unit.node_id for unit in outlook.grid.units}
    ids = [names.find(name, table.where(i, "unit")).id for i, name in enumerate(table.texts("unit"))]
    entries = zip(ids, table.numbers("delta_kw"), table.numbers("eur_per_mwh"), strict=True)
    return [Offer(id_, nodes[id_], kw * 1000, price) for id_, kw, price in entries]


def _usual_offers(outlook: Outlook, power_va: Complexes) -> list[Offer]:
    """Plants offer their feed-in. Loads and storages offer more feed-in, where that helps."""
    grid, flow = outlook.grid, power_flow(outlook.grid, power_va).checked()
    violated = np.flatnonzero(flow.excess(outlook.limits)[0] > 0)
    more_helps = significant(flow.slopes(violated)).real.min(axis=0, initial=0) < 0
    offers = []
    for unit, power_w in zip(grid.units, power_va.real.tolist(), strict=True):
        down_w, up_w = room_w(unit, power_w)
        change_w = -down_w if unit.kind == "generator" else up_w * more_helps[grid.nodes[unit.node_id]]
        if change_w:
            offers.append(Offer(unit.id, unit.node_id, float(change_w), _EUR_PER_MWH))
    return offers


def compare(path: Path, at: str | None, offers_path: Path | None) -> None:
    """For the flex forecast, with the tap changers where the grid file has them."""
    log_to_terminal()
    config = read_offline(path)
    outlook, now = Outlook(config), _moment(at, config)
    [power_va] = outlook.forecasts([quarter_of(now)], now)[1]
    offers = _offers(outlook, offers_path) if offers_path else _usual_offers(outlook, power_va)
    found = compare_methods(outlook.grid, outlook.limits, power_va, offers)
    if not found.violations:
        return console.print("No limit is exceeded in this quarter hour.")
    console.print(f"{len(found.violations)} violations; the worst is {found.violations[0]}.")
    methods = {"sensitivities": found.sensitivity} | (
        {"optimal power flow": found.optimal} if found.optimal else {}
    )
    rows = [
        (offer.id, offer.node_id, *(f"{one.delta_p_w[i] / 1000:.1f}" for one in methods.values()))
        for i, offer in enumerate(offers)
        if any(abs(one.delta_p_w[i]) >= 50 for one in methods.values())
    ]
    rows.append(("EUR per hour", "", *(f"{one.cost_eur_per_h:.2f}" for one in methods.values())))
    rows.append(("violations left", "", *(str(len(one.remaining)) for one in methods.values())))
    print_table(console, "Change in kW", ",>".join(("unit,node", *methods)), rows)
    if found.failure:
        console.print(found.failure)

"""`vfh price`."""

import json
from pathlib import Path
from typing import Any

from app.community.services import prices
from app.core.errors import BadInput
from app.core.jobs.calculation import Task
from app.core.wire import In
from app.messages import Message
from app.offline.console import about, console, finish, json_object
from app.offline.manager import Manager, temporary_manager
from app.pricing.schemas.common import PeersFileIn, Profile
from app.pricing.schemas.mechanisms import PricingIn
from app.pricing.services import mechanisms
from app.pricing.services.town import USUAL_EXPORT, USUAL_RETAIL, Town
from app.terminal import print_table

_PRICES = ("bezugspreisEuroProKwh", "einspeisepreisEuroProKwh")
_GROUPS = {
    Profile.HOUSEHOLD: "Households",
    Profile.BUSINESS: "Businesses",
    Profile.PV: "PV",
    Profile.WIND: "Wind",
    Profile.BIOMASS: "Biomass",
}


def _prices(
    manager: Manager, form: dict[str, Any], given: dict[str, float], spot: Path | None
) -> dict[str, Any]:
    """The request's two prices. With `spot`, the given ones are added to that file's."""
    if not spot:
        return dict(given)
    with about(spot):
        prices_id = manager.do(prices.UPLOAD, form | {"datei": spot.read_bytes()})["preisreiheUuid"]
    return {name: {"euroProKwh": given.get(name, 0), "preisreiheUuid": prices_id} for name in _PRICES}


def price_town(
    town: Town,
    typical: dict[str, Any],
    output: Path | None,
    form: dict[str, Any],
    given: dict[str, float],
    spot: Path | None,
) -> None:
    """`typical` has the request's fields for the year and the weather."""
    usual = dict(zip(_PRICES, (USUAL_RETAIL, USUAL_EXPORT), strict=True))
    with temporary_manager() as manager:
        fields = usual | _prices(manager, form, given, spot)
        with about("The town", PricingIn):
            order = PricingIn.model_validate(typical | fields | {"teilnehmer": town.members()})
            task = Task[Any](owner_id=manager.id, order=order)
            result, peers = mechanisms.METHOD.on_request(manager.tx, task, lambda _: None)
    if not spot:
        retail, export = (100 * fields[name] for name in _PRICES)
        console.print(
            f"Alone, buyers pay {retail:g} ct/kWh (--retail), and sellers get {export:g} (--export)."
        )
    means = (
        (
            priced.mechanism,
            *map(_cents, (priced.mean_buy, priced.buy_deviation, priced.mean_sell, priced.sell_deviation)),
        )
        for priced in result.comparison
    )
    header = "Mechanism,>Buying,>Standard deviation,>Selling,>Standard deviation"
    print_table(console, "Prices in ct/kWh, weighted by energy", header, means)
    rows = []
    for group, *bills in zip(result.members, *(priced.members for priced in result.comparison), strict=True):
        name, mwh = _GROUPS[Profile(group.id)], (group.bought_kwh + group.sold_kwh) / 1000
        rows.append((name, f"{mwh:.1f}", *(bill.saving_eur for bill in bills)))
        if group.count:
            rows.append(("Each household", f"{mwh / group.count:.1f}", *(b.saving_each_eur for b in bills)))
    print_table(console, "The year's saving against no community, in EUR", "Group,>MWh,>SDR,>MMR,>BS", rows)
    finish(result, [*manager.warnings, *result.warnings], output, peers.zone)


def _cents(eur: float | None) -> str:
    return "" if eur is None else f"{100 * eur:.2f}"


def price(
    path: Path, output: Path | None, form: dict[str, Any], given: dict[str, float], spot: Path | None
) -> None:
    with temporary_manager() as manager:
        fields = _prices(manager, form, given, spot)
        with about(path, PricingIn):
            if (request := json_object(content := path.read_bytes())) is not None:
                order: In = PricingIn.model_validate(request | fields | {"mechanismus": None})
            elif len(fields) < 2:
                raise BadInput(Message("command-needs-prices"))
            else:
                hints = {name: value for name, value in form.items() if name != "gebotszone"}
                order = PeersFileIn.model_validate(hints | {"datei": content, "anfrage": json.dumps(fields)})
            run = mechanisms.METHOD.on_file if request is None else mechanisms.METHOD.on_request
            result, peers = run(manager.tx, Task[Any](owner_id=manager.id, order=order), lambda _: None)
    bills = zip(result.members, *(priced.members for priced in result.comparison), strict=True)
    rows = [
        (m.id, f"{m.bought_kwh:.3f}", f"{m.sold_kwh:.3f}", m.alone_eur, *(b.bill_eur for b in by_mechanism))
        for m, *by_mechanism in bills
    ]
    rows.append(("Total", "", "", result.alone_eur, *[result.grid_bill_eur] * 3))
    print_table(
        console,
        "Bills in EUR; negative is a credit",
        "Member,>Needs kWh,>Offers kWh,>Alone,>SDR,>MMR,>BS",
        rows,
    )
    finish(result, [*manager.warnings, *result.warnings], output, peers.zone)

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
from app.offline.manager import temporary_manager
from app.pricing.schemas.common import PeersFileIn
from app.pricing.schemas.mechanisms import PricingIn
from app.pricing.services import mechanisms
from app.terminal import print_table

_PRICES = ("bezugspreisEuroProKwh", "einspeisepreisEuroProKwh")


def price(
    path: Path, output: Path | None, form: dict[str, Any], given: dict[str, float], spot: Path | None
) -> None:
    """With `spot`, the given prices are added to that file's."""
    with temporary_manager() as manager:
        fields: dict[str, Any] = dict(given)
        if spot:
            with about(spot):
                prices_id = manager.do(prices.UPLOAD, form | {"datei": spot.read_bytes()})["preisreiheUuid"]
            fields = {
                name: {"euroProKwh": given.get(name, 0), "preisreiheUuid": prices_id} for name in _PRICES
            }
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
    bills = zip(result.members, *(own.members for own in result.comparison), strict=True)
    rows = [
        (m.id, f"{m.bought_kwh:.3f}", f"{m.sold_kwh:.3f}", m.alone_eur, *(b.bill_eur for b in own))
        for m, *own in bills
    ]
    rows.append(("Total", "", "", result.alone_eur, *[result.grid_bill_eur] * 3))
    print_table(
        console,
        "Bills in EUR; negative is a credit",
        "Member,>Needs kWh,>Offers kWh,>Alone,>SDR,>MMR,>BS",
        rows,
    )
    finish(result, [*manager.warnings, *result.warnings], output, peers.zone)

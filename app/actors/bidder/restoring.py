"""When a battery or a load can win back what its awards take or give, without causing a congestion."""

from collections.abc import Iterable, Sequence
from datetime import datetime

from app.actors.bidder.account import Site
from app.actors.bidder.book import Book, Leeway
from app.actors.bidder.config import Battery, Load
from app.actors.bidder.notes import Block
from app.actors.bidder.offers import HOUR
from app.actors.client import Json, span_of
from app.core.clock import iso


def note_leeway(book: Book, sites: Iterable[Site], tender: Json) -> None:
    """A tender's word on a time replaces the earlier ones. Those in a cell share it."""
    cell_id, listed = tender["netzzelleUuid"], tender.get("spielraeume", [])
    spans = [span_of(entry) for entry in (*tender["flexibilitaetsbedarfe"], *listed)]
    book.leeway.drop_if(
        lambda old: (
            old.place[0] == cell_id and any(old.start < end and start < old.end for start, end in spans)
        )
    )
    batteries = [
        site for site in sites if site.place[0] == cell_id and isinstance(site.plant, Battery | Load)
    ]
    for entry in listed:
        nodes = {node["knotenId"]: node for node in entry["knotenspielraeume"]}
        for site in (site for site in batteries if site.node_id in nodes):
            down_w, up_w = (
                int(nodes[site.node_id][name] / len(batteries)) for name in ("deltaPMinWatt", "deltaPMaxWatt")
            )
            leeway = Leeway(site.place, *span_of(entry), down_w, up_w)
            book.leeway.put(f"{' '.join(site.place)} {iso(leeway.start)}", leeway)


def restoring(
    battery: Battery | Load, orders: Sequence[Block], awards: Sequence[Block], leeway: Iterable[Leeway]
) -> list[tuple[datetime, datetime, int]]:
    """As early as the leeway allows, and never during an award. `orders` are the fix awards and the call."""
    efficiency, stretches = battery.efficiency_percent / 100 if isinstance(battery, Battery) else 1, []

    def stored_wh(power_w: float, hours: float) -> float:
        return -power_w * hours * (1 / efficiency if power_w > 0 else efficiency)

    restored_wh = 0.0
    for free in sorted(leeway, key=lambda block: block.start):
        if any(award.overlaps(free.start, free.end) for award in awards):
            continue
        done = (order for order in orders if order.end <= free.start)
        surplus_wh = restored_wh + sum(
            stored_wh(order.power_w, (order.end - order.start) / HOUR) for order in done
        )
        hours, most_w = (free.end - free.start) / HOUR, battery.power_kw * 1000
        wanted_w = surplus_wh * (efficiency if surplus_wh > 0 else 1 / efficiency) / hours
        if power_w := int(min(max(wanted_w, free.down_w, -most_w), free.up_w, most_w)):
            stretches.append((free.start, free.end, power_w))
            restored_wh += stored_wh(power_w, hours)
    return stretches

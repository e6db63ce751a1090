"""Results and calls: what the plants are ordered to do."""

from collections import Counter
from dataclasses import replace
from datetime import datetime, timedelta

from app.actors.bidder.account import Account
from app.actors.bidder.bidding import kinds
from app.actors.bidder.book import Book
from app.actors.bidder.notes import Block, kw, span
from app.actors.bidder.proofs import PROVABLE, Proofs
from app.actors.client import Client, Json, span_of
from app.actors.journal import log
from app.formats.dates import QUARTER_S
from app.formats.model import QUARTER_HOUR


class Orders:
    def __init__(self, client: Client, account: Account, book: Book, proofs: Proofs) -> None:
        self._client, self._account, self._book, self._proofs = client, account, book, proofs

    def note_result(self, result: Json, now: datetime) -> None:
        tender_id, entries = result["ausschreibungUuid"], result["ausschreibungsErgebnisEintraege"]
        won = [entry for entry in entries if entry["angenommen"] and span_of(entry)[1] > now - PROVABLE]
        awards = self._awards(tender_id, won)
        self._book.offers.drop_if(lambda offer: offer.need.tender_id == tender_id)
        self._book.needs.drop_if(lambda need: need.tender_id == tender_id)
        intervals: dict[str, list[Block]] = {}
        for number, award in enumerate(awards):
            self._book.awards.put(f"{tender_id} {number}", award)
            intervals.setdefault(span(award.start, award.end), []).append(award)
            site = self._account.sites.get(award.place)
            if award.fix:
                self._expect_order(award)
            elif site and site.has_bounds:
                self._proofs.expect(award)
        for interval, won_blocks in intervals.items():
            log.info("Won for %s: %s", interval, self._account.describe(won_blocks))
        if not any(entry["angenommen"] for entry in entries):
            reasons = (
                ", ".join(sorted({entry.get("grundDetail", entry["grund"]) for entry in entries}))
                or result["status"]
            )
            log.info("Won nothing in tender %s: %s", tender_id, reasons)

    def _expect_order(self, order: Block) -> None:
        """Where the baseline is the meter's value before an order, that quarter hour is proven too."""
        self._proofs.expect(order)
        if (site := self._account.sites.get(order.place)) and site.baseline == "VORHER":
            until = order.start - timedelta(seconds=order.start.timestamp() % QUARTER_S)
            self._proofs.expect(replace(order, start=until - QUARTER_HOUR, end=until))

    def _awards(self, tender_id: str, won: list[Json]) -> list[Block]:
        """With the slices joined again. A result names neither the cell nor which bids are fix."""
        known = {
            id_: (offer.need.cell_id, fix)
            for offer in self._book.offers.all.values()
            if offer.need.tender_id == tender_id
            for id_, fix in offer.is_fix.items()
        }
        if any(entry["knotengebotUuid"] not in known for entry in won):  # the journal has missed that bid
            for bid in self._client.items("/Gebote"):
                known |= {id_: (bid["netzzelleUuid"], fix) for id_, fix in kinds(bid).items()}
        sums: Counter[tuple[Block, bool]] = Counter()
        for entry in won:
            cell_id, fix = known[entry["knotengebotUuid"]]
            slot = Block((cell_id, entry["anschlussId"]), *span_of(entry), 0, fix)
            sums[slot, entry["deltaPWatt"] > 0] += entry["deltaPWatt"]
        return [replace(slot, power_w=power_w) for (slot, _), power_w in sums.items()]

    def note_call(self, message: Json, now: datetime) -> None:
        place = message["netzzelleUuid"], message["anschlussId"]
        call = Block(place, *span_of(message), message["deltaPWatt"])
        if call.end <= now - PROVABLE:
            return
        self._book.calls.put(" ".join(place), call)
        log.info(
            "Called for %s: %s %s", span(call.start, call.end), self._account.name(place), kw(call.power_w)
        )
        if call.power_w:
            awards = self._book.awards.all.values()
            called = [
                a for a in awards if a.place == place and not a.fix and a.overlaps(call.start, call.end)
            ]
            for block in called or [call]:
                self._expect_order(block)

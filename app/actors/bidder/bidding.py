"""Answering tenders. A need stays noted until every plant has answered it, or its deadline has passed."""

import math
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta

from app.actors.bidder import offers
from app.actors.bidder.account import Account, Site
from app.actors.bidder.book import Book, Need, Offer
from app.actors.bidder.config import Battery, BidderConfig
from app.actors.bidder.notes import Block, Place, span
from app.actors.bidder.sources import Forecasts, Meters
from app.actors.client import Json, span_of
from app.actors.errors import ToolError
from app.actors.journal import Journal, Reply, log

LONGEST_CASCADE = timedelta(minutes=11)
MAX_NODE_BIDS = 10_000  # in one tender


class Bidding:
    def __init__(
        self,
        config: BidderConfig,
        journal: Journal,
        account: Account,
        book: Book,
        forecasts: Forecasts,
        meters: Meters,
    ) -> None:
        self._config, self._journal, self._account, self._book = config, journal, account, book
        self._forecasts, self._meters = forecasts, meters

    def note_tender(self, tender: Json, now: datetime) -> None:
        needs, cascade = tender["flexibilitaetsbedarfe"], tender["vdeArN4140"]
        if cascade:
            deadline = datetime.fromisoformat(tender["creationTime"]) + LONGEST_CASCADE
        else:
            deadline = datetime.fromisoformat(tender["ausschreibungsende"])
        if deadline <= now:
            log.info("No bid for tender %s: its deadline has passed", tender["ausschreibungUuid"])
            return
        for entry in needs:
            start, end = span_of(entry)
            need = Need(
                id=entry["flexibilitaetsbedarfUuid"],
                tender_id=tender["ausschreibungUuid"],
                cell_id=tender["netzzelleUuid"],
                start=start,
                end=end,
                deadline=deadline,
                cascade=cascade,
                forwarded=bool(tender.get("ursprungsAusschreibungsUuid")),
                fix_percent=entry["fixGeboteProzent"],
                nodes_w={n["knotenId"]: n["deltaPMaxWatt"] for n in entry["knotenflexibilitaetsbedarfe"]},
                most_bids=MAX_NODE_BIDS // len(needs),
            )
            self._book.needs.put(need.id, need)

    def answer(self, now: datetime) -> list[ToolError]:
        """Queue a bid for each noted need, cascades first. Gives the faults that kept plants out."""
        faults: list[ToolError] = []
        taken = self._book.taken()
        with self._journal.transaction():
            for need in sorted(self._book.needs.all.values(), key=lambda need: not need.cascade):
                if need.deadline <= now:
                    log.warning(
                        "The deadline for %s has passed, with plants left out", span(need.start, need.end)
                    )
                    self._book.needs.drop(need.id)
                else:
                    faults += self._answer(need, taken, now)
        return faults

    def _answer(self, need: Need, taken: dict[Place, list[Block]], now: datetime) -> list[ToolError]:
        sites = [
            site
            for place, site in self._account.sites.items()
            if place[0] == need.cell_id and need.nodes_w.get(site.node_id) and self._account.holds(place)
        ]
        slices = max(1, min(self._config.slices, need.most_bids // max(1, 2 * len(sites)) - 1))
        body: Json = {"flexibilitaetsbedarfUuid": need.id, "fixGebote": [], "flexGebote": []}
        powers_w, faults = [], []
        for site in (site for site in sites if site.place[1] not in need.answered):
            try:
                powers_w.append((site, self._free_w(site, need, taken.setdefault(site.place, []), now)))
            except ToolError as fault:
                faults.append(fault)
        cover = sum(w / abs(need.nodes_w[site.node_id]) for site, w in powers_w if site.controllable)
        blocks, answered = [], [site.place[1] for site, _ in powers_w]
        for site, free_w in powers_w:
            if free_w:
                own = self._add_bids(body, site, need, free_w, cover, slices)
                blocks += own
                taken[site.place] += own
        # The key names all that can differ between two bids for one need.
        key = f"bid {need.id} {need.fix_percent} {sorted(answered)}"
        if blocks or (need.cascade and not self._has_bid(need)):
            self._book.offers.put(key, Offer(need, blocks))
            self._journal.queue(key, "/Gebote", body, key)
        elif not faults:
            log.info("No bid for %s: no plant has power for it", span(need.start, need.end))
        if not faults:
            self._book.needs.drop(need.id)
        elif answered:
            self._book.needs.put(need.id, replace(need, answered=need.answered + answered))
        return faults

    def _has_bid(self, need: Need) -> bool:
        return any(offer.need.id == need.id for offer in self._book.offers.all.values())

    def _free_w(self, site: Site, need: Need, taken: Sequence[Block], now: datetime) -> int:
        plant, start, end = site.plant, max(need.start, now), need.end
        if end <= start:
            return 0
        sign = 1 if need.nodes_w[site.node_id] > 0 else -1
        alike = [block for block in taken if block.power_w * sign > 0]
        room_w = round(plant.room_w(sign, *self._forecasts.range_w(plant, start, end)))
        limits_w: list[float] = [room_w - offers.peak_w(alike, start, end)]
        if site.cap_w is not None:
            limits_w.append(site.cap_w - offers.peak_w(taken, need.start, end))
        if isinstance(plant, Battery):  # the other direction frees nothing: it may lose, or not be called
            since, percent = self._meters.charge(plant, now)
            left_wh = plant.room_wh(sign, percent) - offers.energy_wh(alike, since)
            limits_w.append(left_wh / ((end - start) / offers.HOUR))
        return max(0, int(min(limits_w)))

    def _add_bids(
        self, body: Json, site: Site, need: Need, free_w: int, cover: float, slices: int
    ) -> list[Block]:
        """`cover` is the part of the need that the controllable plants have: they share its flex share."""
        need_w = need.nodes_w[site.node_id]
        sign = 1 if need_w > 0 else -1
        if need.cascade:
            parts = [(True, [free_w])]
        else:
            fix_percent = need.fix_percent if site.controllable else 100
            headroom_percent = 0 if need.forwarded else self._config.headroom_percent
            part_w = min(abs(need_w), math.ceil(free_w / min(cover, 1)) if site.controllable else free_w)
            parts = list(offers.shares(free_w, part_w, fix_percent, headroom_percent, slices))
        where = {"knotenId": site.node_id, "anschlussId": site.place[1]}
        for fix, slices_w in parts:
            length = need.end - need.start
            prices = [{}] if need.cascade else offers.prices(site.plant, sign, fix, slices_w, length)
            body["fixGebote" if fix else "flexGebote"] += [
                where | {"deltaPWatt": sign * w} | price for w, price in zip(slices_w, prices, strict=True)
            ]
        return [Block(site.place, need.start, need.end, sign * sum(ws), fix) for fix, ws in parts]

    def note_reply(self, reply: Reply) -> None:
        if not (offer := self._book.offers.all.get(reply.tag)):
            return  # its result has come already
        need = offer.need
        if not reply.refusal:
            self._book.offers.put(reply.tag, replace(offer, is_fix=kinds(reply.answer)))
            what = self._account.describe(offer.blocks) or "nothing"
            log.info("Bid%s for %s: %s", " in a cascade" * need.cascade, span(need.start, need.end), what)
            return
        self._book.offers.drop(reply.tag)
        if reply.refusal.status == 409:  # the tender is closed
            self._book.needs.drop(need.id)
        elif "regelbarkeit" in str(reply.refusal) and need.fix_percent < 100:
            log.info(
                "Flex bids for %s are not allowed: offering the power as fix", span(need.start, need.end)
            )
            again = {block.place[1] for block in offer.blocks}
            answered = self._book.needs.all.get(need.id, need).answered
            answered = [connection for connection in answered if connection not in again]
            self._book.needs.put(need.id, replace(need, fix_percent=100, answered=answered))


def kinds(bid: Json) -> dict[str, bool]:
    """Which of a stored bid's node bids are fix."""
    return {
        entry["knotengebotUuid"]: kind == "fixGebote"
        for kind in ("fixGebote", "flexGebote")
        for entry in bid[kind]
    }

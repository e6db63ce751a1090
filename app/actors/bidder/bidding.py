"""Answering tenders. A need stays noted until its deadline, so that its bids can follow the plants."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta

from app.actors.bidder import offers
from app.actors.bidder.account import Account, Site
from app.actors.bidder.book import Book, Need, Offer
from app.actors.bidder.config import BidderConfig
from app.actors.bidder.drafts import Drafts, Free
from app.actors.bidder.notes import Block, Place, by_place, span
from app.actors.bidder.schedules import Schedules
from app.actors.bidder.sources import Forecasts, Meters
from app.actors.client import Json, span_of
from app.actors.errors import ToolError
from app.actors.journal import Journal, Reply, log

LONGEST_CASCADE = timedelta(minutes=11)
MAX_NODE_BIDS = 10_000  # in one tender
# A bid is withdrawn for a larger one only if that is worth it, a few times, and with time left to send it.
_WORTHWHILE, _MOST_BIDS, _LAST_MOMENT = 1.05, 6, timedelta(seconds=30)


def _runs(needs: Sequence[Json]) -> Iterator[tuple[datetime, datetime]]:
    """For each need, the start and end of the unbroken row of needs that it is in."""
    spans = [span_of(need) for need in needs]
    ends, starts = dict(spans), {end: start for start, end in spans}
    for first, last in spans:
        while first in starts:
            first = starts[first]
        while last in ends:
            last = ends[last]
        yield first, last


class Bidding:
    def __init__(
        self,
        config: BidderConfig,
        journal: Journal,
        account: Account,
        book: Book,
        forecasts: Forecasts,
        meters: Meters,
        schedules: Schedules | None = None,
    ) -> None:
        self._journal, self._account, self._book = journal, account, book
        self._drafts = Drafts(config, forecasts, meters)
        self._schedules = schedules or Schedules(config, journal, account, forecasts)
        self._told: set[object] = set()  # what has been logged

    def note_tender(self, tender: Json, now: datetime) -> None:
        needs, cascade = tender["flexibilitaetsbedarfe"], tender["vdeArN4140"]
        if cascade:
            deadline = datetime.fromisoformat(tender["creationTime"]) + LONGEST_CASCADE
        else:
            deadline = datetime.fromisoformat(tender["ausschreibungsende"])
        if deadline <= now:
            log.info("No bid for tender %s: its deadline has passed", tender["ausschreibungUuid"])
            return
        filed_before = tender.get("fahrplanStichzeit")
        for entry, run in zip(needs, _runs(needs), strict=True):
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
                run=run,
                filed_before=datetime.fromisoformat(filed_before) if filed_before and not cascade else None,
            )
            self._book.needs.put(need.id, need)

    def answer(self, now: datetime) -> list[ToolError]:
        """Queue what the open needs call for: bids for cascades, then withdrawals, then the other bids.

        Gives the faults that kept plants out.
        """
        faults: list[ToolError] = []
        with self._journal.transaction():
            self._book.needs.drop_if(lambda need: need.deadline <= now)
            if not (needs := list(self._book.needs.all.values())):
                self._told.clear()
            for need in (need for need in needs if need.cascade):
                faults += self._answer(need, self._taken_for_good(now), now)
            faults += self._withdraw_outdated(now)
            taken = self._book.taken()
            for need in (need for need in needs if not need.cascade):
                faults += self._answer(need, taken, now)
        return faults

    def _can_withdraw(self, offer: Offer, now: datetime) -> bool:
        return not (offer.need.cascade or offer.is_final) and offer.need.deadline > now

    def _taken_for_good(self, now: datetime) -> dict[Place, list[Block]]:
        """A cascade may have the power of the bids that can still be withdrawn."""
        firm = (offer for offer in self._book.offers.all.values() if not self._can_withdraw(offer, now))
        return by_place(
            [*self._book.awards.all.values(), *(block for offer in firm for block in offer.blocks)]
        )

    def _tell_once(self, message: str, *values: object) -> None:
        if (message, values) not in self._told:
            self._told.add((message, values))
            log.info(message, *values)

    def _sites(self, need: Need) -> list[Site]:
        return [
            site
            for place, site in self._account.sites.items()
            if place[0] == need.cell_id and need.nodes_w.get(site.node_id) and self._account.holds(place)
        ]

    def _answer(self, need: Need, taken: dict[Place, list[Block]], now: datetime) -> list[ToolError]:
        """One bid for all plants that have none for the need."""
        sites, when = self._sites(need), span(need.start, need.end)
        plants, faults = list[Free](), []
        for site in (site for site in sites if site.place[1] not in need.answered):
            if need.filed_before and not self._schedules.allow(site, need.start, need.end, need.filed_before):
                self._tell_once(
                    "No bid of %s for %s: it had no schedule at the tender", site.plant.name, when
                )
                continue
            try:
                plants.append(self._drafts.free(site, need, taken.setdefault(site.place, []), now))
            except ToolError as fault:
                faults.append(fault)
        draft = self._drafts.draft(need, plants, len(sites))
        if draft.blocks or (need.cascade and not need.bids_sent):
            # The key names all that can differ between two bids for one need.
            key = f"bid {need.id} {need.fix_percent} {sorted(plant.site.place[1] for plant in plants)}"
            key += f" {need.bids_sent}" if need.bids_sent else ""
            body = {"flexibilitaetsbedarfUuid": need.id, "fixGebote": draft.fix, "flexGebote": draft.flex}
            self._book.offers.put(key, Offer(need, draft.blocks))
            self._journal.queue(key, "/Gebote", body, key)
            for block in draft.blocks:
                taken[block.place].append(block)
            answered = [*need.answered, *dict.fromkeys(block.place[1] for block in draft.blocks)]
            self._book.needs.put(need.id, replace(need, answered=answered, bids_sent=need.bids_sent + 1))
        elif not (faults or need.answered):
            self._tell_once("No bid for %s: no plant has power for it", when)
        if need.cascade and not faults:
            self._book.needs.drop(need.id)
        return faults

    def _withdraw_outdated(self, now: datetime) -> list[ToolError]:
        """The latest bids first, so that the earlier ones keep their power."""
        faults, standing = [], {k: o for k, o in self._book.offers.all.items() if not o.is_withdrawing}
        taken = by_place([*self._book.awards.all.values(), *(b for o in standing.values() for b in o.blocks)])
        for key, offer in reversed(standing.items()):
            if not (offer.is_fix and self._can_withdraw(offer, now)):  # without `is_fix` it is not sent yet
                continue
            own = by_place(offer.blocks)
            others = {
                place: [b for b in taken[place] if not any(b is o for o in own[place])] for place in own
            }
            try:
                is_outdated = any(self._has_changed(offer, own[at], others[at], now) for at in own)
            except ToolError as fault:
                faults.append(fault)
                continue
            if is_outdated and (bid_id := offer.bid_id or self._find_bid(offer)):
                self._book.offers.put(key, replace(offer, is_withdrawing=True))
                self._journal.queue_deletion(f"/Gebote/{bid_id}", key)
                taken |= others
        return faults

    def _has_changed(
        self, offer: Offer, own: Sequence[Block], others: Sequence[Block], now: datetime
    ) -> bool:
        """Whether a plant has less than it has offered; or clearly more, while the need wants more."""
        need, site = (
            self._book.needs.all.get(offer.need.id, offer.need),
            self._account.sites.get(own[0].place),
        )
        if site is None or not need.nodes_w.get(site.node_id):
            return False
        free, offered_w = self._drafts.free(site, need, others, now), sum(abs(b.power_w) for b in own)
        if free.power_w < offered_w:
            return True
        if free.energy_wh is not None:
            alike = [b for b in others if b.tender_id == need.tender_id and b.power_w * own[0].power_w > 0]
            if offers.energy_wh([*own, *alike], now) > free.energy_wh + 0.01:
                return True
        wanted_w = min(free.power_w, abs(need.nodes_w[site.node_id]))
        is_in_time = need.bids_sent < _MOST_BIDS and need.deadline - now > _LAST_MOMENT
        least_step_w = max(offers.SMALLEST_SLICE_W, site.plant.least_kw * 1000)
        return is_in_time and wanted_w >= max(offered_w * _WORTHWHILE, offered_w + least_step_w)

    def _find_bid(self, offer: Offer) -> str | None:
        """Journals from schema 0006 have only the ids of its node bids."""
        bids = self._journal.client.items("/Gebote", ausschreibungUuid=offer.need.tender_id)
        return next((bid["gebotUuid"] for bid in bids if kinds(bid) == offer.is_fix), None)

    def _reopen(self, offer: Offer, **changes: Json) -> None:
        """Let the offer's plants answer its need again."""
        need = self._book.needs.all.get(offer.need.id, replace(offer.need, bids_sent=1))
        again = {block.place[1] for block in offer.blocks}
        answered = [connection for connection in need.answered if connection not in again]
        self._book.needs.put(need.id, replace(need, answered=answered, **changes))

    def note_reply(self, reply: Reply) -> None:
        if not (offer := self._book.offers.all.get(reply.tag)):
            return  # its result has come already
        need, when = offer.need, span(offer.need.start, offer.need.end)
        what = self._account.describe(offer.blocks) or "nothing"
        if offer.is_withdrawing and reply.refusal:  # too late: the bid stands
            self._book.offers.put(reply.tag, replace(offer, is_withdrawing=False, is_final=True))
        elif offer.is_withdrawing:
            self._book.offers.drop(reply.tag)
            self._reopen(offer)
            log.info("Withdrew for %s, since the free power has changed: %s", when, what)
        elif not reply.refusal:
            self._book.offers.put(
                reply.tag, replace(offer, is_fix=kinds(reply.answer), bid_id=reply.answer["gebotUuid"])
            )
            log.info("Bid%s for %s: %s", " in a cascade" if need.cascade else "", when, what)
        else:
            self._book.offers.drop(reply.tag)
            if "flex-not-allowed" in reply.refusal.codes and need.fix_percent < 100:
                log.info("Flex bids for %s are not allowed: offering the power as fix", when)
                self._reopen(offer, fix_percent=100)
        if reply.refusal and reply.refusal.status == 409:  # the tender is closed
            self._book.needs.drop(need.id)


def kinds(bid: Json) -> dict[str, bool]:
    """Which of a stored bid's node bids are fix."""
    return {
        entry["knotengebotUuid"]: kind == "fixGebote"
        for kind in ("fixGebote", "flexGebote")
        for entry in bid[kind]
    }

"""The parties, what they do, and their ledger of what they were told."""

import asyncio
from collections import defaultdict
from datetime import datetime, timedelta

from app.demo.cases import LEAD_TIME
from app.demo.client import forwarding_body
from tests.proof.depth import CHANCE
from tests.world import QUARTER, Cell, fix, flex, grid, over, span

TENDERS, RESULTS, CLEARINGS = "/Ausschreibungen", "/AusschreibungsErgebnisse", "/ClearingErgebnisse"
CONGESTIONS, FORWARDINGS, BIDS = "/NetzengpassDaten", "/AusschreibungsWeitergaben", "/Gebote"
VERDICTS, CALLS, PROOFS = "/ClearingBewertungen", "/FlexibilitaetsAbrufe", "/Erfuellungsnachweise"
METER_VALUES = "/Zaehlwerte"
DELIVERY = timedelta(hours=2)  # longer than the run, so that there is a moment at which all awards run
ARBITRAGE_PERCENT = 10
_GRID = grid(over(fix=50), a={"a": 10, "b": 10, "c": 10})
_REVISED_GRID = grid(over(volts=100, fix=50), a={"a": 10, "b": 10, "c": 10})


def won(results):
    return [e for result in results for e in result["ausschreibungsErgebnisEintraege"] if e["angenommen"]]


class Market:
    """Each cell has two bidders. Every fourth congested cell also has a neighbour, who forwards.

    Every second VNB verifies delivery, and a quarter of the forecasts revise their cell's last one.
    """

    def __init__(self, operator, size, traffic, clock):
        self.operator, self._size, self._traffic, self._clock = operator, size, traffic, clock
        self.acknowledged, self.late = defaultdict(list), defaultdict(int)  # by path
        self.seen = defaultdict(list)  # by party and path
        self.unfinished, self.reactions = set(), set()
        self._turns = defaultdict(asyncio.Lock)
        self.vnbs = [
            operator.invite(automatischeFreigabe=bool(i % 2), lieferpruefung=None if i % 2 else {})
            for i in range(size.vnbs)
        ]
        self._revisable = {}  # by cell
        self.congested, self.below = [], {}
        for i in range(size.bidders // 10):
            vnb, neighbour = self.vnbs[i % size.vnbs], self.vnbs[(i + 1) % size.vnbs]
            self.congested += [Cell(None, vnb, a=None, b=None, c=neighbour)]
            self.below[self.congested[-1].id] = Cell(None, neighbour, a=None, b=None)
            self.congested += [Cell(None, vnb, a=None, b=None) for _ in range(3)]
        self.cells = {cell.id: cell for cell in (*self.congested, *self.below.values())}
        self.bidders = [bidder for cell in self.cells.values() for bidder in (cell.a, cell.b)]
        for party in self.vnbs + self.bidders[::3]:  # the others send their password each time
            party.log_in()

    def feeds(self):
        """Party, list, seconds to wait in a poll, and seconds to pause after it."""
        size = self._size
        for vnb in self.vnbs:
            yield from ((vnb, path, 30, 0) for path in (TENDERS, CLEARINGS, RESULTS))
            yield vnb, PROOFS, 0, size.poll_s
        for i, bidder in enumerate(self.bidders):
            yield (bidder, TENDERS, 30, 0) if i % 2 else (bidder, TENDERS, 0, size.poll_s)
            yield from ((bidder, path, 0, size.poll_s * 6) for path in (RESULTS, CALLS, METER_VALUES))

    async def follow(self, party, path, wait_s, pause_s):
        await asyncio.sleep(CHANCE.uniform(0, pause_s or self._size.poll_s))
        while True:
            await self.catch_up(party, path, wait_s)
            await asyncio.sleep(pause_s)

    async def catch_up(self, party, path, wait_s=0, limit=20):
        async with self._turns[party.id, path]:
            seen, items = self.seen[party.id, path], None
            while items is None or len(items) == limit:
                after = f"&afterCreationTime={seen[-1]['creationTime']}" if seen else ""
                items = await self._traffic.get(party, f"{path}?limit={limit}&wait={wait_s}{after}")
                seen += items
                for item in items:
                    self._react(party, path, item)

    def _react(self, party, path, item):
        cell = self.cells[item["netzzelleUuid"]]
        if path == RESULTS and party is cell.vnb:
            self.unfinished.discard(item["ausschreibungUuid"])
        elif path == CLEARINGS and "bewertungsende" in item:
            self._start(self._judge(party, item))
        elif path == TENDERS and party in (cell.a, cell.b):
            self._start(self._bid(party, cell, item))
        elif path == TENDERS:
            body = forwarding_body(item, self.below[cell.id].id, ARBITRAGE_PERCENT)
            self._start(self._send(party, FORWARDINGS, body))

    def _start(self, reaction):
        self.reactions.add(task := self.tasks.create_task(reaction))
        task.add_done_callback(self.reactions.remove)

    async def _send(self, party, path, body):
        if answer := await self._traffic.post(party, path, body):
            self.acknowledged[path].append(answer)
        else:
            self.late[path] += 1
        return answer

    async def post(self, cell):
        start = self._clock.now() + LEAD_TIME + timedelta(seconds=self._size.bidding_s)
        earlier = self._revisable.pop(cell.id, None) if CHANCE.random() < 0.25 else None
        data = _REVISED_GRID if earlier else _GRID
        body = cell.body(data, start, DELIVERY.total_seconds() / 60, ersetztNetzengpassUuid=earlier)
        if congestion := await self._send(cell.vnb, CONGESTIONS, body):
            if not earlier:
                self._revisable[cell.id] = congestion["netzengpassUuid"]
            told = {result["ausschreibungUuid"] for result in self.seen[cell.vnb.id, RESULTS]}
            self.unfinished |= {congestion["netzengpassUuid"]} - told
        return congestion

    async def _bid(self, bidder, cell, tender):
        node, forwarded = "a" if bidder is cell.a else "b", "ursprungsAusschreibungsUuid" in tender
        fixed = [fix(-60, CHANCE.randint(10, 50 if forwarded else 99) / 10, node)]
        flexible = [flex(-60, CHANCE.randint(50, 150), node, leistungspreisEuroProWatt="0.00001")]
        await self._send(bidder, BIDS, bidder.bid_body(tender, fixed, [] if forwarded else flexible))

    async def _judge(self, vnb, clearing):
        """Every fifth first round is sent back without its best bid."""
        again = clearing["runde"] == 1 and CHANCE.random() < 0.2
        excluded = [{"knotengebotUuid": clearing["clearingEintraege"][0]["knotengebotUuid"]}] if again else []
        body = {"clearingAkzeptanz": not again, "clearingEintragAusschluesse": excluded}
        await self._send(vnb, VERDICTS, body | {"clearingUuid": clearing["clearingUuid"]})

    def has_seen_all(self):
        """A verdict, a revision, and a flex, a forwarded and a verified award. Faults can prevent each."""
        awards = won(result for vnb in self.vnbs for result in self.seen[vnb.id, RESULTS])
        own = [award for award in won(self.seen[self.vnbs[0].id, RESULTS]) if award["anschlussId"] != "c"]
        kinds = {award[field] for award in awards for field in ("gebotsart", "anschlussId")}
        return bool(self.acknowledged[VERDICTS] and self.replaced() and own) and {"FLEX", "c"} <= kinds

    def replaced(self):
        return {sent.get("ersetztNetzengpassUuid") for sent in self.acknowledged[CONGESTIONS]} - {None}

    def last_start(self):
        starts = [c["spannungsbandverletzungen"][0]["startzeit"] for c in self.acknowledged[CONGESTIONS]]
        return datetime.fromisoformat(max(starts))

    async def call(self, cell, node):
        """All the flex power that the VNB has bought there."""
        awards = won(r for r in self.seen[cell.vnb.id, RESULTS] if r["netzzelleUuid"] == cell.id)
        if watt := sum(
            a["deltaPWatt"] for a in awards if (a["anschlussId"], a["gebotsart"]) == (node, "FLEX")
        ):
            body = {"netzzelleUuid": cell.id, "anschlussId": node, "deltaPWatt": watt}
            await self._send(cell.vnb, CALLS, body)

    async def prove(self, cell, node):
        """The bidder has delivered all that it won. Where that is verified, only the meter shows it."""
        bidder, is_verified = getattr(cell, node), self.vnbs.index(cell.vnb) % 2 == 0
        await self.catch_up(bidder, RESULTS)
        if not (awards := won(self.seen[bidder.id, RESULTS])):
            return
        start = min(datetime.fromisoformat(award["startzeit"]) for award in awards)
        end = max(datetime.fromisoformat(award["endzeit"]) for award in awards)
        starts = (start + i * QUARTER for i in range(-((start - end) // QUARTER)))
        spans = [span(begin, min(QUARTER, end - begin)) for begin in starts]
        planned_w = -sum(award["deltaPWatt"] for award in awards)
        power = {"fahrplanwertPWatt": planned_w, "istwertPWatt": planned_w if is_verified else 0}
        place = {"netzzelleUuid": cell.id, "anschlussId": node}
        await self._send(
            bidder, PROOFS, place | {"zeitschritte": [s | {"leistungsDaten": power} for s in spans]}
        )
        if is_verified:
            metered = [own | {"leistungPWatt": 0} for own in spans]
            await self._send(cell.vnb, METER_VALUES, place | {"zeitschritte": metered})

"""What the plants can offer for one need, written as node bids."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from hashlib import sha256

from app.actors.bidder import offers
from app.actors.bidder.account import Site
from app.actors.bidder.book import Need
from app.actors.bidder.config import Battery, BidderConfig, Load
from app.actors.bidder.notes import Block
from app.actors.bidder.prices import Prices
from app.actors.bidder.sources import Forecasts, Meters
from app.actors.client import Json


@dataclass(frozen=True)
class Free:
    """What a plant has left for a need."""

    site: Site
    power_w: int
    energy_wh: float | None = None  # of a battery or a load: for all needs of the tender together
    asked_at: datetime | None = None


@dataclass
class Draft:
    fix: list[Json] = field(default_factory=list)
    flex: list[Json] = field(default_factory=list)
    blocks: list[Block] = field(default_factory=list)


def _name(site: Site, *more: object) -> str:
    """Of a group of this plant's bids. It says nothing about the plant."""
    return sha256(repr((site.place, *more)).encode()).hexdigest()[:16]


def _block_name(site: Site, need: Need) -> str:
    """Each block lasts `block_minutes` or more, unless the tender's needs in a row are shorter."""
    first, last = need.run or (need.start, need.end)
    length = timedelta(minutes=site.plant.block_minutes)
    return _name(site, first, min((need.start - first) // length, max((last - first) // length - 1, 0)))


class Drafts:
    def __init__(self, config: BidderConfig, forecasts: Forecasts, meters: Meters) -> None:
        self._config, self._forecasts, self._meters = config, forecasts, meters
        self._prices = Prices(config, meters)

    def free(self, site: Site, need: Need, taken: Sequence[Block], now: datetime) -> Free:
        """Beside the blocks that are taken. Raises a `ToolError` if the plant's availability is not known."""
        plant, start, end = site.plant, max(need.start, now), need.end
        if end <= start:
            return Free(site, 0)
        sign = 1 if need.nodes_w[site.node_id] > 0 else -1
        alike = [block for block in taken if block.power_w * sign > 0]
        room_w = round(plant.room_w(sign, *self._forecasts.range_w(plant, start, end)))
        limits_w: list[float] = [room_w - offers.peak_w(alike, start, end)]
        if site.cap_w is not None:
            limits_w.append(site.cap_w - offers.peak_w(taken, need.start, end))
        if not need.cascade:
            self._prices.require(plant, need.start, end)
        left_wh = None
        if isinstance(
            plant, Battery | Load
        ):  # the other direction frees nothing: it may lose, or not be called
            since, room_wh = self._energy(plant, sign, start, now)
            elsewhere = [block for block in alike if block.tender_id != need.tender_id]
            left_wh = max(0, round(room_wh - offers.energy_wh(elsewhere, since), 3))
            limits_w.append(left_wh / ((end - start) / offers.HOUR))
        return Free(site, max(0, int(min(limits_w))), left_wh, now)

    def _energy(
        self, plant: Battery | Load, sign: int, start: datetime, now: datetime
    ) -> tuple[datetime, float]:
        """A moment, and the energy that the plant had for this direction then."""
        if isinstance(plant, Load):
            return start - timedelta(hours=plant.catch_up_hours), plant.energy_wh
        since, percent = self._meters.charge(plant, now)
        return since, plant.room_wh(sign, percent)

    def draft(self, need: Need, plants: Sequence[Free], site_count: int) -> Draft:
        slices = max(1, min(self._config.slices, need.most_bids // max(1, 2 * site_count) - 1))
        # The part of the need that the controllable plants have: they share its flex share.
        cover = sum(
            plant.power_w / abs(need.nodes_w[plant.site.node_id])
            for plant in plants
            if plant.site.controllable
        )
        draft = Draft()
        for plant in plants:
            if plant.power_w:
                self._add(draft, need, plant, self._parts(need, plant, cover, slices))
        return draft

    def _parts(self, need: Need, free: Free, cover: float, slices: int) -> list[tuple[bool, list[int]]]:
        site, need_w = free.site, abs(need.nodes_w[free.site.node_id])
        least_w = round(site.plant.least_kw * 1000)
        if need.cascade:
            return [(True, [free.power_w])] if free.power_w >= least_w else []
        if site.plant.block_minutes:
            return list(offers.shares(free.power_w, need_w, 100, 0, 1, least_w))
        fix_percent = need.fix_percent if site.controllable else 100
        headroom_percent = 0 if need.forwarded else self._config.headroom_percent
        part_w = min(need_w, math.ceil(free.power_w / min(cover, 1)) if site.controllable else free.power_w)
        return list(offers.shares(free.power_w, part_w, fix_percent, headroom_percent, slices, least_w))

    @staticmethod
    def _terms(need: Need, free: Free) -> Json:
        site, plant = free.site, free.site.plant
        terms: Json = {"knotenId": site.node_id, "anschlussId": site.place[1]}
        if plant.block_minutes and not need.cascade:
            terms["blockGruppe"] = _block_name(site, need)
        elif plant.divisible or need.cascade:
            terms["teilbar"] = True
            if plant.least_kw:
                terms["mindestWatt"] = round(plant.least_kw * 1000)
        if free.energy_wh is not None:
            terms |= {"energieGruppe": _name(site), "energiegrenzeWattstunden": free.energy_wh}
        return terms

    def _add(self, draft: Draft, need: Need, free: Free, parts: Sequence[tuple[bool, list[int]]]) -> None:
        site, terms = free.site, self._terms(need, free)
        sign = 1 if need.nodes_w[site.node_id] > 0 else -1
        tender_id = None if free.energy_wh is None else need.tender_id
        rate, offered_w = None, sign * sum(sum(slices_w) for _, slices_w in parts)
        if offered_w and not need.cascade:
            rate = self._prices.eur_per_mwh(
                site.plant, offered_w, need.start, need.end, free.asked_at or need.start
            )
        for fix, slices_w in parts:
            length = need.end - need.start
            prices = [{}] if need.cascade else offers.prices(site.plant, sign, fix, slices_w, length, rate)
            node_bids = [
                terms | {"deltaPWatt": sign * w} | price for w, price in zip(slices_w, prices, strict=True)
            ]
            (draft.fix if fix else draft.flex).extend(node_bids)
            power_w = sign * sum(slices_w)
            draft.blocks.append(
                Block(site.place, need.start, need.end, power_w, fix, tender_id, free.energy_wh)
            )

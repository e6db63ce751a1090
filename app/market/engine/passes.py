"""The merit order over all of a cell's intervals, in order of time."""

from collections.abc import Collection, Iterator
from dataclasses import replace

from app.market.engine.check import Check
from app.market.engine.market import Market, Plan
from app.market.engine.offers import Detail, Offer, Selection

_MOST_REPAIRS = 4
_FEW_BLOCKS = 3  # up to so many split blocks, each is also tried alone


def _least_awards(market: Market, blocks: Collection[str]) -> Plan:
    """The smallest orders with which these blocks have won."""
    plan: Plan = {need: Selection() for need in market.needs}
    for need, index in (place for block in blocks for place in market.blocks[block]):
        plan[need].units[index] = int(market.needs[need].book.least[index])
    return plan


def _one_pass(
    market: Market, capped: bool, forced: Collection[str] = (), banned: Collection[str] = ()
) -> Plan:
    """The `forced` blocks are taken first, the `banned` ones not at all, and other blocks offer by offer."""
    least, plan = _least_awards(market, forced), Plan()
    earlier: list[Offer] = []
    for position, need in market.needs.items():
        later = market.awards({n: selection for n, selection in least.items() if n > position})
        bounds = replace(market.bounds(position, earlier + later), forced=least[position].units)
        check = Check(need.target, need.book, market.rules.margin_percent)
        if banned:
            own = (index for index, offer in enumerate(need.book.offers) if offer.block in banned)
            check.barred = dict.fromkeys(own, Detail.BLOCK) | check.barred
        plan[position] = check.by_merit(bounds, capped)
        earlier += market.awards({position: plan[position]})
    return plan


def _repaired(market: Market, plan: Plan, capped: bool, wanted: Collection[str]) -> Plan:
    """Take the wanted ones of the plan's split blocks whole, ban the others, and pass again."""
    forced, banned = list[str](), set[str]()
    for _ in range(_MOST_REPAIRS):
        if not (split := market.split_blocks(plan)):
            return plan
        for block in split:
            if block in forced:  # a watched limit has cut it back
                forced.remove(block)
                banned.add(block)
            elif block in wanted and market.fit_together(
                market.awards(_least_awards(market, [*forced, block]))
            ):
                forced.append(block)
            else:
                banned.add(block)
        plan = _one_pass(market, capped, forced, banned)
    return _one_pass(market, capped, banned=market.blocks.keys()) if market.split_blocks(plan) else plan


def without_spare_blocks(market: Market, plan: Plan) -> Plan:
    """Drop each block without which the plan is no worse."""
    for places in reversed(market.blocks.values()):
        if all(need in plan and index in plan[need].units for need, index in places):
            own = {need: plan[need] for need, _ in places}
            shorter = {
                need: replace(old, units={i: n for i, n in old.units.items() if (need, i) not in places})
                for need, old in own.items()
            }
            before, after = ([market.needs[n].score(s.units) for n, s in p.items()] for p in (own, shorter))
            if all(
                a is not None and b is not None and (a <= b).all() for a, b in zip(after, before, strict=True)
            ):
                plan = plan | shorter
    return plan


def _plans(market: Market, capped: bool) -> Iterator[Plan]:
    plan = _one_pass(market, capped)
    if not (split := market.split_blocks(plan)):
        yield plan
        return
    alone = [[block] for block in split] if 1 < len(split) <= _FEW_BLOCKS else []
    for wanted in (list[str](), list(market.blocks), *alone):
        yield without_spare_blocks(market, _repaired(market, plan, capped, wanted))


def by_merit(market: Market) -> Plan:
    """The better of two runs: with each offer's whole effect, and with only what is still open."""
    plans = list(_plans(market, capped=False))
    offers = (offer for need in market.needs.values() for offer in need.book.offers)
    can_overshoot = (o.least_w or (o.least_w is None and not market.rules.divisible) for o in offers)
    if any(can_overshoot):  # an offer that can be cut to any size is never taken beyond what is open
        plans += _plans(market, capped=True)
    best = market.best_of(plans)
    nothing = {need: replace(selection, units={}) for need, selection in best.items()}
    return best if market.score(best) is not None else nothing

"""Several communities that share metering points."""

import random
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from graphlib import CycleError, TopologicalSorter
from itertools import combinations, pairwise

import numpy as np

from app.community.engine.keys import Distribution, Kind, Sharing, exceeds_all, static_keys
from app.community.engine.timeline import Flags, Floats, Ints
from app.messages import Message


class Procedure(StrEnum):
    SPLIT = "VERTEILT"
    HIERARCHY = "HIERARCHISCH"
    PRIORITY = "FIXE_PRIORITAET"
    SEQUENCE = "OHNE_PRIORITAET"


class Contradiction(ValueError):
    """The procedure cannot be applied. Each argument names one cause."""


@dataclass(frozen=True)
class Points:
    """Sorted by id, so that the order in which they were given changes no sum."""

    ids: Sequence[str]
    produces: Flags
    renewable: Flags
    areas: Ints


@dataclass(frozen=True)
class Community:
    """The arrays have one entry per participation, in the points' order; NaN is "not given"."""

    name: str
    kind: Kind
    distribution: Distribution
    points: Ints
    factor_percent: Floats
    key_percent: Floats
    priority: Floats


def _shared(communities: Sequence[Community]) -> dict[int, list[tuple[int, int]]]:
    """For each point in several communities: (community, participation)."""
    if len(communities) < 2:
        return {}
    places = defaultdict(list)
    for c, community in enumerate(communities):
        for i, point in enumerate(community.points.tolist()):
            places[point].append((c, i))
    return {point: point_places for point, point_places in places.items() if len(point_places) > 1}


def _by_priority(points: Points, communities: Sequence[Community]) -> tuple[list[int], list[str]]:
    because: dict[tuple[int, int], str] = {}
    meeting = set()
    for point, places in _shared(communities).items():
        for (a, i), (b, j) in combinations(places, 2):
            first, second = communities[a].priority[i], communities[b].priority[j]
            meeting.add((a, b))
            if first < second or second < first:
                because.setdefault((a, b) if first < second else (b, a), points.ids[point])
    before = {c: {a for a, b in because if b == c} for c in range(len(communities))}
    try:
        order = list(TopologicalSorter(before).static_order())
    except CycleError as error:
        circle = error.args[1]
        steps = [
            Message(
                "part-priority", first=communities[a].name, second=communities[b].name, point=because[a, b]
            )
            for a, b in pairwise(circle)
        ]
        raise Contradiction(Message("priorities-in-circle", steps=steps)) from None
    for c in order:
        before[c] = before[c].union(*(before[a] for a in before[c]))
    return order, [
        Message("no-priority-between", first=communities[a].name, second=communities[b].name)
        for a, b in sorted(meeting)
        if a not in before[b] and b not in before[a]
    ]


def random_order(names: Sequence[str], seed: int) -> list[str]:
    draw = random.Random(seed)
    return sorted(sorted(names), key=lambda _: draw.random())


def turn_order(
    procedure: Procedure, points: Points, communities: Sequence[Community], sequence: Sequence[int] = ()
) -> tuple[list[int], list[str]]:
    """The order in which the communities are served, and warnings."""
    warnings: list[str] = [
        Message("keys-scaled-down", community=c.name, percent=np.nansum(c.key_percent))
        for c in communities
        if c.distribution is Distribution.STATIC and exceeds_all(c.key_percent)
    ]
    order, causes = list(range(len(communities))), []
    if procedure is Procedure.SPLIT:
        for point, places in _shared(communities).items():
            if exceeds_all(factors := np.array([communities[c].factor_percent[i] for c, i in places])):
                causes.append(Message("factors-above-100", point=points.ids[point], percent=factors.sum()))
    elif procedure is Procedure.HIERARCHY:
        order.sort(key=lambda c: list(Kind).index(communities[c].kind))
        for point, places in _shared(communities).items():
            for a, b in combinations([communities[c] for c, _ in places], 2):
                if a.kind is b.kind:
                    causes.append(
                        Message(
                            "point-in-two-of-a-kind",
                            point=points.ids[point],
                            first=a.name,
                            second=b.name,
                            kind=a.kind,
                        )
                    )
    elif procedure is Procedure.PRIORITY:
        order, unordered = _by_priority(points, communities)
        warnings += unordered
    else:
        order = list(sequence)
    if causes:
        raise Contradiction(*causes[:100])
    return order, warnings


def allocate(
    values: Floats,
    points: Points,
    communities: Sequence[Community],
    order: Sequence[int],
    procedure: Procedure,
) -> tuple[list[Sharing], Floats]:
    """Each community's sharing, and what is left of each point: its grid draw or its surplus."""
    rest, sharings, split = values.copy(), {}, procedure is Procedure.SPLIT
    for c in order:
        community = communities[c]
        produces = points.produces[community.points]
        consumers, producers = community.points[~produces], community.points[produces]
        consumption, generation = ((values if split else rest)[rows] for rows in (consumers, producers))
        if split and (community.factor_percent != 100).any():
            consumption *= community.factor_percent[~produces, None] / 100
            generation *= community.factor_percent[produces, None] / 100
        static = community.distribution is Distribution.STATIC
        sharing = sharings[c] = Sharing(
            consumption,
            generation,
            points.renewable[producers],
            static_keys(community.key_percent[~produces]) if static else None,
            points.areas[consumers] if static and community.kind is Kind.CITIZENS else None,
        )
        rest[consumers] -= sharing.cover
        rest[producers] -= sharing.delivered
        np.maximum(rest, 0, out=rest)  # rounding noise
    return [sharings[c] for c in range(len(communities))], rest

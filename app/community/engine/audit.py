"""Recomputes a grid operator's allocation, with the key that its own shares reveal.

Factors and static keys can change at midnight, so they are found per day. NaN is a missing value.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from app.community.engine.keys import Distribution, Sharing, ratio
from app.community.engine.timeline import Flags, Floats, Ints, rounded

TOLERANCE_KWH = 1e-5
_NOISE_KWH = 1e-9
_MAX_CHANGES = 12  # different keys or factors of one point in one report


@dataclass(frozen=True)
class Reported:
    """All arrays are points × quarter hours, with NaN where a column does not apply."""

    produces: Flags
    areas: Ints
    day_edges: Ints  # indexes, from 0 to the end
    measured: Floats
    factored: Floats
    share: Floats
    cover: Floats
    renewable_cover: Floats
    surplus: Floats


@dataclass(frozen=True)
class Finding:
    distribution: Distribution
    two_stage: bool
    factor_percent: Floats  # points × days
    key_percent: Floats | None  # points × days
    expected: dict[str, Floats]  # by the name of a field of `Reported`

    def gaps(self, reported: Reported) -> dict[str, Floats]:
        """Reported less expected; NaN where there is nothing to compare."""
        return {name: getattr(reported, name) - rounded(values) for name, values in self.expected.items()}


def deviates(gap: Floats) -> Flags:
    return np.abs(gap) > TOLERANCE_KWH + _NOISE_KWH


def _daily_ratio(part: Floats, whole: Floats, edges: Ints, decimals: int, *, snap: bool = False) -> Floats:
    """Per day the steady ratio of one series to another; NaN if no day shows one.

    The day with the largest values gives a ratio most exactly. It stands for every day that it mostly
    explains, and the other days are looked at in the same way. So single wrong values move no ratio.
    """
    telling = (whole > 0) & ~np.isnan(part)
    counts = np.add.reduceat(telling, edges[:-1], dtype=int)
    weight = np.add.reduceat(np.where(telling, whole, 0), edges[:-1])
    ratios, unexplained = np.full(len(counts), np.nan), counts > 0
    for _ in range(_MAX_CHANGES):
        if not unexplained.any():
            break
        day = int(np.where(unexplained, weight, -1).argmax())
        steps = edges[day] + np.flatnonzero(telling[edges[day] : edges[day + 1]])
        steps = steps[whole[steps] >= np.median(whole[steps])]
        found = float(np.median(part[steps] / whole[steps]))
        if snap or abs(round(found, decimals) - found) * whole[steps].min() <= 1e-6:
            found = round(found, decimals)
        fitting = np.add.reduceat(telling & (np.abs(part - found * whole) <= 3e-6), edges[:-1], dtype=int)
        explained = unexplained & (2 * fitting > counts)
        ratios[explained] = found
        unexplained &= ~explained
        unexplained[day] = False
    known = np.flatnonzero(~np.isnan(ratios))
    if not len(known):
        return np.full(
            len(counts), float(np.median(part[telling] / whole[telling])) if telling.any() else np.nan
        )
    return ratios[known[np.maximum(np.searchsorted(known, np.arange(len(counts)), "right") - 1, 0)]]


def _daily_ratios(parts: Floats, wholes: Floats, edges: Ints, decimals: int, *, snap: bool = False) -> Floats:
    rows = zip(parts, np.broadcast_to(wholes, parts.shape), strict=True)
    return np.array([_daily_ratio(*row, edges, decimals, snap=snap) for row in rows]).reshape(
        -1, len(edges) - 1
    )


def _candidate_keys(reported: Reported, entering: Floats) -> Iterator[tuple[Floats, bool]]:
    """The consumers' static keys by day if there is one stage, and if there are two."""
    consumes, edges = ~reported.produces, reported.day_edges
    supply, share, areas = (
        entering[reported.produces].sum(axis=0),
        reported.share[consumes],
        reported.areas[consumes],
    )
    if np.isnan(share).all():  # without shares, a cover below the consumption shows the share
        cover = reported.cover[consumes]
        share = np.where(cover < entering[consumes] - TOLERANCE_KWH, cover, np.nan)
    yield np.nan_to_num(_daily_ratios(share, supply, edges, 6)), False
    keys = np.zeros((len(share), len(edges) - 1))
    for own in (areas == area for area in np.unique(areas)):
        amount = np.nansum(share[own], axis=0)
        uncapped = amount < entering[consumes][own].sum(axis=0) - TOLERANCE_KWH
        summed_key = _daily_ratio(np.where(uncapped, amount, np.nan), supply, edges, 6)
        summed_key = np.nan_to_num(summed_key, nan=ratio(amount, supply).max())
        keys[own] = np.nan_to_num(_daily_ratios(share[own], amount, edges, 9)) * summed_key
    yield keys.round(6), True


def _expected(
    reported: Reported, entering: Floats, keys: Floats | None, two_stage: bool
) -> dict[str, Floats]:
    produces, consumes = reported.produces, ~reported.produces
    expected = {name: np.full(entering.shape, np.nan) for name in ("share", "cover", "surplus")}
    edges = reported.day_edges if keys is not None else reported.day_edges[[0, -1]]
    for day, (start, end) in enumerate(pairwise(edges)):
        own_keys = None
        if keys is not None:
            own_keys = keys[:, day] * ~np.isnan(reported.measured[consumes, start:end]).all(axis=1)
            own_keys /= max(own_keys.sum() - 1e-5, 1)  # no operator can hand out more than there is
        sharing = Sharing(
            entering[consumes, start:end],
            entering[produces, start:end],
            produces[produces],
            own_keys,
            reported.areas[consumes] if two_stage else None,
        )
        expected["share"][consumes, start:end] = sharing.share
        expected["cover"][consumes, start:end] = sharing.cover
        expected["surplus"][produces, start:end] = sharing.generation - sharing.delivered
    return expected


def audit(reported: Reported) -> Finding:
    """The reading of the report that leaves the fewest values unexplained; of equals, the simplest."""
    edges, measured = reported.day_edges, reported.measured
    factors = np.nan_to_num(_daily_ratios(reported.factored, measured, edges, 2, snap=True), nan=1)
    factors = factors.round(2).clip(0, 1)
    exact = measured * np.repeat(factors, np.diff(edges), axis=1)
    entering = np.nan_to_num(np.where(np.isnan(reported.factored), exact, reported.factored))
    fixed = {"factored": exact, "renewable_cover": np.minimum(reported.renewable_cover, reported.cover)}
    # An operator may compute from factored values before it rounds them for the report.
    unrounded = np.where(np.abs(exact - entering) <= 1e-6, exact, entering)
    bases = [entering] + ([unrounded] if np.abs(unrounded - entering).max() > 1e-12 else [])

    def readings() -> Iterator[tuple[Floats | None, bool]]:
        yield None, False
        yield from _candidate_keys(reported, entering)

    best, fewest = None, np.inf
    for keys, two_stage in readings():
        key_percent = None
        if keys is not None:
            key_percent = np.full(factors.shape, np.nan)
            key_percent[~reported.produces] = 100 * keys
        distribution = Distribution.DYNAMIC if keys is None else Distribution.STATIC
        for basis in bases:
            expected = fixed | _expected(reported, basis, keys, two_stage)
            finding = Finding(distribution, two_stage, (100 * factors).round(), key_percent, expected)
            wrong = sum(int(deviates(gap).sum()) for gap in finding.gaps(reported).values())
            if wrong < fewest:
                best, fewest = finding, wrong
        if not fewest:
            break
    assert best is not None
    return best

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
_STEADY = 0.9  # of a day's quarter hours


@dataclass(frozen=True)
class Reported:
    """All arrays are points × quarter hours, with NaN where a column does not apply."""

    produces: Flags
    areas: Ints
    day_edges: Ints  # indexes, from 0 to the end
    days_before_factors: int  # on the first days of an old report, every factor is 100 %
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
    factor_percent: Floats  # points × days; NaN where the values cannot show it
    key_percent: Floats | None  # points × days
    expected: dict[str, Floats]  # by the name of a field of `Reported`

    def gaps(self, reported: Reported) -> dict[str, Floats]:
        """Reported less expected; NaN where there is nothing to compare."""
        return {name: getattr(reported, name) - rounded(values) for name, values in self.expected.items()}


def deviates(gap: Floats) -> Flags:
    return np.abs(gap) > TOLERANCE_KWH + _NOISE_KWH


def _daily_ratio(part: Floats, whole: Floats, edges: Ints, decimals: int, *, snap: bool = False) -> Floats:
    """Per day the steady ratio of one series to another; NaN if no day shows one.

    A ratio counts if it explains nearly all of some day. Each day then takes the one that fits it best, so a
    stretch of wrong values is not mistaken for a new ratio. Days with large values go first: they are exact.
    """
    telling = (whole > 0) & ~np.isnan(part)
    counts = np.add.reduceat(telling, edges[:-1], dtype=int)
    weight = np.add.reduceat(np.where(telling, whole, 0), edges[:-1])
    ratios, fits, doubtful = np.full(len(counts), np.nan), np.zeros(len(counts), int), []

    def fit(found: float, steps: Ints | slice) -> Flags:
        return telling[steps] & (np.abs(part[steps] - found * whole[steps]) <= 3e-6)

    def adopt(found: float) -> None:
        fitting = np.add.reduceat(fit(found, slice(None)), edges[:-1], dtype=int)
        better = (fitting > fits) & (fits < _STEADY * counts)
        ratios[better], fits[better] = found, fitting[better]

    for day in np.argsort(-weight, kind="stable")[: np.count_nonzero(counts)]:
        if fits[day] >= _STEADY * counts[day]:
            continue
        steps = edges[day] + np.flatnonzero(telling[edges[day] : edges[day + 1]])
        large = steps[whole[steps] >= np.median(whole[steps])]
        found = float(np.median(part[large] / whole[large]))
        if snap or abs(round(found, decimals) - found) * whole[large].min() <= 1e-6:
            found = round(found, decimals)
        if len(steps) >= 4 and fit(found, steps).mean() >= _STEADY:
            adopt(found)
        else:
            doubtful.append(found)
    if not fits.any():
        if not doubtful:
            return ratios
        return np.full(len(counts), max(doubtful[:10], key=lambda found: int(fit(found, slice(None)).sum())))
    known = np.flatnonzero(fits)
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
    for in_area in (areas == area for area in np.unique(areas)):
        amount = np.nansum(share[in_area], axis=0)
        uncapped = amount < entering[consumes][in_area].sum(axis=0) - TOLERANCE_KWH
        summed_key = _daily_ratio(np.where(uncapped, amount, np.nan), supply, edges, 6)
        summed_key = np.nan_to_num(summed_key, nan=ratio(amount, supply).max())
        keys[in_area] = np.nan_to_num(_daily_ratios(share[in_area], amount, edges, 9)) * summed_key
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
    factors = _daily_ratios(reported.factored, measured, edges, 2, snap=True).clip(0, 1)
    factors[:, : reported.days_before_factors] = 1
    exact = measured * np.repeat(np.nan_to_num(factors, nan=1), np.diff(edges), axis=1)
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
        # With several consumers, no static key can pass for the dynamic one in most quarter hours.
        if not fewest or (
            keys is None and (~reported.produces).sum() > 1 and fewest < 0.1 * (reported.share > 0).sum()
        ):
            break
    assert best is not None
    return best

"""One community: who gets what of its generation."""

from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property

import numpy as np

from app.community.engine.timeline import Flags, Floats, Ints


class Kind(StrEnum):
    """In the order of the hierarchical procedure."""

    BUILDING = "GEA"
    LOCAL = "EEG_LOKAL"
    REGIONAL = "EEG_REGIONAL"
    CITIZENS = "BEG"


class Distribution(StrEnum):
    DYNAMIC = "DYNAMISCH"
    STATIC = "STATISCH"


def ratio(part: Floats, whole: Floats) -> Floats:
    """part ÷ whole, and 0 where the whole is 0, or so small that the quotient would overflow."""
    return np.divide(
        part, whole, out=np.zeros(np.broadcast_shapes(part.shape, whole.shape)), where=whole > 1e-100
    )


def exceeds_all(percents: Floats) -> bool:
    return bool(np.nansum(percents) > 100 + 1e-9)


def static_keys(percents: Floats) -> Floats:
    """As fractions. Equal parts if all are NaN; above 100 % they are scaled down and cut to 4 decimals."""
    if np.isnan(percents).all():
        return np.ones(len(percents)) / len(percents)
    percents = np.nan_to_num(percents)
    if exceeds_all(percents):
        percents = np.floor(percents * 1e6 / percents.sum() + 1e-7) / 1e4
    return percents / 100


@dataclass(frozen=True)
class Sharing:
    """A community's quarter hours, from the consumption and generation that enter it.

    Without `keys` it is dynamic. With `areas` too, one number per consumer, it is a static BEG's two stages.
    """

    consumption: Floats
    generation: Floats
    renewable: Flags  # per producer
    keys: Floats | None = None
    areas: Ints | None = None

    @cached_property
    def supply(self) -> Floats:
        return self.generation.sum(axis=0)

    @cached_property
    def _demand(self) -> Floats:
        return self.consumption.sum(axis=0)

    @cached_property
    def area_amounts(self) -> dict[int, Floats]:
        """The first stage: min(the area's consumption, its summed keys × the supply)."""
        if self.keys is None or self.areas is None:
            return {}
        members = {int(area): self.areas == area for area in np.unique(self.areas)}
        return {
            area: np.minimum(self.consumption[in_area].sum(axis=0), self.keys[in_area].sum() * self.supply)
            for area, in_area in members.items()
        }

    @cached_property
    def share(self) -> Floats:
        if self.keys is None:
            return self.consumption * ratio(self.supply, self._demand)
        share = np.outer(self.keys, self.supply)
        for area, amount in self.area_amounts.items():
            own = self.areas == area
            share[own] = np.outer(ratio(self.keys[own], self.keys[own].sum(keepdims=True)), amount)
        return share

    @cached_property
    def cover(self) -> Floats:
        if self.keys is None:
            return self.consumption * np.minimum(ratio(self.supply, self._demand), 1)
        return np.minimum(self.share, self.consumption)

    @cached_property
    def renewable_fraction(self) -> Floats:
        return ratio(self.generation[self.renewable].sum(axis=0), self.supply)

    @cached_property
    def delivered(self) -> Floats:
        """What is not used goes back to the producers in proportion to their generation."""
        used = np.minimum(self.supply, self._demand if self.keys is None else self.cover.sum(axis=0))
        return self.generation * ratio(used, self.supply)

    @property
    def supplied(self) -> Floats:
        """Producers × consumers, over all quarter hours: each cover comes from the producers pro rata."""
        return ratio(self.generation, self.supply) @ self.cover.T

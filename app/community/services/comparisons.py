"""What if: the same data under other terms, and the terms that would have shared the most."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from app.community.engine.keys import Distribution, static_keys
from app.community.engine.suggestions import Pool, best_factors, best_keys
from app.community.engine.timeline import Floats
from app.community.schemas.runs import (
    ComparisonIn,
    ComparisonOut,
    SuggestedOut,
    SuggestionIn,
    SuggestionOut,
    TermsIn,
    VariantIn,
    VariantOut,
)
from app.community.services import runs
from app.community.services import scope as scope_service
from app.community.services.ordering import Ordering
from app.community.services.scope import DIRECT_VALUES, Scope, Terms
from app.core.database import Tx
from app.core.errors import BadInput, Fault, Path
from app.core.jobs.calculation import Calculation, Progress, Task
from app.formats import answers
from app.messages import Message

MAX_SUGGESTION_VALUES = 40_000_000  # points × quarter hours, which it holds in memory
_CHANGEABLE = ("factor_percent", "key_percent", "priority")


def _varied(scope: Scope, variant: VariantIn, path: Path) -> Scope:
    changed = [replace(t, **{name: getattr(t, name).copy() for name in _CHANGEABLE}) for t in scope.terms]
    if variant.distribution:
        changed[0] = replace(changed[0], distribution=variant.distribution, earlier=[])
    places = defaultdict(list)
    for terms in changed:
        for i, point in enumerate(terms.points.tolist()):
            places[terms.row.id, scope.points.ids[point]].append(
                (terms, i, scope.point_rows[point].direction)
            )
    faults = []
    for n, entry in enumerate(variant.terms):
        own = places[entry.community_id or changed[0].row.id, entry.point_id]
        if not (own := [place for place in own if entry.direction in (None, place[2])]):
            faults.append(
                Fault((*path, "terms", n, "point_id"), entry.point_id, Message("point-takes-no-part"))
            )
        for name in _CHANGEABLE:
            for terms, i, _ in own if getattr(entry, name) is not None else ():
                if name != "key_percent" or not scope.points.produces[terms.points[i]]:
                    getattr(terms, name)[i] = getattr(entry, name)
    if faults:
        raise BadInput(*faults)
    return replace(scope, terms=changed)


def _part_of(progress: Progress, index: int, count: int) -> Progress:
    return lambda done: progress((index + done) / count)


def _side_by_side(
    tx: Tx, scope: Scope, variants: Sequence[VariantIn], progress: Progress
) -> list[VariantOut]:
    results: list[VariantOut] = []
    for i, variant in enumerate([VariantIn.model_construct(name="IST"), *variants]):
        path = ("variants", i - 1) if i else ()
        varied, ordering = _varied(scope, variant, path), Ordering(variant, scope.names, path)
        balances = runs.balances(tx, varied, ordering, _part_of(progress, i, len(variants) + 1))
        gain_kwh = round(balances.total.cover_kwh - results[0].total.cover_kwh, 6) if results else 0
        own = {
            "name": variant.name or f"Variante {i}",
            "distribution": varied.terms[0].distribution,
            "gain_kwh": gain_kwh,
        }
        results.append(VariantOut.model_validate(vars(balances) | ordering.fields() | own))
    return results


def _comparison_is_long(tx: Tx, task: Task[ComparisonIn]) -> bool:
    scope = task.once(scope_service.load, tx)
    for i, variant in enumerate(task.order.variants):
        _varied(scope, variant, ("variants", i))
        Ordering(variant, scope.names, ("variants", i))
    return scope.size * (1 + len(task.order.variants)) > DIRECT_VALUES


def _compare(tx: Tx, task: Task[ComparisonIn], progress: Progress) -> bytes:
    scope = task.once(scope_service.load, tx)
    variants = _side_by_side(tx, scope, task.order.variants, progress)
    return answers.written(ComparisonOut(variants=variants, **scope.period_fields()), task.format, scope.zone)


def _pools(tx: Tx, scope: Scope, all_terms: Sequence[Terms], *, factored: bool) -> list[Pool]:
    """Each community's points with their energy while they take part, where anyone generates."""
    points = [np.unique(terms.points) for terms in all_terms]
    parts: list[list[Floats]] = [[] for _ in all_terms]
    for start, _, values, _ in scope.pieces(tx, lambda _: None):
        values = values[:, values[scope.points.produces].any(axis=0)]
        for terms, its_points, pieces in zip(all_terms, points, parts, strict=True):
            active, weights = terms.active(start), np.zeros(len(its_points))
            weights[np.searchsorted(its_points, terms.points[active])] = (
                terms.factor_percent[active] / 100 if factored else 1
            )
            pieces.append(values[its_points] * weights[:, None])
    pools = []
    for terms, its_points, pieces in zip(all_terms, points, parts, strict=True):
        produces, keys = scope.points.produces[its_points], None
        if terms.distribution is Distribution.STATIC:
            latest = terms.key_percent[np.searchsorted(terms.points, its_points, "right") - 1]
            keys = np.zeros(len(its_points))
            keys[~produces] = static_keys(latest[~produces])
        pools.append(Pool(its_points, produces, np.concatenate(pieces, axis=1), keys))
    return pools


def _suggested(tx: Tx, scope: Scope, for_keys: bool) -> list[dict[str, Any]]:
    pools = _pools(tx, scope, scope.terms[:1] if for_keys else scope.terms, factored=for_keys)
    if pools[0].produces.all() or not pools[0].values[pools[0].produces].any():
        raise BadInput(Message("suggestion-needs-both-sides"))
    if for_keys:
        [pool] = pools
        keys = best_keys(pool.values[~pool.produces], pool.values[pool.produces].sum(axis=0))
        found = [(scope.terms[0], pool.points[~pool.produces], "key_percent", keys)]
    else:
        factors = [percents.astype(int) for percents in best_factors(pools)]
        found = [
            (t, pool.points, "factor_percent", pool_factors)
            for t, pool, pool_factors in zip(scope.terms, pools, factors, strict=True)
        ]
    return [
        {
            "community_id": terms.row.id,
            "point_id": scope.points.ids[p],
            "direction": scope.point_rows[p].direction,
            name: value,
        }
        for terms, points, name, values in found
        for p, value in zip(points.tolist(), values.tolist(), strict=True)
    ]


def _suggestion_is_long(tx: Tx, task: Task[SuggestionIn]) -> bool:
    size = task.once(scope_service.load, tx).size
    if size > MAX_SUGGESTION_VALUES:
        raise BadInput(Message("suggestion-too-large", most=MAX_SUGGESTION_VALUES))
    return size > DIRECT_VALUES / 10


def _with_equal_parts(tx: Tx, scope: Scope) -> VariantOut:
    """Equal parts are cut anew whenever a member joins or leaves, so they can beat any fixed percentages."""
    own, *others = scope.terms
    no_keys = np.full(len(own.key_percent), np.nan)
    equal = replace(own, distribution=Distribution.STATIC, earlier=[], key_percent=no_keys)
    return _side_by_side(tx, replace(scope, terms=[equal, *others]), [], lambda _: None)[0]


def _suggest(tx: Tx, task: Task[SuggestionIn], progress: Progress) -> bytes:
    scope, for_keys = task.once(scope_service.load, tx), task.order.goal == "ANTEILE"
    terms = _suggested(tx, scope, for_keys)
    variant = VariantIn.model_construct(
        name="VORSCHLAG",
        distribution=Distribution.STATIC if for_keys else None,
        terms=[TermsIn.model_construct(**entry) for entry in terms],
    )
    stored, suggested = _side_by_side(tx, scope, [variant], progress)
    if for_keys and (equal := _with_equal_parts(tx, scope)).total.cover_kwh > suggested.total.cover_kwh:
        gain_kwh = round(equal.total.cover_kwh - stored.total.cover_kwh, 6)
        suggested = equal.model_copy(update={"name": suggested.name, "gain_kwh": gain_kwh})
        suggested.warnings.append(Message("equal-parts-share-most"))
        terms = [entry | {"key_percent": None} for entry in terms]
    if suggested.shared_everywhere_kwh < stored.shared_everywhere_kwh:
        dynamic = for_keys and stored.distribution is Distribution.DYNAMIC
        suggested.warnings.append(
            Message("dynamic-key-shares-more") if dynamic else Message("stored-terms-share-more")
        )
    result = SuggestionOut(
        variants=[stored, suggested],
        terms=list(map(SuggestedOut.model_validate, terms)),
        **scope.period_fields(),
    )
    return result.to_json()


COMPARISON = Calculation("VERGLEICH", ComparisonIn, _comparison_is_long, _compare)
SUGGESTION = Calculation("VORSCHLAG", SuggestionIn, _suggestion_is_long, _suggest)

"""`OPTIMAL` under rule version 1: the cheapest whole offers that meet the merit order's cover."""

from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np
from scipy import optimize, sparse

from app.market.engine.grid import Flags, Floats
from app.market.engine.merit import in_rank_order, without_spare
from app.market.engine.offers import Problem, Selection

_SCALE = 1e3  # of rows and costs, so that the solver's absolute tolerances are far below ours


def _cover_rows(problem: Problem, most_priority_w: float) -> tuple[Floats, Floats]:
    """Rows A and bounds b of A·x ≥ b for one need."""
    book = problem.book
    effect = book.per_unit(problem.slopes)
    has_fix = np.isfinite(problem.fix_target)
    rows = np.concatenate([effect, effect[has_fix] * book.fix])
    least = np.concatenate(
        [problem.target - problem.tolerance, (problem.fix_target - problem.tolerance)[has_fix]]
    )
    # No offer can count for more than the target plus all possible harm. Without that cut, a sliver
    # of a huge offer would pass as "not taken" and still cover the target.
    rows = np.minimum(rows, (np.maximum(least, 0) - np.minimum(rows, 0).sum(axis=1))[:, None])
    size = np.maximum(np.abs(least), 1e-6 * np.abs(rows).max(axis=1, initial=1e-200)) / _SCALE
    curtailed_w = np.abs(book.unit_power.real) * book.priority
    return np.vstack([rows / size[:, None], -curtailed_w]), np.append(least / size, -most_priority_w)


def _sharing_rows(problems: Sequence[Problem]) -> optimize.LinearConstraint:
    """At most one offer of a group, and no more than a connection's cap leaves."""
    offers = [offer for problem in problems for offer in problem.book.offers]
    members: dict[object, list[tuple[int, int]]] = defaultdict(list)
    most: dict[object, int] = {}
    used: Counter[object] = Counter()
    for offer in problems[0].bounds.elsewhere:
        used.update({offer.group: 1, (offer.connection_id, offer.start): abs(offer.p_w)})
    for index, offer in enumerate(offers):
        slot = (offer.connection_id, offer.start)
        shared: list[tuple[object, int | None, int]]
        shared = [(offer.group, 1 if offer.group else None, 1), (slot, offer.room_w, abs(offer.p_w))]
        for key, room, use in shared:
            if room is not None:
                members[key].append((index, use))
                most[key] = max(0, room - used[key])
    matrix = sparse.lil_array((len(most), len(offers)))
    for row, key in enumerate(most):
        for index, use in members[key]:
            matrix[row, index] = use
    return optimize.LinearConstraint(matrix.tocsr(), ub=list(most.values()))


def _ranked(problem: Problem, taken: Flags) -> Selection:
    """The solver's choice in the order that the merit order would rank it, without free riders."""
    return without_spare(problem, in_rank_order(problem, np.flatnonzero(taken)))


def cheapest(
    problems: Sequence[Problem], most_priority_w: Sequence[float], most_eur: float, seconds: float
) -> tuple[list[Selection] | None, bool]:
    """Selections for needs that share groups, costing `most_eur` at most; and whether the search ended."""
    blocks = [_cover_rows(problem, most) for problem, most in zip(problems, most_priority_w, strict=True)]
    matrix = sparse.block_diag([sparse.csr_array(rows) for rows, _ in blocks], format="csr")
    constraints = [optimize.LinearConstraint(matrix, lb=np.concatenate([least for _, least in blocks]))]
    if (sharing := _sharing_rows(problems)).A.shape[0]:
        constraints.append(sharing)
    cost = np.concatenate([problem.book.unit_price for problem in problems]) / most_eur
    barred = np.concatenate([np.isin(np.arange(len(p.book.offers)), list(p.barred)) for p in problems])
    result = optimize.milp(
        np.minimum(cost, 2) * _SCALE,
        constraints=constraints,
        integrality=np.ones(len(cost)),
        bounds=optimize.Bounds(0, ~barred & (cost <= 1 + 1e-9)),
        options={"time_limit": seconds, "mip_rel_gap": 1e-7},
    )
    ended = result.status in (0, 2)  # optimal, or proven infeasible
    if result.x is None:
        return None, ended
    parts = np.split(result.x > 0.5, np.cumsum([len(problem.book.offers) for problem in problems])[:-1])
    return [_ranked(problem, taken) for problem, taken in zip(problems, parts, strict=True)], ended

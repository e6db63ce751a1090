"""The models as the papers state them, with nothing left out: the yardstick of tests and benchmarks."""

import numpy as np
from scipy import optimize, sparse


def full_welfare(pool, batteries, surplus_only):
    """FRESH:COM with a variable for every pair of members and step."""
    (n, steps), owner, count = pool.load.shape, batteries.owner, len(batteries.owner)
    sizes = {"q": n * n, "imp": n, "exp": n, "charge": count, "discharge": count, "level": count}
    starts = dict(zip(sizes, steps * np.cumsum([0, *sizes.values()]), strict=False))
    q, imp, exp, charge, discharge, level = (
        starts[k] + np.arange(size * steps).reshape(size, steps) for k, size in sizes.items()
    )
    q, total = q.reshape(n, n, steps), steps * sum(sizes.values())
    gain, bounds = np.zeros(total), np.tile([0.0, np.inf], (total, 1))
    gain[q], gain[imp], gain[exp] = (
        pool.retail + np.outer(pool.weights, pool.emissions),
        -pool.retail,
        pool.export,
    )
    bounds[charge, 1] = bounds[discharge, 1] = batteries.step_kwh[:, None]
    bounds[level, 0], bounds[level, 1] = batteries.least_kwh[:, None], batteries.capacity_kwh[:, None]
    if surplus_only:
        bounds[q[range(n), range(n)]] = np.minimum(pool.load, pool.generation)[:, :, None]
    rows = np.arange((2 * n + count) * steps).reshape(-1, steps)
    load, generation, store, eta = rows[:n], rows[n : 2 * n], rows[2 * n :], batteries.efficiency[:, None]
    first = 0 if batteries.cyclic else 1
    terms = [(load, imp, 1), (load[owner], discharge, 1), (load[None], q, 1)]
    terms += [(generation, exp, 1), (generation[owner], charge, 1), (generation[:, None], q, 1)]
    terms += [(store, level, 1), (store, charge, -eta), (store, discharge, 1 / eta)]
    terms += [(store[:, first:], np.roll(level, 1, axis=1)[:, first:], -1)]
    i, j, values = np.hstack([np.reshape(np.broadcast_arrays(*term), (3, -1)) for term in terms])
    right = np.vstack([pool.load, pool.generation, np.zeros((count, steps))])
    right[2 * n :, 0] = batteries.initial_kwh * first
    matrix = sparse.csr_array((values, (i.astype(int), j.astype(int))), (rows.size, total))
    result = optimize.linprog(-gain, A_eq=matrix, b_eq=right.ravel(), bounds=bounds)
    assert result.success, result.message
    return -result.fun


def transport(offers, needs, km, most_km, exact=True):
    """One step: the most energy that can be shared, and its least energy × distance.

    Without `exact` it is a single programme, which is right when every pair is within reach.
    """
    rows = sparse.vstack(
        [
            sparse.kron(sparse.eye(len(offers)), np.ones((1, len(needs)))),
            sparse.kron(np.ones((1, len(offers))), sparse.eye(len(needs))),
        ]
    )
    limits, ones = np.concatenate([offers, needs]), np.ones((1, km.size))
    bounds = np.column_stack([np.zeros(km.size), np.where(km.ravel() <= most_km, np.inf, 0)])
    shared = (
        -optimize.linprog(-ones[0], rows, limits, bounds=bounds).fun
        if exact
        else min(offers.sum(), needs.sum())
    )
    return shared, optimize.linprog(km.ravel(), rows, limits, ones, [shared], bounds).fun

"""The lines that are derived from a posted impedance matrix, against the grid that it was made from."""

from datetime import datetime
from uuid import UUID

import numpy as np
import pytest

from app.market.services import topology
from tests.world import grid, over


@pytest.mark.parametrize("seed", range(3))
def test_a_radial_grid_comes_back_from_its_impedances(world, seed):
    chance, ids = np.random.default_rng(seed), ["a", *map(str, range(1, 25))]
    parents = {child: int(chance.integers(child)) for child in range(1, len(ids))}
    y = np.zeros((len(ids), len(ids)), complex)
    y[0, 0] = 1 / (0.1 + 1j)
    for child, parent in parents.items():
        y[np.ix_([child, parent], [child, parent])] += np.array([[1, -1], [-1, 1]]) / complex(
            *chance.uniform(0.1, 2, 2)
        )
    z, cell = np.linalg.inv(y), world.cell(a=None)
    body = cell.body(grid(over()))
    [violation], [matrix] = body["spannungsbandverletzungen"], body["sensitivitaetsMatrizen"]
    violation["knotenspannungen"] = [{"knotenId": id_, "spannungVolt": 20_000} for id_ in ids]
    matrix |= {
        "knotenSensitivitaeten": None,
        "knotenIds": ids,
        "realTeil": z.real.tolist(),
        "imaginaerTeil": z.imag.tolist(),
    }
    posted = cell.vnb.post("/NetzengpassDaten", body)
    with world.database.read() as tx:
        found = topology.of_congestion(
            tx, UUID(posted["netzengpassUuid"]), datetime.fromisoformat(violation["startzeit"])
        )
    assert set(map(frozenset, found.lines)) == {frozenset((ids[c], ids[p])) for c, p in parents.items()}
    assert found.root_id == "a"

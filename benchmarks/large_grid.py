"""A made-up radial 20 kV grid with too much feed-in, in the form of the SimBench cases."""

import numpy as np
from scipy.sparse import coo_array, csr_array, diags_array
from scipy.sparse.linalg import splu

FEEDER_NODES = 50
VIOLATED_NODES = 100
TRANSFORMER_OHM = 0.00412357 + 0.09631249j  # for 1,000 nodes


def nodal_matrix(nodes: int, rng):
    """The nodes, then the busbar, then the slack."""
    busbar = nodes
    above = [
        node - rng.integers(1, min(place, 3) + 1) if (place := node % FEEDER_NODES) else busbar
        for node in range(nodes)
    ]
    ohm = np.append(rng.uniform(0.5, 1.5, nodes) * (0.16 + 0.08j), TRANSFORMER_OHM * min(1000 / nodes, 1))
    branches = np.arange(nodes + 1)
    places = np.tile(branches, 2), np.concatenate([branches, above, [busbar + 1]])
    incidence = csr_array((np.repeat([1, -1], nodes + 1), places))
    return csr_array(incidence.T @ diags_array(1 / ohm) @ incidence)


def large_case(
    nodes: int, bids_per_node: int, seed: int = 1, *, sparse: bool = False, plants: int = 1000
) -> dict:
    """Up to 100 nodes are over the voltage band. The `plants` nodes with the highest voltage bid."""
    rng = np.random.default_rng(seed)
    admittance = nodal_matrix(nodes, rng)
    factors = splu(admittance[:-1, :-1].tocsc())
    feed_in_w = rng.uniform(40e3, 220e3, nodes).round()
    injection = feed_in_w - (rng.uniform(10e3, 40e3, nodes) * (1 + 0.3j)).round()
    voltage = np.full(nodes, 20_500 + 0j)
    for _ in range(50):
        voltage = 20_500 + factors.solve(np.append((injection / voltage).conj(), 0))[:nodes]
    size = np.abs(voltage)
    upper_v = float(np.sort(size)[-min(VIOLATED_NODES, nodes // 10) - 1 :][:2].mean())
    band = {"oberesSpannungsbandVolt": upper_v, "unteresSpannungsbandVolt": 18_000}
    violations = [
        {"knotenId": str(i), "spannungVolt": size[i], "spannungDeltaFixGeboteProzent": 100} | band
        for i in np.flatnonzero(size > upper_v)
    ]
    violations[0]["knotenspannungen"] = [
        {"knotenId": str(i), "spannungVolt": size[i], "winkelGrad": np.angle(voltage[i], deg=True)}
        | {"wirkleistungWatt": injection[i].real, "blindleistungVar": injection[i].imag}
        for i in range(nodes)
    ]
    data = {"spannungsbandverletzungen": violations}
    if sparse:
        entries = coo_array(admittance)
        pairs = [
            {"knotenId1": str(row), "knotenId2": str(column), "realTeil": y.real, "imaginaerTeil": y.imag}
            for row, column, y in zip(entries.row, entries.col, entries.data.tolist(), strict=True)
            if row <= column
        ]
        data["admitanzMatrizen"] = [{"knotenAdmitanzen": pairs, "slackKnotenIds": [str(nodes + 1)]}]
    else:
        z = factors.solve(np.eye(nodes + 1, nodes, dtype=complex))[:nodes].round(8)
        ids = [str(i) for i in range(nodes)]
        dense = {"knotenIds": ids, "realTeil": z.real.tolist(), "imaginaerTeil": z.imag.tolist()}
        data["sensitivitaetsMatrizen"] = [dense]
    bidding = np.sort(np.argsort(-size)[:plants])
    connections = [{"anschlussId": f"plant-{i}", "knotenId": str(i)} for i in bidding]
    return {
        "netzzellenDaten": {"spannungsebene": 20, "anschlussZugangsberechtigungen": connections},
        "netzengpassDaten": data,
        "fixGebote": [
            connection
            | {"deltaPWatt": -int(step_w), "festpreisEuro": f"{step_w / 4e6 * rng.uniform(60, 160):.6f}"}
            for connection, step_w in zip(connections, feed_in_w[bidding] // bids_per_node, strict=True)
            for _ in range(bids_per_node)
        ],
    }

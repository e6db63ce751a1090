"""A made-up radial 20 kV grid with too much feed-in, in the form of the SimBench cases."""

import numpy as np

FEEDER_NODES = 50


def large_case(nodes: int, bids_per_node: int, seed: int = 1) -> dict:
    """One plant per node. A tenth of the nodes is over the voltage band, and z is dense."""
    rng = np.random.default_rng(seed)
    on_path = np.eye(nodes)  # [i, k]: the branch above node k lies between node i and the busbar
    for node in range(nodes):
        if place := node % FEEDER_NODES:
            on_path[node] += on_path[node - rng.integers(1, min(place, 3) + 1)]
    branch = rng.uniform(0.5, 1.5, nodes) * (0.16 + 0.08j)
    z = ((on_path * branch) @ on_path.T + (0.00412357 + 0.09631249j)).round(8)
    feed_in_w = rng.uniform(40e3, 220e3, nodes).round()
    injection = feed_in_w - (rng.uniform(10e3, 40e3, nodes) * (1 + 0.3j)).round()
    voltage = np.full(nodes, 20_500 + 0j)
    for _ in range(50):
        voltage = 20_500 + z @ (injection / voltage).conj()
    size = np.abs(voltage)
    upper_v = float(np.quantile(size, 0.9).round())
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
    ids = [str(i) for i in range(nodes)]
    connections = [{"anschlussId": f"plant-{i}", "knotenId": i} for i in ids]
    return {
        "netzzellenDaten": {"spannungsebene": 20, "anschlussZugangsberechtigungen": connections},
        "netzengpassDaten": {
            "spannungsbandverletzungen": violations,
            "sensitivitaetsMatrizen": [
                {"knotenIds": ids, "realTeil": z.real.tolist(), "imaginaerTeil": z.imag.tolist()}
            ],
        },
        "fixGebote": [
            connection
            | {"deltaPWatt": -int(step_w), "festpreisEuro": f"{step_w / 4e6 * rng.uniform(60, 160):.6f}"}
            for connection, step_w in zip(connections, feed_in_w // bids_per_node, strict=True)
            for _ in range(bids_per_node)
        ],
    }

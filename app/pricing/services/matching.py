"""Regional matching: its inputs, and its answer."""

from collections.abc import Iterator

import numpy as np

from app.core.database import Tx
from app.core.errors import BadInput, Fault, Path
from app.core.jobs.calculation import Progress, Task
from app.messages import Message
from app.pricing.engine.matching import distances_km, match
from app.pricing.schemas.common import PeerIn
from app.pricing.schemas.matching import MatchingIn, MatchingOut
from app.pricing.services.peers import Peers, member_faults
from app.pricing.services.sources import Method, header

MAX_MEMBERS, MAX_VALUES, MAX_PAIRS = 2000, 10_000_000, 250_000
_DIRECT_STEPS, _DIRECT_WORK = 3000, 5_000_000  # members² × steps


def _check(member: PeerIn) -> Iterator[tuple[Path, object, str]]:
    for name, most in (("latitude", 90), ("longitude", 180)):
        if (degrees := getattr(member, name)) is None or abs(degrees) > most:
            yield (name,), degrees, Message("coordinate-missing", most=most)


def _require_right(order: MatchingIn, peers: Peers) -> None:
    faults = member_faults(order, _check)
    if unplaced := sorted(set(peers.ids) - {member.id for member in order.members}):
        faults.append(Fault(("members",), None, Message("members-without-position", members=unplaced[:10])))
    if faults:
        raise BadInput(*faults)
    peers.limit(MAX_MEMBERS, MAX_VALUES, "Matching")


def _is_long(_tx: Tx, task: Task[MatchingIn], peers: Peers) -> bool:
    _require_right(task.order, peers)
    return peers.steps > _DIRECT_STEPS or len(peers.ids) * peers.size > _DIRECT_WORK


def _compute(_tx: Tx, task: Task[MatchingIn], peers: Peers, progress: Progress) -> MatchingOut:
    order, ids = task.order, peers.ids
    _require_right(order, peers)
    places = {member.id: (member.latitude, member.longitude) for member in order.members}
    degrees = np.array([places[id_] for id_ in ids], float)
    consumption, generation = peers.arrays(lambda done: progress(0.1 * done))
    own_use = np.minimum(consumption, generation)
    needs, offers = consumption - own_use, generation - own_use
    producers, consumers = np.flatnonzero(offers.any(axis=1)), np.flatnonzero(needs.any(axis=1))
    if len(producers) * len(consumers) > MAX_PAIRS:
        raise BadInput(Fault(("members",), None, Message("too-many-trading-pairs", most=MAX_PAIRS)))
    km, flows = distances_km(degrees, degrees), np.zeros((len(ids), len(ids)))
    pairs, most_km = np.ix_(producers, consumers), np.inf if order.most_km is None else order.most_km
    flows[pairs] = match(
        offers[producers], needs[consumers], km[pairs], most_km, lambda done: progress(0.1 + 0.9 * done)
    )
    flows, used, listed = flows.round(9), consumption.sum(axis=1), peers.listed(order)
    sums = {
        "consumption_kwh": used,
        "generation_kwh": generation.sum(axis=1),
        "own_use_kwh": own_use.sum(axis=1),
        "regional_kwh": flows.sum(axis=0),
        "imported_kwh": needs.sum(axis=1) - flows.sum(axis=0),
        "delivered_kwh": flows.sum(axis=1),
        "exported_kwh": offers.sum(axis=1) - flows.sum(axis=1),
    }

    def origins(j: int) -> list[dict[str, object]]:
        sources = sorted(np.flatnonzero(flows[:, j]), key=lambda i: -flows[i, j])
        return [
            {"id": ids[i], "energy_kwh": flows[i, j], "percent": 100 * flows[i, j] / used[j], "km": km[i, j]}
            for i in sources
        ]

    rows, columns = ([i for i in listed if energy[i].any()] for energy in (offers, needs))
    matrix = {"seller_ids": [ids[i] for i in rows], "buyer_ids": [ids[j] for j in columns]}
    return MatchingOut.model_validate(
        {
            **header(peers),
            "shared_kwh": round(flows.sum(), 9),
            "mean_km": (flows * km).sum() / flows.sum() if flows.any() else None,
            "matrix": matrix | {"energy_kwh": flows[rows][:, columns].tolist()},
            "members": [
                {n: max(round(energy[j], 8), 0) for n, energy in sums.items()}
                | {"id": ids[j], "origins": origins(j)}
                for j in listed
            ],
        }
    )


METHOD = Method("REGIONALE_ZUORDNUNG", MatchingIn, _is_long, _compute, direct_file_bytes=500_000)
ON_REQUEST, ON_FILE = METHOD.calculations()

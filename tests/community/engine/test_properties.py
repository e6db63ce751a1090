"""Random communities, judged by conservation, exact fractions and linear programmes."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
from scipy import optimize

from app.community.engine.keys import Sharing
from app.community.engine.procedures import Procedure
from app.community.engine.suggestions import Pool, best_factors, best_keys
from app.community.schemas.allocation import AllocationIn
from app.community.services.allocations import allocate

STEPS = 6


def random_request(seed, procedure):
    rng = np.random.default_rng(seed)
    points = [
        {
            "zaehlpunktId": f"P{i}",
            "richtung": "ERZEUGUNG" if rng.random() < 0.35 else "VERBRAUCH",
            "netzbetreiberId": f"N{rng.integers(2)}",
            "werteKwh": (rng.uniform(0, 3, STEPS) * (rng.random(STEPS) < 0.75)).round(6).tolist(),
        }
        for i in range(rng.integers(2, 9))
    ]
    kinds = rng.permutation(["GEA", "EEG_LOKAL", "EEG_REGIONAL", "BEG"])[: rng.integers(1, 5)].tolist()
    communities = []
    for rank, kind in enumerate(kinds):
        shares = [
            {
                "zaehlpunktId": p["zaehlpunktId"],
                "teilnahmefaktorProzent": int(rng.integers(101 // len(kinds))),
            }
            | {
                "prioritaet": rank + 1,
                "anteilProzent": int(rng.integers(60)) if p["richtung"] == "VERBRAUCH" else None,
            }
            for p in points
            if rng.random() < 0.7
        ]
        key = str(rng.choice(["STATISCH", "DYNAMISCH"]))
        communities.append({"gemeinschaftId": kind, "typ": kind, "verteilung": key, "teilnahmen": shares})
    return {"verfahren": procedure, "seed": seed, "zaehlpunkte": points, "gemeinschaften": communities}


def series_of(request):
    return {own[:3]: np.array(own[3]) for own in allocate(AllocationIn.model_validate(request)).series()}


def summed(series, field, community=None, point=None):
    return sum(
        (
            v
            for (c, p, f), v in series.items()
            if f == field and community in (None, c) and point in (None, p)
        ),
        np.zeros(STEPS),
    )


@pytest.mark.parametrize("procedure", Procedure)
def test_energy_is_conserved_nobody_gets_too_much_and_order_changes_nothing(procedure):
    for seed in range(150):
        request = random_request(seed, procedure)
        series = series_of(request)
        assert all((values >= 0).all() for values in series.values())
        for point in request["zaehlpunkte"]:
            consumes, id_ = point["richtung"] == "VERBRAUCH", point["zaehlpunktId"]
            shared = summed(series, "eigendeckungKwh" if consumes else "lieferungKwh", point=id_)
            rest = series[None, id_, "restnetzbezugKwh" if consumes else "ueberschussKwh"]
            assert shared + rest == pytest.approx(point["werteKwh"], abs=3e-6), seed
        for community in request["gemeinschaften"]:
            cover, delivered = (
                summed(series, field, community["typ"]) for field in ("eigendeckungKwh", "lieferungKwh")
            )
            assert cover == pytest.approx(delivered, abs=5e-6), seed
            community["teilnahmen"].reverse()
        request["zaehlpunkte"].reverse()
        turned = series_of(request)
        assert all((turned[key] == values).all() for key, values in series.items()), seed


def test_the_keys_equal_their_formulas_in_exact_fractions():
    for seed in range(200):
        request = random_request(seed, "VERTEILT")
        series, points = series_of(request), {p["zaehlpunktId"]: p for p in request["zaehlpunkte"]}
        for community, step in itertools.product(request["gemeinschaften"], range(STEPS)):
            shares = {s["zaehlpunktId"]: s for s in community["teilnahmen"]}
            enters = {
                n: Fraction(str(points[n]["werteKwh"][step])) * s["teilnahmefaktorProzent"] / 100
                for n, s in shares.items()
            }
            keys = {
                n: Fraction(s["anteilProzent"], 100)
                for n, s in shares.items()
                if s["anteilProzent"] is not None
            }
            supply, demand = sum(v for n, v in enters.items() if n not in keys), sum(enters[n] for n in keys)
            if (total := sum(keys.values())) > 1:
                keys = {n: Fraction(int(key / total * 10**6), 10**6) for n, key in keys.items()}
            for name, key in keys.items():
                share = key * supply
                if community["verteilung"] == "DYNAMISCH":
                    share = supply * enters[name] / demand if demand else 0
                elif community["typ"] == "BEG" and key:
                    area = [
                        n for n in keys if points[n]["netzbetreiberId"] == points[name]["netzbetreiberId"]
                    ]
                    area_key = sum(keys[n] for n in area)
                    share = min(sum(enters[n] for n in area), area_key * supply) * key / area_key
                for field, exact in (("anteilKwh", share), ("eigendeckungKwh", min(share, enters[name]))):
                    half_up = int(exact * 10**6 + Fraction(1, 2)) / 10**6
                    assert series[community["typ"], name, field][step] == half_up, seed


def test_suggested_keys_reach_the_linear_programmes_optimum():
    for seed in range(40):
        rng = np.random.default_rng(seed)
        n, steps = rng.integers(1, 6), 30
        use = rng.exponential(rng.uniform(0.02, 1, (n, 1)), (n, steps)) * (rng.random((n, steps)) < 0.8)
        supply = rng.uniform(0, 3, steps) * (rng.random(steps) < 0.7)
        rows = np.block(
            [[-np.kron(np.eye(n), supply[:, None]), np.eye(n * steps)], [np.ones(n), np.zeros(n * steps)]]
        )
        bounds = [(0, 1)] * n + [(0, most) for most in use.ravel()]
        best = optimize.linprog([0] * n + [-1] * (n * steps), rows, [0] * (n * steps) + [1], bounds=bounds)
        keys = best_keys(use, supply)
        assert 99.999 < keys.sum() <= 100 + 1e-9
        assert np.minimum(np.outer(keys / 100, supply), use).sum() == pytest.approx(-best.fun, abs=1e-3), seed


@pytest.mark.parametrize("keys", [None, np.array([0.6, 0.4, 0])], ids=["dynamic", "static"])
def test_suggested_factors_come_close_to_full_enumeration(keys):
    for seed in range(6):
        values, produces = np.random.default_rng(seed).exponential(1, (4, 40)), np.array([False, False, True])
        pools = [
            Pool(own, produces, values[own], k)
            for own, k in ((np.array([0, 1, 2]), keys), (np.array([0, 1, 3]), None))
        ]

        def shared(*factors, pools=pools):
            entering = [
                pool.values * np.array(own)[:, None] / 100 for pool, own in zip(pools, factors, strict=True)
            ]
            return sum(
                Sharing(e[:2], e[2:], np.ones(1, bool), None if p.keys is None else p.keys[:2]).cover.sum()
                for e, p in zip(entering, pools, strict=True)
            )

        first, second = best_factors(pools)
        assert [*(first + second)[:2], first[2], second[2]] == [100] * 4
        most = max(
            shared([a, b, 100], [100 - a, 100 - b, 100]) for a in range(0, 101, 2) for b in range(0, 101, 2)
        )
        assert shared(first, second) >= 0.998 * most, seed

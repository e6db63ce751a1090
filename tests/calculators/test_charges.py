import random
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from scipy.optimize import linprog

from app.calculators.engine import charges
from app.calculators.schemas.charges import EXAMPLE

PATH = "/Netzentgelte"
LINES = {"gBei0Stunden": 0.1, "gBei2500Stunden": 0.7}
UPPER, LOWER = EXAMPLE["ebenen"]


def prices(level):
    names = ("leistungspreisEuroProKwJahr", "arbeitspreisCentProKwh")
    return [level[line][name] for line in ("unter2500Stunden", "ab2500Stunden") for name in names]


def test_given_lines_and_a_cost_per_kw_give_the_prices(vnb):
    [level] = vnb.post(PATH, {"ebenen": [{"name": "HS", "kostenEuroProKwJahr": 100} | LINES]})["ebenen"]
    assert prices(level) == ["10.00", "2.40", "58.02", "0.48"]  # 0.6 / 2500 h and 0.3 / 6260 h


def test_cost_rolls_down_and_is_recovered(vnb):
    answer = vnb.post(PATH, EXAMPLE)
    upper, lower = answer["ebenen"]
    works_kw, below_kw = np.interp([5000, 1_624_000 / 600], [0, 2500, 8760], [0.1, 0.7, 1]) * [3000, 600]
    assert float(upper["nachUntenGewaelztEuro"]) == round(300_000 * below_kw / (works_kw + below_kw), 2)
    assert lower["vonObenGewaelztEuro"] == upper["nachUntenGewaelztEuro"]
    assert (lower["angepasst"], lower["bewerteteLastKw"], answer["warnungen"]) == (True, 600, [])

    capacity, energy = map(Decimal, prices(lower)[:2])
    assert Decimal(lower["kunden"][0]["entgeltEuro"]) == 8 * capacity + 38 * energy
    billed = sum(
        own["anzahl"] * Decimal(own["entgeltEuro"]) for level in (upper, lower) for own in level["kunden"]
    )
    assert billed != 350_000
    assert answer["verprobung"] == {
        "kostenEuro": "350000.00",
        "erloesUngerundetEuro": "350000.00",
        "erloesEuro": str(billed),
        "rundungsrestEuro": str(billed - 350_000),
    }
    finer = vnb.post(PATH, EXAMPLE | {"nachkommastellen": 8})["verprobung"]
    assert abs(Decimal(finer["rundungsrestEuro"])) <= Decimal("0.005") * 213


def test_given_lines_that_miss_the_peak_still_recover_the_cost(vnb):
    answer = vnb.post(PATH, {"ebenen": [LOWER | LINES]})
    assert answer["verprobung"]["erloesUngerundetEuro"] == "50000.00"
    assert "597.760 kW, not the joint peak of 600.000 kW" in answer["warnungen"][0]


def test_a_fit_exists_exactly_when_a_linear_programme_finds_one():
    outcomes = set()
    for seed in range(80):
        rng = random.Random(seed)
        peaks = [rng.randint(1, 99) for _ in range(rng.randint(1, 4))]
        hours = [rng.choice([2500, rng.randint(1, 2500), rng.randint(1, 8760)]) for _ in peaks]
        loads = [charges.Load(Fraction(kw), Fraction(kw * h)) for kw, h in zip(peaks, hours, strict=True)]
        joint_kw = Fraction(rng.randint(5, 99), 100) * sum(peaks)
        start, knee, end = (np.interp(hours, [0, 2500, 8760], unit) @ peaks for unit in np.eye(3))
        bounds = [(0, 0.2), (2500 / 8760, 1)]
        possible = linprog([0, 0], A_eq=[[start, knee]], b_eq=[float(joint_kw) - end], bounds=bounds).success
        lines = charges.fit(loads, joint_kw, None)
        assert bool(lines) == possible, seed
        if lines:
            lower, upper = lines
            assert charges.total(lines, loads) == joint_kw
            assert lower.intercept + 2500 * lower.slope == upper.intercept + 2500 * upper.slope <= 1
            assert upper.intercept + 8760 * upper.slope == 1
            assert 0 <= lower.intercept <= Fraction(1, 5)
        outcomes.add(lines and lines[0].intercept == Fraction(1, 10))
    assert outcomes == {None, False, True}


def test_load_curves_give_each_levels_joint_peak(vnb):
    def level(name, *curves):
        return {
            "name": name,
            "kostenEuroProJahr": 1000,
            "lastgaenge": [{"leistungKw": own} for own in curves],
        }

    answer = vnb.post(PATH, {"ebenen": [level("MS", [0, 9, 0, 0]), level("NS", [4, 0, 0, 1], [1, 2, 4, 0])]})
    assert [own["bewerteteLastKw"] for own in answer["ebenen"]] == [11, 5]


@pytest.mark.parametrize(
    ("changes", "fields", "word"),
    [
        ({"gemeinsameHoechstlastKw": 2000}, ["gemeinsameHoechstlastKw"], "185.388 to 935.680 kW"),
        ({"gemeinsameHoechstlastKw": 100} | LINES, ["gemeinsameHoechstlastKw"], "mean load"),
        ({"gBei0Stunden": 0.21, "gBei2500Stunden": 1.1}, ["gBei0Stunden", "gBei2500Stunden"], "annex 4"),
        (LINES | {"gBei2500Stunden": 0.05, "kunden": []}, ["gBei2500Stunden", "kunden"], "below"),
        ({"gBei0Stunden": 0, "gBei2500Stunden": 0}, ["gBei2500Stunden"], "none would pay"),
        (
            {"gemeinsameHoechstlastKw": None, "kostenEuroProKwJahr": 1},
            ["gemeinsameHoechstlastKw", "kostenEuroProJahr"],
            "required",
        ),
    ],
)
def test_what_cannot_be_is_refused(faulty, changes, fields, word):
    assert faulty(PATH, {"ebenen": [UPPER, LOWER | changes]}, word) == {f"ebenen[1].{own}" for own in fields}

import random
from decimal import Decimal
from fractions import Fraction
from math import comb

import pytest

from app.calculators.engine import counting
from app.calculators.schemas.tendency import EXAMPLE, TendencyIn
from app.calculators.services import tendency
from tests.calculators.plain import corridor, item, results

PATH = "/Wirtschaftlichkeitstendenzen"


def compute(body):
    return tendency.compute(TendencyIn.model_validate(body))


def small(seed):
    """Tenths make many ties that floats miss; some seeds have amounts too fine for 64 bits."""
    rng = random.Random(seed)
    unit = Decimal(rng.choice(["0.1", "0.1", "0.1", "7.013", "0.1000000000000000000003"]))

    def ends(least=-1):
        return [*sorted(unit * rng.randint(least, 5) for _ in range(2)), rng.randint(1, 4)]

    names = ["a", "b"][: rng.randint(0, 2)]
    linked = names + [rng.choice([None, *names]) for _ in range(rng.randint(1, 5 - 2 * len(names)))]
    return {
        "posten": [item(rng.choice(["KOSTEN", "ERLOES"]), *ends(), name) for name in linked],
        "mengen": [{"name": name, "mwhProJahr": corridor(*ends(0))} for name in names],
        "kuerzungenProzent": [-100, rng.randint(-99, -1), 0, 50, 100],
    }


def test_it_equals_full_enumeration():
    with_ties = 0
    for seed in range(120):
        answer = compute(body := small(seed))
        for point in answer.curve:
            listed = list(results(body, point.cut_percent))
            assert point.share_percent == 100 * sum(own > 0 for own in listed) / len(listed), (seed, point)
        listed = list(results(body, 0))
        assert (answer.method, answer.scenarios) == ("EXAKT", str(len(listed)))
        told = [float(own) for own in (answer.worst_eur, answer.mean_eur, answer.best_eur)]
        assert told == pytest.approx([min(listed), sum(listed) / len(listed), max(listed)], abs=0.00501)
        with_ties += 0 in listed
    assert with_ties > 10


@pytest.mark.parametrize("corridors", [12, 16])  # 20^16 scenarios overflow 64 bits
def test_many_round_corridors_are_counted_like_dice(corridors):
    answer = compute(
        {"schritte": 20, "posten": [item("KOSTEN", 0, 19), item("ERLOES", 0, 19)] * (corridors // 2)}
    )
    pips = 19 * corridors // 2
    ties = sum(
        (-1) ** k * comb(corridors, k) * comb(pips - 20 * k + corridors - 1, corridors - 1)
        for k in range(pips // 20 + 1)
    )
    assert (int(answer.positive), answer.pays) == ((20**corridors - ties) // 2, False)


def test_twelve_odd_corridors_are_sampled_and_say_so(vnb):
    widths = [random.Random(i).randrange(10**8, 10**9) for i in range(6)]
    items = [item(side, 0, width + (side == "KOSTEN")) for width in widths for side in ("KOSTEN", "ERLOES")]
    answer = vnb.post(PATH, {"schritte": 20, "posten": items})
    assert (answer["verfahren"], answer["szenarien"]) == ("STICHPROBE", str(20**12))
    assert answer["anteilPositivProzent"] == pytest.approx(50, abs=answer["fehlerProzentpunkte"])
    assert (answer["fehlerProzentpunkte"], answer["tendenzGesichert"]) == (0.098, False)
    shares = [point["anteilPositivProzent"] for point in answer["kurve"]]
    assert (shares, shares[0], shares[-1], len(shares)) == (sorted(shares), 0, 100, 21)


def test_a_sample_is_near_the_count_and_repeats_with_its_seed(monkeypatch):
    tied = {"posten": [item("ERLOES", 0.1, 0.3, 3), item("ERLOES", 0.2, 0.2, 1), item("KOSTEN", 0.3, 0.5, 3)]}
    shared = {
        "posten": [item("ERLOES", 0, 4, 5, "a"), item("KOSTEN", 1, 3, 1, "a"), item("ERLOES", -9, 9, 7)],
        "mengen": [{"name": "a", "mwhProJahr": corridor(1, 9, 4)}],
    }
    bodies = [body | {"kuerzungenProzent": [-30, 0, 20]} for body in (tied, shared)]
    counted = list(map(compute, bodies))
    monkeypatch.setattr(counting, "MOST_VALUES", 0)
    for body, exact in zip(bodies, counted, strict=True):
        sample = compute(body)
        assert [own.share_percent for own in sample.curve] == pytest.approx(
            [own.share_percent for own in exact.curve], abs=2 * sample.error_percent
        )
    assert compute(body) == sample != compute(body | {"seed": 1})


def test_the_reports_examples(vnb):
    operator = {
        "posten": [
            item("KOSTEN", 353_954, 859_361, 6),
            item("KOSTEN", 26.25, 80.75, 5, "a"),
            item("ERLOES", 1_000_000, 6_268_235, 7),
        ],
        "mengen": [{"name": "a", "mwhProJahr": corridor(20_000, 60_000, 4)}],
    }
    plant = {
        "posten": [
            item("KOSTEN", 37_960, 76_380, 4),
            item("KOSTEN", 2500, 5000, 4),
            item("KOSTEN", 0.045, 0.135, 4, "a"),
            item("ERLOES", 0.25, 0.75, 4, "a"),
        ],
        "mengen": [{"name": "a", "mwhProJahr": corridor(100_000, 200_000, 4)}],
    }
    for body in (operator, plant):
        answer, listed = vnb.post(PATH, body), list(results(body, 0))
        share = Fraction(sum(own > 0 for own in listed), len(listed))
        assert 0 < share < 1
        assert answer["anteilPositivProzent"] == pytest.approx(100 * share)
    assert vnb.post(PATH, EXAMPLE | {"schritte": 4}) == answer  # its only volume needs no naming
    assert answer["schlechtestesErgebnisEuroProJahr"] == "-69880.00"


def test_half_counts_as_tending_to_pay_and_a_tie_is_not_positive():
    answer = compute(
        {"posten": [item("ERLOES", 0.1, 0.2, 2), item("ERLOES", 0.2, 0.2), item("KOSTEN", 0.3, 0.3)]}
    )
    assert (answer.share_percent, answer.pays, answer.certain) == (50, True, True)


def test_the_largest_amounts_are_answered(vnb):
    volume = {"name": "a", "mwhProJahr": corridor(0, 10**12)}
    answer = vnb.post(PATH, {"posten": [item("ERLOES", 0, 10**12, 10, "a")], "mengen": [volume]})
    assert (answer["anteilPositivProzent"], answer["bestesErgebnisEuroProJahr"]) == (81, f"{10**24}.00")


def test_all_faults_come_at_once(faulty):
    form = {"schritte": 1001, "posten": [item("KOSTEN", 2, 1), item("GEWINN", "NaN", 1)]}
    assert faulty(PATH, form) == {
        "schritte",
        "posten[0].euroProJahr.bis",
        "posten[1].art",
        "posten[1].euroProJahr.von",
    }
    content = {
        "posten": [{"art": "KOSTEN"}, item("ERLOES", 1, 2, 2, "b")],
        "mengen": [{"name": "a", "mwhProJahr": corridor(-1, 1)}],
    }
    assert faulty(PATH, content) == {
        "posten[0].euroProJahr",
        "posten[1].menge",
        "mengen[0].name",
        "mengen[0].mwhProJahr.von",
    }
    assert faulty(PATH, {"posten": [item("KOSTEN", 1, 2)] * 51}, "50") == {"posten"}

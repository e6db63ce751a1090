import math

import numpy as np
import pytest
from scipy import optimize, stats

from tests.community.files import community, point, taking_part, upload

PATH = "/Gleichzeitigkeitsgrade"


def factors(model):
    return [own["gleichzeitigkeitsgrad"] for own in model["kurve"]]


def test_the_papers_check_values(vnb):
    for hours in (450, 500):
        similar = vnb.post(PATH, {"benutzungsdauerStunden": hours})["gleichartig"]
        assert 0.10 < similar["grenzwert"] < 0.15
        assert factors(similar)[0] == 1
    for percent, t in ((90, 1.28), (95, 1.65), (99, 2.33)):
        body = {"benutzungsdauerStunden": 1752, "modalerBelastungsgrad": 0.2, "anzahlen": [1, 4]}
        answer = vnb.post(PATH, body | {"sicherheitProzent": percent})
        limit = 1 / (1 + 2 * t)  # m = 0.2
        assert factors(answer["gleichartig"]) == pytest.approx([1, (1 + limit) / 2])
    mixed = answer["gemischt"]
    assert mixed["wahrscheinlichkeit"] == pytest.approx(0.393, abs=5e-4)
    assert mixed["mittlererBelastungsgrad"] == pytest.approx(1.253 * 0.2, abs=1e-4)
    assert factors(answer["abgaenge"]) == pytest.approx([1, (1 + math.sqrt(0.2)) / 2])


@pytest.mark.parametrize("c", [0.2, 0.3])
def test_the_exponent_is_that_of_another_fit(vnb, c):
    m = np.linspace(0, 1, 20_001)[1:]
    limits = 1 / (1 + 1.65 * np.sqrt(1 / stats.rayleigh.cdf(m, scale=c) - 1))
    [alpha], _ = optimize.curve_fit(lambda m, alpha: m**alpha, m, limits)
    mixed = vnb.post(PATH, {"benutzungsdauerStunden": 2190, "modalerBelastungsgrad": c})["gemischt"]
    assert (mixed["exponent"], mixed["grenzwertNachPotenzgesetz"]) == pytest.approx(
        (alpha, 0.25**alpha), abs=1e-3
    )


def test_the_mode_of_drawn_customers_is_found(vnb):
    hours = stats.rayleigh.ppf((np.arange(500) + 0.5) / 500, scale=0.2 * 8760)
    listed = [{"hoechstlastKw": 1 + i, "benutzungsdauerStunden": round(own)} for i, own in enumerate(hours)]
    assert vnb.post(PATH, {"kunden": listed})["gemischt"]["modalerBelastungsgrad"] == pytest.approx(
        0.2, abs=1e-3
    )


def test_the_joint_peak_takes_given_and_estimated_factors(vnb):
    listed = [
        {"hoechstlastKw": 10, "anzahl": 3, "arbeitKwh": 17_520},
        {"hoechstlastKw": 100, "benutzungsdauerStunden": 4000, "gleichzeitigkeitsgrad": 0.8},
    ]
    group = vnb.post(PATH, {"kunden": listed, "modalerBelastungsgrad": 0.2})["gruppe"]
    limit = 1 / (1 + 1.65 * math.sqrt(1 / 0.39346934 - 1))
    assert group["gemeinsameHoechstlastKw"] == pytest.approx(80 + 30 * (1 + limit) / 2)
    assert (group["summeHoechstlastenKw"], group["gemessen"]) == (130, False)
    steady = {"kunden": [listed[0] | {"anzahl": 1000, "arbeitKwh": 70_080}]}
    assert vnb.post(PATH, steady)["gruppe"]["gemeinsameHoechstlastKw"] == 8000  # their mean load


def test_sent_and_stored_curves_measure_the_same(world, vnb):
    first, second = ([*start, *[0] * 189, *end] for start, end in (([2, 0], [1.5]), ([0, 1], [0.75])))
    upload(vnb, "2026-06-01", {1: first, 2: second, 3: [9] * 192}, {9: [50] * 192})
    members = (taking_part(1, teilnahmefaktorProzent=50), 2, taking_part(3, "2026-07-01"), 9)
    stored = {
        "gemeinschaftUuid": community(vnb, *members).split("/")[-1],
        "von": "2026-06-01",
        "bis": "2026-06-02",
    }
    curves = [
        {"kundeId": point(i), "leistungKw": [4 * kwh for kwh in own]} for i, own in ((1, first), (2, second))
    ]

    sent, measured = vnb.post(PATH, {"lastgaenge": curves})["gruppe"], vnb.post(PATH, stored)
    assert (sent["gleichzeitigkeitsgrad"], sent["gemeinsameHoechstlastKw"]) == (0.75, 9)
    assert sent["kunden"][0]["benutzungsdauerStunden"] == pytest.approx(8760 * 3.5 / 192 / 2)
    assert measured["gruppe"] == sent | {"hoechstlastZeit": "2026-06-02T21:45:00.000Z"}
    assert "shorter than a year" in measured["warnungen"][0]
    assert "192 values are missing" in vnb.post(PATH, stored | {"bis": "2026-06-03"})["warnungen"][0]
    job = vnb.send("POST", PATH, json=stored, headers={"Prefer": "respond-async"}).headers["Location"]
    world.run_jobs()
    assert vnb.get(f"{job}/Ergebnis") == measured


def test_all_faults_come_at_once(faulty):
    form = {"sicherheitProzent": 80, "benutzungsdauerStunden": 8761, "lastgaenge": [{"leistungKw": [1, -1]}]}
    assert faulty(PATH, form) == {
        "sicherheitProzent",
        "benutzungsdauerStunden",
        "lastgaenge[0].leistungKw[1]",
    }
    content = {
        "kunden": [{"hoechstlastKw": 1}, {"hoechstlastKw": 1, "arbeitKwh": 9000}],
        "lastgaenge": [{"leistungKw": [1]}, {"leistungKw": [1, 2]}],
    }
    assert faulty(PATH, content) == {
        "lastgaenge",
        "lastgaenge[1].leistungKw",
        "kunden[0].benutzungsdauerStunden",
        "kunden[1].arbeitKwh",
    }
    assert faulty(PATH, {}) == {"benutzungsdauerStunden"}
    assert faulty(PATH, {"lastgaenge": [{"leistungKw": [0, 0]}]}) == {"lastgaenge"}


def test_households_alone_count_as_similar_and_a_fitted_mix_is_warned_of(vnb):
    households = {"anzahl": 200, "hoechstlastKw": 8, "benutzungsdauerStunden": 475}
    alone = vnb.post(PATH, {"kunden": [households], "anzahlen": [200]})
    assert [alone["gruppe"]["gleichzeitigkeitsgrad"]] == pytest.approx(factors(alone["gleichartig"]))
    mixed = vnb.post(PATH, {"kunden": [households, households | {"benutzungsdauerStunden": 3000}]})
    assert (alone["warnungen"], len(mixed["warnungen"])) == ([], 1)

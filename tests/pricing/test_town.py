"""Members that stand for many, and members with a typical year in place of a series."""

from decimal import Decimal

import numpy as np
import pytest

from app.pricing.services.town import Town
from tests.world import refused

PRICES = {"bezugspreisEuroProKwh": 0.0706, "einspeisepreisEuroProKwh": 0.03}


@pytest.fixture
def manager(world):
    return world.operator.invite("GEMEINSCHAFT")


@pytest.mark.parametrize(
    ("town", "expected_ct"),
    [
        (Town(40_000, wind_kw=15_000, pv_kw=30_000, biomass_kw=3000), [5.16, 3.53, 5.93, 4.67, 3.13, 0.54]),
        (Town(7000, pv_kw=5000, biomass_kw=3000), [3.58, 3.12, 5.24, 4.49, 0.74, 0.80]),
        (Town(150, pv_kw=400), [5.70, 3.11, 6.33, 3.89, 4.53, 1.68]),
    ],
    ids=["city", "town", "village"],
)
def test_the_studys_findings_hold_and_the_prices_are_near_an_independent_trial(manager, town, expected_ct):
    result = manager.post("/P2pPreise", PRICES | {"teilnehmer": town.members()})
    means = [
        100 * one[name]
        for one in result["vergleich"]
        for name in ("mittlererKaufpreisEuroProKwh", "mittlererVerkaufspreisEuroProKwh")
    ]
    assert means == pytest.approx(expected_ct, abs=0.1)
    sdr, mmr, shared_bill = (
        [Decimal(m["ersparnisEuro"]) for m in one["teilnehmer"]] for one in result["vergleich"]
    )
    assert min(sdr + mmr) > 0
    assert shared_bill[0] > max(sdr[0], mmr[0])
    assert max(shared_bill[1:]) < 0
    assert result["teilnehmer"][0]["bezugKwh"] == pytest.approx(3000 * town.households)


@pytest.mark.parametrize(
    ("route", "figure"),
    [
        ("/P2pPreise", "geteiltKwh"),
        ("/P2pHandel", "netzrechnungEuro"),
        ("/RegionaleZuordnungen", "geteiltKwh"),
    ],
)
def test_so_many_alike_are_the_same_as_listing_them(manager, route, figure):
    place = {"breitengrad": 47, "laengengrad": 15}
    house = place | {"verbrauchKwh": [1, 2, 4], "speicher": {"kapazitaetKwh": 1, "leistungKw": 2}}
    roof = place | {"teilnehmerId": "Dach", "erzeugungKwh": [9, 5, 1]}
    listed, counted = (
        manager.post(route, PRICES | {"teilnehmer": [roof, *houses]})
        for houses in (
            [house | {"teilnehmerId": id_} for id_ in "abc"],
            [house | {"teilnehmerId": "a", "anzahl": 3}],
        )
    )
    assert float(counted[figure]) == pytest.approx(float(listed[figure]))


def test_a_profile_beside_series_takes_their_times_and_means_are_weighted(manager):
    members = [
        {"teilnehmerId": "Haus", "verbrauchKwh": [1, 40]},
        {"teilnehmerId": "Biogas", "profil": "biomasse", "leistungKw": 10},
    ]
    body = PRICES | {"teilnehmer": members, "schrittMinuten": 60, "mechanismus": "MMR"}
    refused(manager.send("POST", "/P2pPreise", json=body), 400, "startzeit")
    result = manager.post("/P2pPreise", body | {"startzeit": "2025-12-31T22:00:00Z"})
    assert result["teilnehmer"][1]["lieferungKwh"] == 16
    each_kwh = np.repeat(result["kaufpreisEuroProKwh"], [1, 40])
    assert result["mittlererKaufpreisEuroProKwh"] == pytest.approx(each_kwh.mean())
    assert result["standardabweichungKaufpreisEuroProKwh"] == pytest.approx(each_kwh.std())
    unsized = {"teilnehmer": [{"teilnehmerId": "a", "profil": "PV"}]}
    refused(manager.send("POST", "/P2pPreise", json=PRICES | unsized), 400, "leistungKw")

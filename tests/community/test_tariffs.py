"""Tariffs with dates, for single members and on spot prices, and each member's VAT."""

from tests.community.billing import person
from tests.community.files import community, upload
from tests.community.test_statements import DAY, FLAT, lines, spot_prices
from tests.world import refused


def statements(manager, path, tariff):
    return manager.post(f"{path}/Abrechnungen", {"tarif": tariff})["mitglieder"]


def test_a_change_within_the_period_gives_a_line_each_and_a_members_price_goes_first(manager):
    upload(manager, DAY, {1: [1] * 192, 2: [1] * 192}, {9: [2] * 192})
    path = community(manager, 1, 2, 9)
    manager.post(f"{path}/Mitglieder", person(2, tarifgruppe="Sozial"))
    changes = [
        {"fuer": ["Sozial"], "verbrauch": {"euroProKwh": "0.05"}},
        {"gueltigAb": "2026-06-02", "verbrauch": {"euroProKwh": "0.12"}},
    ]
    usual, reduced, seller = statements(manager, path, FLAT | {"abweichungen": changes})
    assert [(own["gueltigAb"], own["menge"], own["betragEuro"]) for own in usual["positionen"]] == [
        ("2026-06-01", "96.000", "9.60"),
        ("2026-06-02", "96.000", "11.52"),
    ]
    assert lines(reduced) == [("EIGENDECKUNG", "192.000", "0.05", "9.60")]
    assert lines(seller) == [("LIEFERUNG", "384.000", "-0.08", "-30.72")]


def test_a_percentage_of_the_absolute_price_and_nothing_while_it_is_negative(manager):
    upload(manager, DAY, {1: [100] + [0] * 95}, {9: [100] + [0] * 95})
    spot = {"preisreiheUuid": spot_prices(manager, [-100] * 24)}
    tariff = {
        "verbrauch": spot | {"betragsaufschlagProzent": 3},
        "erzeugung": spot | {"euroProKwh": "0.02", "nullBeiNegativemPreis": True},
    }
    found = statements(manager, community(manager, 1, 9), tariff)
    assert [own["summeEuro"] for own in found] == ["-9.70", "0.00"]


def test_a_private_producer_a_farmer_and_a_firm_in_one_billing(manager):
    upload(manager, DAY, {1: [3] * 96}, {number: [1] * 96 for number in (7, 8, 9)})
    path = community(manager, 1, 7, 8, 9)
    for number, kind in ((7, "PRIVAT"), (8, "LANDWIRT"), (9, "REVERSE_CHARGE")):
        manager.post(f"{path}/Mitglieder", person(number, umsatzsteuerErzeugung={"art": kind}))
    price = {"euroProKwh": "0.10", "umsatzsteuerProzent": 20}
    buyer, *sellers = statements(manager, path, {"verbrauch": price, "erzeugung": price})
    assert [own["umsatzsteuerEuro"] for own in (buyer, *sellers)] == ["5.76", "0.00", "-1.25", "0.00"]
    for seller, word in zip(sellers, ("Privatperson", "13 %", "Steuerschuldnerschaft"), strict=True):
        assert word in seller["steuerhinweise"][0]
    wrong = person(1, iban="AT611904300234573202")
    refused(manager.send("POST", f"{path}/Mitglieder", json=wrong), 400, "IBAN")

import json
from decimal import ROUND_HALF_UP, Decimal

import numpy as np
import pytest
import sqlalchemy as sa

from tests.community.files import community, midnight, record, taking_part, upload, workbook
from tests.world import refused

DAY = "2026-06-01"
FLAT = {"verbrauch": {"euroProKwh": "0.10"}, "erzeugung": {"euroProKwh": "0.08"}}


def lines(statement):
    return [
        (line["art"], line["menge"], line["preisEuro"], line["betragEuro"])
        for line in statement["positionen"]
    ]


@pytest.fixture
def path(manager):
    """For two days, member 1 covers 1 kWh in every quarter hour from member 9."""
    upload(manager, DAY, {1: [1] * 192}, {9: [2] * 192})
    return community(manager, 1, 9, tarif=FLAT) + "/Abrechnungen"


def spot_prices(manager, eur_per_mwh):
    start = midnight(DAY).timestamp()
    data = [
        {
            "start_timestamp": int(start + 3600 * i) * 1000,
            "end_timestamp": int(start + 3600 * (i + 1)) * 1000,
            "marketprice": price,
        }
        for i, price in enumerate(eur_per_mwh)
    ]
    return manager.upload("/Boersenpreise", json.dumps({"data": data}).encode())["preisreiheUuid"]


def test_fees_vat_dated_reductions_and_the_saving(manager, path):
    tariff = {
        "verbrauch": {"euroProKwh": "0.1111", "umsatzsteuerProzent": 20, "lieferantEuroProKwh": "0.20"},
        "erzeugung": {"euroProKwh": "0.08", "lieferantEuroProKwh": "0.05"},
        "grundgebuehrEuroProMonat": "3",
        "gebuehrEuroProKwh": "0.005",
        "netzentgeltReduktionen": [
            {"gueltigAb": "2026-06-02", "euroProKwh": "0.05"},
            {"gueltigAb": "2025-01-01", "euroProKwh": "0.02"},
        ],
    }
    buyer, seller = manager.post(path, {"tarif": tariff})["mitglieder"]
    assert lines(buyer) == [
        ("EIGENDECKUNG", "192.000", "0.1111", "21.33"),
        ("GRUNDGEBUEHR", "0.067", "3", "0.20"),
        ("GEBUEHR", "192.000", "0.005", "0.96"),
        ("UMSATZSTEUER", "22.49", "0.2", "4.50"),
    ]
    assert (buyer["summeEuro"], buyer["netzentgeltErsparnisEuro"], buyer["ersparnisEuro"]) == (
        "26.99",
        "6.72",
        "18.13",
    )
    assert (lines(seller)[0], seller["summeEuro"], seller["ersparnisEuro"]) == (
        ("LIEFERUNG", "192.000", "-0.08", "-15.36"),
        "-13.97",
        "4.37",
    )


def test_time_of_day_prices_follow_the_local_clock(manager, path):
    windows = [
        {"von": "00:00", "bis": "02:00", "wochentage": [1], "euroProKwh": "0.01"},
        {"von": "22:00", "bis": "06:00", "euroProKwh": "0.05"},
    ]
    [buyer, _] = manager.post(
        path, {"tarif": FLAT | {"verbrauch": {"euroProKwh": "0.10", "zeitfenster": windows}}}
    )["mitglieder"]
    assert [line[1:3] for line in lines(buyer)] == [
        ("8.000", "0.01"),
        ("56.000", "0.05"),
        ("128.000", "0.10"),
    ]


def test_a_spot_linked_price_with_a_floor_and_with_a_gap(manager, path):
    price = {
        "euroProKwh": "0.02",
        "preisreiheUuid": spot_prices(manager, [-100] * 12 + [100] * 12),
        "mindestensEuroProKwh": 0,
    }
    tariff = FLAT | {"verbrauch": price}
    assert lines(manager.post(path, {"tarif": tariff, "bis": DAY})["mitglieder"][0]) == [
        ("EIGENDECKUNG", "96.000", "0.060000", "5.76")
    ]
    refused(manager.send("POST", path, json={"tarif": tariff}), 400, "no price for 2026-06-02T00:00:00+02:00")
    refused(
        manager.send("POST", path, json={"tarif": FLAT | {"verbrauch": {"euroProKwh": 11}}}),
        400,
        "cents",
        "0.11",
    )


def test_what_is_printed_multiplies_and_adds_up(manager):
    rng = np.random.default_rng(3)
    upload(
        manager,
        DAY,
        {n: rng.uniform(0, 1, 96).round(6) for n in range(1, 7)},
        {n: rng.uniform(0, 3, 96).round(6) for n in (8, 9)},
    )
    path = community(manager, *(taking_part(n, mitgliedId=str(n % 4)) for n in (1, 2, 3, 4, 5, 6, 8, 9)))
    price = {
        "euroProKwh": "0.01234",
        "preisreiheUuid": spot_prices(manager, rng.uniform(-50, 200, 24).round(2)),
        "umsatzsteuerProzent": 13,
    }
    billing = manager.post(
        f"{path}/Abrechnungen",
        {"tarif": {"verbrauch": price, "erzeugung": price, "gebuehrEuroProKwh": "0.0075"}},
    )
    for statement in billing["mitglieder"]:
        for _, amount, rate, euro in lines(statement):
            assert (Decimal(amount) * Decimal(rate)).quantize(Decimal("0.01"), ROUND_HALF_UP) == Decimal(euro)
        assert sum(Decimal(line[3]) for line in lines(statement)) == Decimal(statement["summeEuro"])
    energy = [
        Decimal(own[3])
        for s in billing["mitglieder"]
        for own in lines(s)
        if own[0] in ("EIGENDECKUNG", "LIEFERUNG")
    ]
    assert (len(energy), abs(sum(energy)) <= Decimal("0.04")) == (8, True)
    assert sum(Decimal(s["summeEuro"]) for s in billing["mitglieder"]) == Decimal(billing["summeEuro"])


def test_a_final_statement_never_changes_and_a_correction_shows_the_difference(world, manager):
    upload(manager, DAY, {}, {9: [2] * 96})
    manager.upload("/Lastgaenge", record(1, DAY, [1] * 96, "L3"))
    home = community(manager, 1, 9, tarif=FLAT)
    path = f"{home}/Abrechnungen"
    manager.post(path, {})
    one = f"{path}/{manager.post(path, {})['abrechnungUuid']}"
    refused(manager.send("POST", f"{one}/Abschluss"), 409, "96 provisional", "trotzLuecken")
    final = manager.post(f"{one}/Abschluss", {"trotzLuecken": True})

    manager.upload("/Lastgaenge", record(1, DAY, [0.5] * 96))
    correction = manager.post(path, {})
    assert correction["korrigiertAbrechnungUuid"] == final["abrechnungUuid"]
    figures = [
        (s["summeEuro"], s["bereitsAbgerechnetEuro"], s["differenzEuro"]) for s in correction["mitglieder"]
    ]
    assert figures == [("4.80", "9.60", "-4.80"), ("-3.84", "-7.68", "3.84")]
    manager.call("POST", f"{path}/{correction['abrechnungUuid']}/Abschluss")
    manager.post(f"{home}/Teilnahmen", taking_part(1, mitgliedId="2"))
    assert {s["mitgliedId"]: s["differenzEuro"] for s in manager.post(path, {})["mitglieder"]} == {
        "1": "-4.80",
        "2": "4.80",
        "9": "0.00",
    }

    assert manager.get(one) == final
    assert [own["status"] for own in manager.get(path)] == ["ENDGUELTIG", "ENDGUELTIG", "ENTWURF"]
    refused(manager.send("POST", path, json={"von": "2026-05-01"}), 409, "already have final")
    for method, url in (("POST", f"{one}/Abschluss"), ("DELETE", one), ("DELETE", home)):
        refused(manager.send(method, url), 409, "inal")
    with pytest.raises(sa.exc.IntegrityError, match="append-only"), world.database.write() as tx:
        tx.change(sa.text("UPDATE billings SET status = 'DRAFT'"))


def test_a_stale_draft_stays_a_draft_and_the_next_one_begins_after_the_final_days(manager, path):
    stale = manager.post(path, {"bis": DAY})
    upload(manager, DAY, {1: [0.5]})
    refused(manager.send("POST", f"{path}/{stale['abrechnungUuid']}/Abschluss"), 409, "have changed")
    manager.call("POST", f"{path}/{manager.post(path, {'bis': DAY})['abrechnungUuid']}/Abschluss")
    assert manager.post(path, {})["von"] == "2026-06-02"


def test_an_overlapping_draft_cannot_become_final_too(manager, path):
    both, first = manager.post(path, {}), manager.post(path, {"bis": DAY})
    manager.call("POST", f"{path}/{first['abrechnungUuid']}/Abschluss")
    refused(manager.send("POST", f"{path}/{both['abrechnungUuid']}/Abschluss"), 409, "already have final")


def test_names_stay_text_in_the_page_and_the_sheets(manager, path):
    name = "=HYPERLINK(<script>alert(1)</script>)"
    manager.post(path.replace("Abrechnungen", "Mitglieder"), {"mitgliedId": "1", "name": name})
    one = f"{path}/{manager.post(path, {})['abrechnungUuid']}"
    page, sheet, book = (
        manager.send("GET", one, params={"format": f, "mitgliedId": "1"}) for f in ("html", "csv", "xlsx")
    )
    assert ("<script>" in page.text, "&lt;script&gt;" in page.text, "19,20" in page.text) == (
        False,
        True,
        True,
    )
    assert page.headers["content-security-policy"].startswith("default-src 'none'")
    assert sheet.text.splitlines()[1].startswith(f"2026-06-01;2026-06-02;ENTWURF;1;'{name};EIGENDECKUNG;")
    [_, row] = workbook(book.content)["Positionen"].rows
    assert (row[4].value, row[4].data_type, row[-1].value) == (name, "s", 19.2)

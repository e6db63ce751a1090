"""The communities' rows of the table of every route against every role."""

from app.community.schemas.allocation import EXAMPLE
from app.pricing.schemas import common as peers
from tests.community.billing import issue
from tests.community.files import community, point, record, sample, taking_part, upload
from tests.community.test_documents import village
from tests.community.test_statements import FLAT, spot_prices

MANAGERS = {"manager", "vnb", "neighbour", "other vnb"}
ACCOUNTS = MANAGERS | {"bidder", "rival"}


def rows(manager, expect):
    """And the secrets that only the manager may see."""
    upload(manager, "2026-06-01", {1: [1] * 96}, {9: [2] * 96})
    path = community(manager, 1, 9, tarif=FLAT, name="Secret garden")
    own, spare = path.split("/")[-1], community(manager, name="Spare").split("/")[-1]
    billing, draft = (
        manager.post(f"{path}/Abrechnungen", {"von": day, "bis": day})["abrechnungUuid"]
        for day in ("2026-06-01", "2026-06-02")
    )
    done, waiting = (
        manager.send("POST", f"{path}/Laeufe", json={}, headers={"Prefer": "respond-async"}).json()[
            "auftragUuid"
        ]
        for _ in range(2)
    )
    prices = spot_prices(manager, [1] * 24)

    held, unwanted = (manager.upload("/Dateien", record(3, "2026-06-01", [1]))["dateiUuid"] for _ in range(2))
    manager.upload("/Gemeinschaften/Import", sample("eda-2022-autumn.xlsx"), gemeinschaftUuid=spare)
    audit = manager.get(f"/Gemeinschaften/{spare}/Pruefungen")[0]["pruefungUuid"]

    invoiced = village(manager, first_point=20)
    [document, *_] = issue(manager, invoiced, von="2026-06-01", bis="2026-06-01")[1]
    issued = [invoiced.split("/")[-1], document["abrechnungUuid"]]
    sheet = {"files": {"datei": b"Name;Anschrift\nHaus 5;Weg 5\n"}}

    def with_prices(party):
        return {
            "json": {
                "name": party.id,
                "typ": "GEA",
                "verteilung": "STATISCH",
                "tarif": FLAT | {"verbrauch": {"preisreiheUuid": prices}},
            }
        }

    mine, my_job = expect("manager", hidden_from=MANAGERS), expect("manager", hidden_from=ACCOUNTS)
    values, report = (
        {"files": {"datei": record(2, "2026-06-01", [1])}},
        {"files": {"datei": sample("eda-2022-autumn.xlsx")}},
    )
    price_file = {"files": {"datei": b"Zeit;EUR/MWh\n01.06.2026 00:00;1\n01.06.2026 01:00;2\n"}}
    one, statement = (
        "/Gemeinschaften/{gemeinschaftUuid}",
        "/Gemeinschaften/{gemeinschaftUuid}/Abrechnungen/{abrechnungUuid}",
    )
    stored = {
        "gemeinschaftUuid": own,
        "von": "2026-06-01",
        "bezugspreisEuroProKwh": 0.2,
        "einspeisepreisEuroProKwh": 0.1,
    }
    placed = [{"teilnehmerId": id_, "breitengrad": 47, "laengengrad": 15} for id_ in "19"]
    table = [
        ("POST /Energiezuteilungen", (), {"json": EXAMPLE}, expect(ACCOUNTS)),
        ("GET /Energiezuteilungen/Vorlage", (), {}, expect(ACCOUNTS)),
        ("POST /Zuteilungspruefungen", (), report, expect(ACCOUNTS)),
        ("POST /Lastgaenge/Vorschau", (), values, expect(ACCOUNTS)),
        ("POST /Lastgaenge", (), values, expect(MANAGERS)),
        ("GET /Lastgaenge", (), {"params": {"zaehlpunktId": point(1)}}, mine),
        ("GET /Zaehlpunkte", (), {}, expect(MANAGERS)),
        ("PATCH /Zaehlpunkte/{zaehlpunktId}", [point(1)], {"json": {"netzbetreiberId": "Secret grid"}}, mine),
        ("POST /Boersenpreise", (), price_file, expect(MANAGERS)),
        ("GET /Boersenpreise", (), {}, expect(MANAGERS)),
        ("POST /Dateien", (), values, expect(MANAGERS)),
        ("POST /Dateien/{dateiUuid}/Vorschau", [held], {"json": {}}, mine),
        ("POST /Dateien/{dateiUuid}/Uebernahme", [held], {"json": {}}, mine),
        ("DELETE /Dateien/{dateiUuid}", [unwanted], {}, mine),
        ("POST /Gemeinschaften", (), with_prices, mine),
        (f"GET {one}/Pruefungen", [spare], {}, mine),
        (f"GET {one}/Pruefungen/{{pruefungUuid}}", [spare, audit], {}, mine),
        ("POST /Gemeinschaften/Import", (), report | {"data": {"gemeinschaftUuid": spare}}, mine),
        ("GET /Gemeinschaften", (), {}, expect(MANAGERS)),
        (f"GET {one}", [own], {}, mine),
        (f"PATCH {one}", [own], {"json": {"typ": "BEG"}}, mine),
        (f"DELETE {one}", [spare], {}, mine),
        (f"POST {one}/Mitglieder", [own], {"json": {"mitgliedId": "1", "name": "Secret name"}}, mine),
        (
            f"POST {one}/Teilnahmen",
            [own],
            {"json": taking_part(1, "2027-01-01", teilnahmefaktorProzent=5)},
            mine,
        ),
        (
            f"DELETE {one}/Teilnahmen",
            [own],
            {"params": {"zaehlpunktId": point(1), "gueltigAb": "2028-01-01"}},
            mine,
        ),
        (f"POST {one}/Laeufe", [own], {"json": {}}, mine),
        (f"POST {one}/Uebersichten", [own], {"json": {}}, mine),
        (f"POST {one}/Luecken", [own], {"json": {}}, mine),
        (f"POST {one}/Lieferungen", [own], {"json": {}}, mine),
        (f"POST {one}/Vergleiche", [own], {"json": {"varianten": [{}]}}, mine),
        (f"POST {one}/Vorschlaege", [own], {"json": {"von": "2026-06-01"}}, mine),
        (f"POST {one}/Abrechnungen", [own], {"json": {"von": "2026-07-01", "bis": "2026-07-01"}}, mine),
        (f"GET {one}/Abrechnungen", [own], {}, mine),
        (f"GET {statement}", [own, billing], {}, mine),
        (f"POST {statement}/Abschluss", [own, billing], {}, mine),
        (f"DELETE {statement}", [own, draft], {}, mine),
        (f"POST {one}/Mitglieder/Vorschau", [own], sheet, mine),
        (f"POST {one}/Mitglieder/Import", [own], sheet, mine),
        (f"GET {one}/Belege", issued[:1], {}, mine),
        (f"GET {one}/Belege/{{belegUuid}}", [issued[0], document["belegUuid"]], {}, mine),
        (f"POST {one}/Zahlungen", issued[:1], {"json": {"abrechnungUuid": issued[1]}}, mine),
        (f"GET {statement}/Lastschriften", issued, {}, mine),
        (f"GET {statement}/Ueberweisungen", issued, {}, mine),
        (f"GET {statement}/Buchungen", issued, {}, mine),
        (f"POST {statement}/Versand", issued, {}, mine),
        ("POST /P2pPreise", (), {"json": stored}, my_job),
        ("POST /P2pHandel", (), {"json": stored}, my_job),
        (
            "POST /P2pPreise",
            (),
            {"json": peers.EXAMPLE | {"bezugspreisEuroProKwh": {"preisreiheUuid": prices}}},
            my_job,
        ),
        ("POST /RegionaleZuordnungen", (), {"json": stored | {"teilnehmer": placed}}, my_job),
        ("GET /Auftraege", (), {}, expect(ACCOUNTS)),
        ("GET /Auftraege/{auftragUuid}", [waiting], {}, my_job),
        ("GET /Auftraege/{auftragUuid}/Ergebnis", [done], {}, my_job | {"manager": 409}),
        ("DELETE /Auftraege/{auftragUuid}", [waiting], {}, my_job),
    ]
    return table, ["Secret garden", "Secret grid", "Secret name", own, billing, prices, waiting, audit]

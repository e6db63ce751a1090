"""Invoices and credit notes, the bank's files, payments and mail."""

import random
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from importlib.resources import files

import pytest
import xmlschema

from app.demo.client import Party, connect
from app.demo.server import Server
from tests.community.billing import (
    ISSUER,
    bookings,
    draft,
    iban,
    issue,
    mandate,
    payment_codes,
    payments,
    person,
    text_of,
    unzipped,
)
from tests.community.files import community, taking_part, upload
from tests.community.test_jobs import LATER, job_of, until
from tests.links.peers import Mailbox, use_settings
from tests.world import refused

DAY = "2026-06-01"
TARIFF = {
    "verbrauch": {"euroProKwh": "0.10", "umsatzsteuerProzent": 20, "lieferantEuroProKwh": "0.2"},
    "erzeugung": {"euroProKwh": "0.08", "lieferantEuroProKwh": "0.05"},
}
ODD_NAME = "=Jörg <b>&amp; Ольга Σοφία"


def village(manager, days=1, first_point=1):
    """Member 1 has a mandate, member 2 draws and delivers and has no IBAN, and member 9 is a farmer."""
    a, b, c, d = range(first_point, first_point + 4)
    ones, twos = [1] * 96 * days, [2] * 96 * days
    upload(manager, DAY, {a: ones, b: twos}, {c: ones, d: twos})
    parts = [taking_part(number, mitgliedId=id_) for number, id_ in {a: "1", b: "2", c: "2", d: "9"}.items()]
    path = community(manager, *parts, tarif=TARIFF, rechnungssteller=ISSUER)
    for member in (
        person(1, name=ODD_NAME, email="eins@example.org", mitgliedsnummer="0017", **mandate(1)),
        person(2, umsatzsteuerErzeugung={"art": "PRIVAT"}),
        person(9, iban=iban(9), umsatzsteuerErzeugung={"art": "LANDWIRT"}, steuernummer="12 345/6789"),
    ):
        manager.post(f"{path}/Mitglieder", member)
    return path


def test_the_documents_have_the_legal_fields_and_a_code_that_a_scanner_reads(manager):
    path = village(manager)
    billing, documents = issue(manager, path)
    assert [(own["belegnummer"], own["summeEuro"], own["zahlweg"]) for own in documents] == [
        ("R-2031-00001", "11.52", "LASTSCHRIFT"),
        ("R-2031-00002", "23.04", "OFFEN"),
        ("G-2031-00001", "-7.68", "OFFEN"),
        ("G-2031-00002", "-17.36", "UEBERWEISUNG"),
    ]
    handed = unzipped(manager, billing)
    both = ("EEG Sonnenhof", "Sonnenweg 1 8010 Graz", "ATU13585627", "Weg 1 8010 Graz", "Datum: 04.03.2031")
    expected = {
        "R-2031-00001": ("Rechnung", ODD_NAME, "96,000 kWh", "9,60 EUR", "20 % 1,92 EUR", "11,52 EUR", "M-1"),
        "G-2031-00001": ("Gutschrift", "Haus 2", "Privatperson", "15,36 EUR"),
        "G-2031-00002": (
            "Gutschrift",
            "12 345/6789",
            "Durchschnittssteuersatz 13 %",
            "2,00 EUR",
            "17,36 EUR",
        ),
    }
    for number, own in expected.items():
        text = text_of(handed[f"{number}.pdf"])
        assert [part for part in (number, "01.06.2026 bis 01.06.2026", *both, *own) if part not in text] == []
    [code] = payment_codes(handed["R-2031-00002.pdf"])
    assert code[:8] == ["BCD", "002", "1", "SCT", "", "EEG Sonnenhof", ISSUER["iban"], "EUR15.36"]
    assert code[-1] == "R-2031-00002, G-2031-00001"
    assert bookings(handed["buchungen.csv"])[0]["name"] == "'" + ODD_NAME
    assert b"<Nm>Joerg b +amp Ol'ga Sophia</Nm>" in handed["lastschriften.xml"]

    manager.post(f"{path}/Mitglieder", person(1, name="Anders"))
    first = manager.send("GET", f"{path}/Belege/{documents[0]['belegUuid']}", params={"format": "pdf"})
    assert first.content == handed["R-2031-00001.pdf"]


@pytest.mark.parametrize("seed", range(2))
def test_documents_bank_files_and_bookings_agree_to_the_cent(manager, seed):
    chance, ids = random.Random(seed), range(1, 7)

    def series(numbers):
        return {number: [round(chance.random() * size, 3) for _ in range(96)] for number, size in numbers}

    upload(manager, DAY, series((n, 1) for n in ids), series((n + 10, 0.1 * n * n) for n in ids))
    plants = [taking_part(n + 10, mitgliedId=str(n)) for n in ids]
    tariff = TARIFF | {"grundgebuehrEuroProMonat": "1.99", "gebuehrEuroProKwh": "0.0033"}
    path = community(manager, *ids, *plants, tarif=tariff, rechnungssteller=ISSUER)
    for n in ids:
        vat = {"art": chance.choice(["PRIVAT", "LANDWIRT", "REGELSATZ", "REVERSE_CHARGE"])}
        bank = mandate(n) if n in (1, 6) else chance.choice([mandate(n), {"iban": iban(n)}, {}])
        manager.post(f"{path}/Mitglieder", person(n, umsatzsteuerErzeugung=vat, steuernummer="1/2", **bank))
    billing, documents = issue(manager, path)
    handed, balances = unzipped(manager, billing), defaultdict(Decimal)
    for own in documents:
        balances[own["mitgliedId"]] += Decimal(own["summeEuro"])
        assert own["summeEuro"].lstrip("-").replace(".", ",") in text_of(handed[own["belegnummer"] + ".pdf"])
    assert balances == {
        own["mitgliedId"]: Decimal(own["summeEuro"]) for own in manager.get(billing)["mitglieder"]
    }

    debits, transfers = payments(handed["lastschriften.xml"]), payments(handed["ueberweisungen.xml"])
    for member_id, balance in balances.items():
        assert debits.get(iban(member_id), balance) == balance == -transfers.get(iban(member_id), -balance)
    by_way = defaultdict(Decimal)
    for row in bookings(handed["buchungen.csv"]):
        by_way[row["zahlweg"]] += Decimal(row["summeEuro"].replace(",", "."))
    assert (by_way["LASTSCHRIFT"], -by_way["UEBERWEISUNG"]) == (sum(debits.values()), sum(transfers.values()))
    assert sum(by_way.values()) == sum(balances.values())
    for name, schema in (("lastschriften", "pain.008.001.08"), ("ueberweisungen", "pain.001.001.09")):
        xmlschema.validate(handed[f"{name}.xml"].decode(), str(files("sepaxml") / f"schemas/{schema}.xsd"))


def test_a_correction_refers_to_its_document_and_bills_the_difference(manager):
    path = village(manager)
    issue(manager, path)
    upload(manager, DAY, {1: [0.5] * 96})
    billing, documents = issue(manager, path)
    lowered = documents[0]
    assert (lowered["belegnummer"], lowered["summeEuro"]) == ("R-2031-00003", "-5.76")
    assert (lowered["korrigiert"]["belegnummer"], lowered["zahlweg"]) == ("R-2031-00001", "UEBERWEISUNG")
    text = text_of(unzipped(manager, billing)["R-2031-00003.pdf"])
    assert "Differenz zu Ihren Gunsten: 5,76 EUR. Dieser Beleg berichtigt Beleg R-2031-00001" in text
    assert "R-2031-00002" not in [own["korrigiert"]["belegnummer"] for own in documents]


def test_what_is_missing_for_documents_is_named(manager):
    upload(manager, DAY, {1: [1] * 192}, {9: [2] * 192})
    path = community(manager, 1, 9, tarif=TARIFF)
    billing, documents = issue(manager, path, von=DAY, bis=DAY)
    assert (documents, "steuernummer" in manager.get(billing)["warnungen"][0]) == ([], True)
    refused(manager.send("GET", billing, params={"format": "zip"}), 409, "issuer")
    manager.call("PATCH", path, json={"rechnungssteller": ISSUER})
    later = draft(manager, path, von="2026-06-02", bis="2026-06-02")
    refused(manager.send("POST", f"{later}/Abschluss"), 409, "address")
    for member_id in "19":
        manager.post(f"{path}/Mitglieder", person(member_id))
    preview = manager.send("GET", later, params={"format": "pdf", "mitgliedId": "1"})
    assert "Rechnung (Entwurf)" in text_of(preview.content)
    assert manager.post(f"{later}/Abschluss", {})["anzahlBelege"] == 2


def test_payments_are_marked_and_each_mail_goes_once(world, manager):
    path = village(manager)
    billing, documents = issue(manager, path)
    debited = {"abrechnungUuid": documents[0]["abrechnungUuid"], "zahlweg": "LASTSCHRIFT"}
    assert manager.post(f"{path}/Zahlungen", debited) == {
        "geaendert": 1,
        "offeneBelege": 3,
        "offenEuro": "-2.00",
    }
    assert manager.get(f"{path}/Belege", offen=True) == documents[1:]
    returned = {"belegUuids": [documents[0]["belegUuid"]], "bezahlt": False}
    assert manager.post(f"{path}/Zahlungen", returned)["offeneBelege"] == 4

    refused(manager.send("POST", f"{billing}/Versand"), 409, "SMTP")
    with Mailbox() as mailbox:
        sender = use_settings(world, smtp_url=mailbox.url, mail_from="markt@example.org")
        assert manager.post(f"{billing}/Versand", {}) == {
            "neu": 1,
            "schonVersandt": 0,
            "ohneEmail": ["2", "9"],
        }
        manager.post(f"{path}/Mitglieder", {"mitgliedId": "2", "email": "zwei@example.org"})
        assert manager.post(f"{billing}/Versand", {}) == {"neu": 1, "schonVersandt": 1, "ohneEmail": ["9"]}
        sender.catch_up()
        assert manager.post(f"{billing}/Versand", {})["neu"] == 0
        sender.catch_up()
    handed = unzipped(manager, billing)
    arrived = {mail["To"]: [own.get_content() for own in mail.iter_attachments()] for mail in mailbox.mails}
    assert len(mailbox.mails) == 2
    assert arrived == {
        "eins@example.org": [handed["R-2031-00001.pdf"]],
        "zwei@example.org": [handed["R-2031-00002.pdf"], handed["G-2031-00001.pdf"]],
    }


def test_races_and_a_kill_leave_no_gap_and_no_double(tmp_path, database_url):
    with Server(tmp_path, database_url=database_url) as first, connect(first.url) as http:
        manager = Party(http, first.operator_token).invite("GEMEINSCHAFT")
        path = village(manager, days=4)
        drafts = [draft(manager, path, von=f"2026-06-0{day}", bis=f"2026-06-0{day}") for day in range(1, 5)]
        with ThreadPoolExecutor(6) as pool:
            answers = pool.map(
                lambda own: manager.send("POST", f"{own}/Abschluss").status_code, drafts[:3] * 2
            )
            assert sorted(answers) == [200] * 3 + [409] * 3
        job = job_of(manager.send("POST", f"{drafts[3]}/Abschluss", headers=LATER))
        until(manager, job, "LAEUFT", "ABGESCHLOSSEN")
        time.sleep(0.2)
        first.popen.kill()
        with Server(tmp_path, database_url=database_url) as second:
            http.base_url = second.url
            until(manager, job, "ABGESCHLOSSEN")
            documents = manager.get(f"{path}/Belege")
            last = manager.send(
                "GET", f"{path}/Belege/{documents[-1]['belegUuid']}", params={"format": "pdf"}
            )
    numbers = sorted((own["belegnummer"][0], int(own["belegnummer"][-5:])) for own in documents)
    assert numbers == [(kind, number) for kind in "GR" for number in range(1, 9)]
    assert documents[-1]["belegnummer"] in text_of(last.content)

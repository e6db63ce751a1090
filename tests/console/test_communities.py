"""The community manager's pages: the main path in Chromium, and the rest over HTTP."""

import html
import re
from datetime import timedelta
from urllib.parse import parse_qsl
from uuid import uuid4

import numpy as np
import pytest
from playwright.sync_api import expect

from app.community.services import comparisons, files, meters, scope
from tests.community.files import community, point, record, sample, taking_part, upload
from tests.console.browsing import MARKUP, Visitor, fault_of

HOME = "/console/communities"
TABS = ("", "/gaps", "/audit", "/keys", "/prices", "/sales", "/statements")


@pytest.fixture
def manager(world):
    return world.operator.invite("GEMEINSCHAFT")


@pytest.fixture
def visitor(world, manager):
    with Visitor(world, manager) as own:
        own.follow_redirects = True
        yield own


@pytest.fixture
def stored(manager):
    """Two days across a month's end, with static keys, a gap and provisional values. Its two paths."""
    upload(
        manager,
        "2026-05-31",
        {1: [1] * 192, 2: [3] * 100 + [None] * 4 + [3] * 80},
        {8: [1] * 192, 9: [3, 0] * 96},
    )
    manager.upload("/Lastgaenge", record(2, "2026-05-31", [None] * 184 + [3] * 8, "L3"))
    consumers = taking_part(1, anteilProzent=60), taking_part(2, anteilProzent=40)
    members = [{"mitgliedId": id_, "name": MARKUP} for id_ in "19"]
    path = community(manager, *consumers, 8, 9, name=MARKUP, verteilung="STATISCH", mitglieder=members)
    return path, f"{HOME}/{path.split('/')[-1]}"


def text(markup):
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", markup)).split())


def table(response, label):
    [body] = re.findall(
        f'role="region" aria-label="{label}".*?<tbody>(.*?)</tbody>', response.text, re.DOTALL
    )
    return [list(map(text, re.findall("<td.*?</td>", row, re.DOTALL))) for row in body.split("<tr")[1:]]


def numbers(rows, first=1, last=None):
    cells = [[re.sub("[^0-9.−]", "", cell).replace("−", "-") for cell in row[first:last]] for row in rows]
    return np.array([[float(cell or 0) for cell in row] for row in cells])


def faults(response):
    return {
        name: text(cause)
        for name, cause in re.findall(r'id="(\w+)-note" class="fault">(.*?)</small>', response.text)
    }


def drop(visitor, content, **fields):
    return visitor.submit(HOME, files={"file": ("file", content)}, **fields)


def confirm(visitor, preview, **more):
    return visitor.submit(str(preview.url), confirm="", **dict(parse_qsl(preview.url.query.decode())) | more)


def test_from_a_dropped_report_to_final_statements_on_a_german_phone(manager, tab):
    page = tab(manager, language="de-AT", phone=True)
    main = page.locator("main")

    def go(name, role="link"):
        with page.expect_navigation():
            main.get_by_role(role, name=name).first.click()
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth"), page.url

    report = {"name": "report.xlsx", "mimeType": "text/plain", "buffer": sample("eda-2026-seven-wrong.xlsx")}
    page.set_input_files("#file", report)
    go("Vorschau anzeigen", "button")
    expect(main).to_contain_text("Erkannt: EDA-Report")
    expect(main).to_contain_text("In 7 von")
    page.fill("#name", MARKUP)
    page.select_option("#typ", "EEG_LOKAL")
    go("Import bestätigen", "button")
    expect(main).to_contain_text(f"Eine neue Gemeinschaft entsteht: {MARKUP} (lokale EEG)")
    assert manager.get("/Gemeinschaften") == manager.get("/Zaehlpunkte") == []
    go("Import bestätigen", "button")
    expect(page.locator("h1")).to_have_text(f"{MARKUP}: Energie")
    expect(page.get_by_role("img", name="Je Tag").locator("rect").first).to_be_visible()
    for name, words in {
        "Prüfung": "In 7 von",
        "Verteilung": "Statisch, Vorschlag",
        "Preise": "Mittelpreis",
    }.items():
        go(name)
        expect(main).to_contain_text(words)

    go("Abrechnungen")
    page.fill("#buy", "11,5")
    page.fill("#sell", "neun")
    go("Entwurf erstellen", "button")
    assert (fault_of(page, "sell"), page.input_value("#buy")) == (
        "Bitte eine Zahl eingeben, etwa 12,5.",
        "11,5",
    )
    page.fill("#sell", "9")
    go("Entwurf erstellen", "button")
    go("Abschließen", "button")
    [own] = manager.get("/Gemeinschaften")
    path = f"/Gemeinschaften/{own['gemeinschaftUuid']}/Abrechnungen"
    billing = manager.get(f"{path}/{manager.get(path)[0]['abrechnungUuid']}")
    assert (billing["status"], billing["tarif"]["verbrauch"]["euroProKwh"]) == ("ENDGUELTIG", "0.115")
    expect(main).to_contain_text(f"{billing['summeEuro'].replace('.', ',')} EUR")
    go("Druckansicht")
    expect(page.locator("section")).to_have_count(len(billing["mitglieder"]))


def test_the_pages_figures_are_the_apis(manager, visitor, stored):
    path, url = stored
    pages = {own: visitor.get(url + own) for own in TABS}
    assert all(page.status_code == 200 and "<img" not in page.text for page in pages.values())
    run, by_day = (manager.post(f"{path}/Laeufe", {"aufloesung": own}) for own in ("MONAT", "TAG"))
    overview = manager.post(f"{path}/Uebersichten", {})
    assert overview["jeTag"] == by_day["gesamt"]["verlauf"] | {"tage": ["2026-05-31", "2026-06-01"]}
    names = [f"{own}Kwh" for own in ("verbrauch", "eigendeckung", "restnetzbezug", "erzeugung", "lieferung")]
    members = np.array([[member[name] for name in names] for member in run["mitglieder"]])
    months = np.array([run["gesamt"]["verlauf"][name] for name in names]).T
    assert numbers(table(pages[""], "Members"), 1, 6) == pytest.approx(members, abs=0.051)
    assert numbers(table(pages[""], "Months"), 1, 6) == pytest.approx(months, abs=0.051)
    june = visitor.get(url, params={"from": "01.06.2026"})
    assert table(june, "Months") == table(pages[""], "Months")[1:]

    assert table(pages["/gaps"], "Metering points") == [
        ["2", "4", "8", "2026-06-01 01:00–2026-06-02 00:00", point(2), "consumption"]
    ]
    gaps = manager.post(f"{path}/Luecken", {})
    assert (gaps["erwartet"], gaps["fehlend"], gaps["vorlaeufig"]) == (768, [0, 4], [0, 8])

    variants = manager.post(f"{path}/Vergleiche", {"varianten": [{"verteilung": "DYNAMISCH"}, {}]})[
        "varianten"
    ]
    best = manager.post(f"{path}/Vorschlaege", {})
    covers = [
        [own["mitglieder"][i]["eigendeckungKwh"] for own in (*variants, best["varianten"][1])] for i in (0, 1)
    ]
    keys = [[own["anteilProzent"]] for own in best["teilnahmen"]]
    shown = numbers(table(pages["/keys"], "Own cover by member, kWh"))
    assert shown == pytest.approx(np.hstack([covers, keys]), abs=0.051)

    prices = {"bezugspreisEuroProKwh": 0.305, "einspeisepreisEuroProKwh": 0.07}
    priced = manager.post("/P2pPreise", prices | {"gemeinschaftUuid": run["gemeinschaftUuid"]})
    page = visitor.get(url + "/prices", params={"retail": "30,5", "export": "7"})
    bills = [[float(bill["rechnungEuro"]) for bill in own["teilnehmer"]] for own in priced["vergleich"]]
    assert numbers(table(page, "Each member&#39;s bill, EUR"), 2).T.tolist() == bills

    # Member 1 gets 1 of 4 kWh, a quarter of it from 8, and in the next quarter hour 0.6 of 8's only kWh.
    sales = table(pages["/sales"], "Who sold to whom")
    assert sales[2] == [MARKUP, "153.6", "72.0", "81.6"]
    assert numbers(sales)[0, 1:] == pytest.approx(members[[3, 2], 4], abs=0.051)
    assert f"From {MARKUP}" in text(pages["/sales"].text)


def test_a_wrong_period_or_price_is_named_and_times_are_the_communitys(manager, visitor, stored):
    page = visitor.get(
        stored[1] + "/prices", params={"from": "2026-06-02", "to": "2026-06-01", "retail": "300"}
    )
    assert faults(page) == {"to": "Must not be before the first day.", "retail": "Must be at most 200."}
    path = community(manager, taking_part(2, teilnahmefaktorProzent=0), zeitzone="America/New_York")
    page = visitor.get(
        f"{HOME}/{path.split('/')[-1]}/gaps", params={"from": "2026-05-31", "to": "2026-05-31"}
    )
    assert table(page, "Metering points")[0][3] == "2026-05-31 19:00–20:00"


def test_another_manager_finds_nothing(world, manager, visitor, stored):
    draft = visitor.submit(stored[1] + "/statements", buy="1", sell="1").url.path
    held = drop(visitor, record(1, "2026-07-01", [1])).url.path
    job = manager.send("POST", f"{stored[0]}/Abrechnungen", json={}, headers={"Prefer": "respond-async"})
    job = f"{HOME}/jobs/{job.json()['auftragUuid']}"
    with Visitor(world, world.vnb()) as other:
        answers = [
            other.get(url)
            for url in (*(stored[1] + own for own in TABS), draft, f"{draft}?format=html", held, job)
        ]
        answers += [other.submit(url, confirm="") for url in (stored[1] + "/statements", draft, held, job)]
        answers += [other.submit(url, discard="") for url in (draft, held)]
    assert {answer.status_code for answer in answers} == {404}


def test_an_ambiguous_meter_file_gets_its_hints_and_makes_a_community(manager, visitor):
    assert faults(drop(visitor, b"")) == {"file": "Choose a file that is not empty."}
    preview = drop(visitor, b"Beginn;kWh\n01/02/2026 00:00;1,5\n01/02/2026 00:15;2\n")
    url, hints = preview.url.path, {"datumsfolge": "TAG_MONAT"}
    assert list(faults(preview)) == ["datumsfolge"]
    assert list(faults(visitor.submit(url, **hints))) == ["zaehlpunktId", "richtung"]
    hints |= {"zaehlpunktId": "Dach", "richtung": "ERZEUGUNG", "name": "Hof"}
    assert list(faults(visitor.submit(url, **hints, zeitzone="Mars"))) == ["zeitzone"]
    assert faults(visitor.submit(url, **hints)) == {"typ": "Is required for a new community."}
    preview, token = visitor.submit(url, **hints, typ="GEA"), visitor.token()
    first, twin = (confirm(visitor, preview, form_token=token) for _ in range(2))
    assert first.url == twin.url
    assert table(first, "Members")[0][:5] == ["Dach", "–", "–", "–", "3.5"]
    assert "already imported" in confirm(visitor, preview).text
    assert [own["typ"] for own in manager.get("/Gemeinschaften")] == ["GEA"]


@pytest.mark.parametrize(
    ("content", "words", "path"),
    [
        (sample("member-list.xml"), "member list", "/Gemeinschaften"),
        (sample("mscons-autumn.txt"), "meter values (MSCONS)", "/Zaehlpunkte"),
        (b"Zeit;EUR/MWh\n01.06.2026 00:00;1\n01.06.2026 01:00;2\n", "spot prices", "/Boersenpreise"),
    ],
    ids=["members", "meter", "prices"],
)
def test_a_preview_changes_no_row_and_its_confirmation_stores_the_file(
    world, manager, visitor, content, words, path
):
    preview = drop(visitor, content)
    before = world.contents()
    assert f"Recognised: {words}" in text(visitor.get(preview.url).text)
    assert (world.contents(), manager.get(path)) == (before, [])
    assert confirm(visitor, preview).status_code == 200
    assert manager.get(path)


def test_a_preview_counts_corrections_and_held_files_do_not_pile_up(world, manager, visitor, stored):
    preview = drop(
        visitor, record(1, "2026-06-01", [1] * 90 + [2] * 8), gemeinschaftUuid=stored[0].split("/")[-1]
    )
    assert "participations: 0. Values: 2 new, 6 corrected, 90 unchanged." in text(preview.text)
    for _ in range(files.MAX_HELD):
        newest = manager.upload("/Dateien", b"x")["dateiUuid"]
    assert visitor.get(preview.url).status_code == 404
    assert newest.replace("-", "") in str(world.contents()).replace("-", "")
    world.clock.time += files.KEPT_FOR + timedelta(seconds=1)
    world.worker.prune()
    assert newest.replace("-", "") not in str(world.contents()["held_files"]).replace("-", "")


def test_a_file_that_clashes_with_another_community_says_where(visitor, stored):
    refused = drop(visitor, record(1, "2026-06-01", [1]), name="Second", typ="BEG")
    assert refused.status_code == 409
    assert f"{point(1)} would be in" in text(refused.text)
    assert 'name="confirm"' not in refused.text


def test_long_work_shows_its_progress_and_then_its_result(world, manager, visitor, stored, monkeypatch):
    def waited(response):
        assert '<meta http-equiv="refresh"' in response.text
        world.run_jobs()
        return visitor.get(response.url)

    direct = table(visitor.get(stored[1] + "/keys"), "Keys")
    for module, name in (
        (comparisons, "DIRECT_VALUES"),
        (scope, "DIRECT_VALUES"),
        (meters, "DIRECT_FILE_BYTES"),
    ):
        monkeypatch.setattr(module, name, 0)
    assert table(waited(waited(visitor.get(stored[1] + "/keys"))), "Keys") == direct
    assert len(table(waited(visitor.submit(stored[1] + "/statements", buy="1", sell="1")), "Members")) == 4
    preview = waited(drop(visitor, b"Beginn;kWh\n13.02.2026 00:00;1,5\n13.02.2026 00:15;2\n"))
    assert list(faults(preview)) == ["zaehlpunktId", "richtung"]
    preview = waited(visitor.submit(str(preview.url), zaehlpunktId="Dach", richtung="ERZEUGUNG"))
    choices = {"zaehlpunktId": "Dach", "richtung": "ERZEUGUNG", "confirm": ""}
    assert "The file is imported" in waited(visitor.submit(str(preview.url), **choices)).text
    assert manager.get("/Lastgaenge", zaehlpunktId="Dach")["summeKwh"] == 3.5
    waiting = visitor.get(stored[1] + "/keys")
    visitor.submit(f"{HOME}/jobs/{waiting.url.params['job']}")
    assert "was cancelled" in visitor.get(waiting.url).text
    assert visitor.get(stored[1], params={"job": waiting.url.params["job"]}).status_code == 404


def test_the_tariff_form_keeps_what_it_has_no_field_for_and_gaps_need_a_tick(manager, visitor, stored):
    path, url = stored[0], stored[1] + "/statements"
    windows = [{"von": "10:00", "bis": "16:00", "euroProKwh": "0.05"}]
    manager.call("PATCH", path, json={"tarif": {"verbrauch": {"zeitfenster": windows}, "erzeugung": {}}})
    assert list(faults(visitor.submit(url, mechanism="MMR", export="5", buy_spot=str(uuid4())))) == ["retail"]
    draft = visitor.submit(url, buy="12", sell="8,25", buy_vat="20", monthly="1,5", reduction="3")
    tariff = manager.get(path)["tarif"]
    assert (tariff["verbrauch"]["zeitfenster"], tariff["erzeugung"]["euroProKwh"]) == (windows, "0.0825")
    assert 'value="8.25"' in visitor.get(url).text
    [own, *_] = manager.get(f"{path}/Abrechnungen/{draft.url.path.split('/')[-1]}")["mitglieder"]
    lines = table(visitor.get(draft.url, params={"member": "1"}), "Lines")
    assert [line[1] for line in lines] == [line["betragEuro"] for line in own["positionen"]]
    assert "or tick this" in visitor.submit(draft.url.path).text
    assert "The statements are final" in visitor.submit(draft.url.path, despite="on").text
    correction = visitor.submit(url, mechanism="MMR", retail="20", export="5", rest="on")
    assert table(correction, "Members")[0][2] == own["summeEuro"]
    assert manager.get(path)["tarif"]["mechanismus"]["restBeimLieferanten"]
    assert [row[1] for row in table(visitor.submit(correction.url.path, discard=""), "Statements")] == [
        "final"
    ]


def test_an_imports_audit_is_kept_once_and_an_empty_community_says_so(manager, visitor):
    for _ in range(2):
        made = manager.upload("/Gemeinschaften/Import", sample("eda-2026-seven-wrong.xlsx"))
    path, url = (f"{base}/{made['gemeinschaftUuid']}" for base in ("/Gemeinschaften", HOME))
    [kept] = manager.get(f"{path}/Pruefungen")
    assert manager.get(f"{path}/Pruefungen/{kept['pruefungUuid']}") == made["pruefung"]
    shown = numbers(table(visitor.get(f"{url}/audit"), "Deviations"), 5)[:, 0]
    assert shown.tolist() == [own["abweichungKwh"] for own in made["pruefung"]["abweichungen"]][:50]
    assert "No EDA report" in visitor.get(f"{url}/audit?from=2030-01-01").text
    manager.call("DELETE", path)
    empty = f"{HOME}/{community(manager).split('/')[-1]}"
    assert {visitor.get(empty + own).status_code for own in TABS} == {200}
    assert "no meter values yet" in visitor.get(empty).text

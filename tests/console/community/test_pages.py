"""A stored community's pages, over HTTP."""

from uuid import UUID

import numpy as np
import pytest

from app.community.services import comparisons, meters, scope
from tests.community.files import community, point, record, taking_part
from tests.console.browsing import MARKUP, Visitor
from tests.console.community.pages import HOME, TABS, drop, faults, numbers, table, text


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


def test_long_work_shows_its_progress_and_then_its_result(world, manager, visitor, stored, monkeypatch):
    def waited(response):
        assert "data-reload" in response.text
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
    assert list(faults(visitor.submit(url, mechanism="MMR", export="5", buy_spot=str(UUID(int=1))))) == [
        "retail"
    ]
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

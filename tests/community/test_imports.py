"""Series of small reports, as a community changes. Consumers use about 1 kWh, and the plant makes 1."""

import csv
import io
import itertools
from datetime import date, timedelta

import pytest

from tests.community.files import point, send_file
from tests.world import refused

PATH = "/Gemeinschaften/Import"
CONSUMER = (
    "Gesamtverbrauch lt. Messung",
    "Verbrauch lt. Messung entsprechend dem Teilnahmefaktor",
    "Anteil gemeinschaftliche Erzeugung",
    "Eigendeckung gemeinschaftliche Erzeugung",
)
PLANT = (
    "Gesamte gemeinschaftliche Erzeugung",
    "Erzeugung lt. Messung entsprechend dem Teilnahmefaktor",
    "Restüberschuss bei EG und je ZP",
)


def report(first_day, *days, plant=9, names=None, idle=()):
    """Each day maps its consumers to (factor, key); a key of None is the dynamic one."""
    numbers, first_day = sorted({number for day in days for number in day}), date.fromisoformat(first_day)
    columns = [(n, "CONSUMPTION", code) for n in numbers for code in CONSUMER] + [
        (plant, "GENERATION", code) for code in PLANT
    ]
    rows = [
        ["MeteringPointId", *(point(n) for n, _, _ in columns)],
        ["Name", *((names or {}).get(n, "") for n, _, _ in columns)],
        ["Energydirection", *(direction for _, direction, _ in columns)],
        ["MeterCode", *(f"{code} [KWH]" for _, _, code in columns)],
    ]
    for (offset, terms), step in itertools.product(enumerate(days), range(96)):
        day = first_day + timedelta(offset)
        used = {n: 0 if n in idle else 1 + (n * step) % 3 / 10 for n in terms}
        entering = {n: used[n] * factor / 100 for n, (factor, _) in terms.items()}
        shares = {
            n: entering[n] / sum(entering.values()) if key is None else key / 100
            for n, (_, key) in terms.items()
        }
        covers, factored = {n: min(shares[n], entering[n]) for n in terms}, day >= date(2024, 4, 8)
        values = [
            (used[n], entering[n] if factored else None, shares[n], covers[n]) if n in terms else [None] * 4
            for n in numbers
        ]
        values.append((1, 1 if factored else None, max(1 - sum(covers.values()), 0)))
        cells = ("" if value is None else f"{value:.6f}".replace(".", ",") for own in values for value in own)
        rows.append([f"{day:%d.%m.%Y} {step // 4:02}:{step % 4 * 15:02}", *cells])
    text = io.StringIO()
    csv.writer(text, delimiter=";").writerows(rows)
    return text.getvalue().encode()


def imported(manager, *reports, **form):
    for content in reports:
        answer = manager.upload(PATH, content, **form)
        assert answer["pruefung"]["abweichendeViertelstunden"] == 0
    return answer


def periods(community, number, *fields):
    own = (t for t in community["teilnahmen"] if t["zaehlpunktId"] == point(number))
    return [(t["gueltigAb"][5:], t.get("gueltigBis", "")[5:], *map(t.get, fields)) for t in own]


def test_factors_begin_on_8_april_2024(manager):
    content = report("2024-04-06", *[{1: (100, None), 2: (100, None)}] * 2, {1: (50, None), 2: (80, None)})
    assert periods(imported(manager, content)["gemeinschaft"], 1, "teilnahmefaktorProzent") == [
        ("04-06", "04-07", 100),
        ("04-08", "", 50),
    ]


def test_equal_parts_that_shrink_with_every_new_member(manager):
    content = report(
        "2026-06-01", *(dict.fromkeys(range(10, 10 + count), (100, 100 / count)) for count in range(2, 18))
    )
    assert len(periods(imported(manager, content)["gemeinschaft"], 10)) == 16


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))), ids=str)
def test_a_leaver_leaves_in_whatever_order_the_reports_come(manager, order):
    both, alone = {1: (100, 50), 2: (100, 50)}, {1: (100, 70)}
    reports = [report("2026-06-01", both), report("2026-06-02", both), report("2026-06-03", alone)]
    community = imported(manager, *(reports[i] for i in order))["gemeinschaft"]
    assert periods(community, 1, "anteilProzent") == [("06-01", "06-02", 50), ("06-03", "", 70)]
    assert periods(community, 2) == [("06-01", "06-02")]


def test_a_corrected_report_moves_a_start(manager):
    one, both = {1: (100, None)}, {1: (100, None), 2: (100, None)}
    community = imported(manager, report("2026-06-01", both, both), report("2026-06-01", one, both))[
        "gemeinschaft"
    ]
    assert periods(community, 2) == [("06-02", "")]


def test_a_new_name_is_a_new_member_and_a_growing_community_stays_one(manager):
    first = report("2026-06-01", {1: (100, None), 2: (100, None)}, names={1: "Anna", 2: "Anna"})
    second = report("2026-06-02", dict.fromkeys(range(1, 8), (100, None)), names={1: "Anna", 2: "Carla"})
    community = imported(manager, first, second, first, second)["gemeinschaft"]
    assert periods(community, 2, "mitgliedId") == [("06-01", "06-01", "Anna"), ("06-02", "", "Carla")]
    assert periods(community, 1, "mitgliedId") == [("06-01", "", "Anna")]


def test_two_communities_with_the_same_consumers_can_swap_factors(manager):
    def of(plant, day, first, second):
        return report(day, {1: (first, None), 2: (second, None), 3: (50, None)}, plant=plant, idle={3})

    imported(manager, of(8, "2026-06-01", 60, 40), of(9, "2026-06-01", 40, 60))
    assert "lowered" in imported(manager, of(8, "2026-06-02", 70, 30))["warnungen"][-1]
    imported(manager, of(9, "2026-06-02", 30, 70))
    stored = [manager.get(f"/Gemeinschaften/{c['gemeinschaftUuid']}") for c in manager.get("/Gemeinschaften")]
    factors = [[[own[2] for own in periods(c, n, "teilnahmefaktorProzent")] for n in (1, 2)] for c in stored]
    assert factors == [[[60, 70], [40, 30]], [[40, 30], [60, 70]]]
    refused(send_file(manager, PATH, of(9, "2026-06-02", 31, 70)), 409, "101 %")


def test_the_distribution_has_its_days(manager):
    dynamic, static = (
        report("2026-06-01", {1: (100, None), 2: (100, None)}),
        report("2026-06-02", {1: (100, 10), 2: (100, 20)}),
    )
    answer = imported(manager, dynamic, static)
    path = f"/Gemeinschaften/{answer['gemeinschaftUuid']}"
    assert answer["gemeinschaft"]["fruehereVerteilungen"] == [
        {"gueltigBis": "2026-06-01", "verteilung": "DYNAMISCH"}
    ]
    for change, covers in (
        ({}, [96, 28.8]),
        ({"verteilung": "DYNAMISCH", "verteilungAb": "2026-06-02"}, [96, 96]),
    ):
        manager.call("PATCH", path, json=change)
        assert (
            manager.post(f"{path}/Laeufe", {"aufloesung": "TAG"})["gesamt"]["verlauf"]["eigendeckungKwh"]
            == covers
        )

"""Each stated limit refuses by name on a server with capped memory, and lies above what users bring.

VFH_TEST_SOAK=1 adds the cases that take long to send or to accept.
"""

import time
import zipfile
from concurrent.futures import ThreadPoolExecutor, as_completed
from io import BytesIO

import pytest

from app.demo.client import Party
from benchmarks import eda, loads
from benchmarks.loads import JSON, closing_in, finished, meter_table
from tests.community.files import send_file
from tests.console.browsing import Visitor
from tests.proof.capped import capped
from tests.proof.depth import SOAK
from tests.world import Cell, grid, refused

MB = 1_000_000
long_form = pytest.mark.skipif(not SOAK, reason="runs in `make soak`")


@pytest.fixture(scope="module")
def operator(tmp_path_factory):
    with capped(tmp_path_factory.mktemp("limits"), waiting_polls="4", requests_per_second="50") as operator:
        yield operator


@pytest.fixture
def vnb(operator):
    """After each test the server still answers it."""
    vnb = operator.invite()
    yield vnb
    assert vnb.get("/Konto")


def post(party, path, content):
    return party.send("POST", path, content=content, headers=JSON)


def listed(item, count):
    return b"[" + (item + b",") * (count - 1) + item + b"]"


def as_pairs(content):
    return b'{"sensitivitaetsMatrizen":[{"knotenSensitivitaeten":%s}]}' % content


@pytest.mark.parametrize(
    ("path", "limit_mb"), [("/NetzzellenDaten", 4), ("/NetzengpassDaten", 64), ("/Lastgaenge", 50)]
)
@pytest.mark.parametrize("chunked", [False, True])
def test_a_body(vnb, path, limit_mb, chunked):
    chunks = [b" " * MB] * (int(limit_mb) + 1)
    refused(post(vnb, path, iter(chunks) if chunked else b"".join(chunks)), 413, f"{limit_mb} MB")


def test_a_file_and_a_strangers_body(vnb):
    refused(send_file(vnb, "/Lastgaenge", b"1" * 51 * MB), 413, "50 MB")
    refused(post(Party(vnb.http), "/NetzengpassDaten", b" " * MB), 401)


def test_the_consoles_forms(vnb):
    with Visitor(vnb, vnb) as user, Visitor(vnb) as stranger:
        for answer, limit in (
            (user.submit("/console/communities", files={"file": b"1" * 71 * MB}), "70 MB"),
            (user.post("/console/logout", content=iter([b"1" * MB] * 3)), "2 MB"),
            (stranger.submit("/console/login", files={"file": b"1" * MB}), "0.064 MB"),
        ):
            assert (answer.status_code, limit in answer.text) == (413, True)
        assert "50 MB" in user.submit("/console/communities", files={"file": b"1" * 51 * MB}).text


@pytest.mark.parametrize(
    ("item", "count", "status", "words"),
    [
        (b"[]", 21 * MB, 413, "1,500,000 lists and objects"),
        (b"{}", 21 * MB, 413, "1,500,000 lists and objects"),
        (b'"a"', 15 * MB, 413, "7,000,000 strings"),
        (b"0", 31 * MB, 413, "21,000,000 values"),
        (b"{}", 1_400_000, 400, "knotenSensitivitaeten[0].knotenId1"),
        pytest.param(b"1.5", 15 * MB, 400, "knotenSensitivitaeten[0]", marks=long_form),
    ],
)
def test_a_body_of_tiny_items(vnb, item, count, status, words):
    refused(post(vnb, "/NetzengpassDaten", as_pairs(listed(item, count))), status, words)


def test_an_object_of_many_fields(vnb):
    fields = b"{%s}" % b",".join(b'"%x":0' % i for i in range(MB if SOAK else 1000))
    for content in (fields, as_pairs(listed(fields, 1))):
        refused(post(vnb, "/NetzengpassDaten", content), 400, "fields; the limit is 100")


def test_nesting(vnb):
    refused(post(vnb, "/NetzengpassDaten", b"[" * MB), 400, "nested too deeply", "1,000")


def test_no_json_is_not_taken_for_an_empty_object(vnb):
    path = "/Dateien/" + vnb.upload("/Dateien", meter_table(1, 96))["dateiUuid"]
    refused(post(vnb, path + "/Uebernahme", b"{"), 400, "not valid JSON")


def test_a_matrix(vnb):
    cell, zeros = Cell(None, vnb, a=None), [[0] * 2001] * 2001
    dense = {"knotenIds": list(range(2001)), "realTeil": zeros, "imaginaerTeil": zeros}
    body = cell.body(grid() | {"sensitivitaetsMatrizen": [dense]}, closing_in(3600))
    refused(vnb.send("POST", "/NetzengpassDaten", json=body), 400, "2001 rows; the limit is 2000")


def test_a_small_congestion_that_asks_for_huge_matrices(vnb):
    """Each of 7 intervals names the diagonal of its own 2,000 nodes."""
    cell, data = Cell(None, vnb, a=None), grid(a={"a": 10}, **{f"n{i}": {f"n{i}": 1} for i in range(1999)})
    for node in data["spannungsbandverletzungen"][0]["knotenspannungen"]:
        node |= {"winkelGrad": 0, "wirkleistungWatt": 0, "blindleistungVar": 0}
    parts = [cell.body(data, closing_in(3600 + 1000 * i)) for i in range(7)]
    body = parts[0] | {name: [part[name][0] for part in parts] for name in data}
    refused(vnb.send("POST", "/NetzengpassDaten", json=body), 400, "25,000,000")


def unpacking_to(size_mb):
    content = BytesIO()
    with (
        zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book,
        book.open("xl/worksheets/sheet1.xml", "w") as sheet,
    ):
        sheet.writelines([b" " * MB] * size_mb)
    return content.getvalue()


def test_an_unpacked_workbook(vnb):
    refused(send_file(vnb, "/Lastgaenge", unpacking_to(401)), 400, "400,000,000 bytes")
    job = send_file(vnb, "/Lastgaenge", unpacking_to(151))
    assert job.status_code == 202
    vnb.send("DELETE", job.headers["Location"])


def test_series(vnb):
    member = {"teilnehmerId": "a", "verbrauchKwh": [0] * 175_681}
    refused(vnb.send("POST", "/P2pPreise", json={"teilnehmer": [member]}), 400, "175680")
    refused(send_file(vnb, "/Lastgaenge", meter_table(5001, 2)), 400, "5,000 series")
    table = meter_table(1, 8)
    refused(send_file(vnb, "/Lastgaenge", table + b"\n2032-01-01T00:00:00+00:00;1"), 400, "5 years")
    gaps = meter_table(200, 8) + b"\n2030-01-01T00:00:00+00:00" + b";1" * 200
    refused(send_file(vnb, "/Lastgaenge", gaps), 400, "20,000,000 quarter hours")


def test_a_period(vnb):
    [series] = vnb.upload("/Lastgaenge", meter_table(1, 96))["reihen"]
    query = {"zaehlpunktId": series["zaehlpunktId"], "von": "2000-01-01", "bis": "2199-12-31"}
    refused(vnb.send("GET", "/Lastgaenge", params=query), 400, "1830 days")


def test_held_files(vnb):
    paths = ["/Dateien/" + vnb.upload("/Dateien", b"1")["dateiUuid"] for _ in range(6)]
    assert [vnb.send("DELETE", path).status_code for path in paths] == [404] + [200] * 5


def test_queued_jobs(vnb):
    later, content = {"Prefer": "respond-async"}, meter_table(1, 4)
    answers = [send_file(vnb, "/Lastgaenge", content, later) for _ in range(20)]
    for job in vnb.get("/Auftraege"):
        vnb.send("DELETE", f"/Auftraege/{job['auftragUuid']}")
    assert [answer.status_code for answer in answers[:10]] == [202] * 10
    refused(max(answers, key=lambda answer: answer.status_code), 429, "10 unfinished jobs")


def test_failed_logins(vnb):
    """Guesses that come at once count too. A minute can end among them."""
    guesser = Party(vnb.http, ("nobody", "wrong"))
    with ThreadPoolExecutor(70) as pool:
        answers = list(pool.map(lambda _: guesser.send("GET", "/Konto"), range(70)))
    assert 30 <= sum(answer.status_code == 401 for answer in answers) <= 60
    refused(max(answers, key=lambda answer: answer.status_code), 429, "30 logins")


def test_waiting_polls(vnb):
    with ThreadPoolExecutor(5) as pool:
        polls = [pool.submit(vnb.send, "GET", "/Zaehlpunkte", params={"wait": 60}) for _ in range(5)]
        first = next(as_completed(polls)).result()
        vnb.upload("/Lastgaenge", meter_table(1, 4))
    refused(first, 429, "4 waiting polls")
    assert any(poll.result().status_code == 200 for poll in polls)


def test_the_request_rate(operator, vnb):
    hasty = operator.invite()
    answers = (hasty.send("GET", "/Zaehlpunkte") for _ in range(5000))
    answer = next(answer for answer in answers if answer.status_code != 200)
    refused(answer, 429, "50 requests a second")
    time.sleep(int(answer.headers["Retry-After"]))
    assert hasty.get("/Konto")


def test_many_large_requests_at_once(vnb):
    """Parsed all at once, they would take more than the cap."""
    content = as_pairs(listed(b"1.5", (15 if SOAK else 4) * MB))
    with ThreadPoolExecutor(14) as pool:
        for answer in pool.map(lambda _: post(vnb, "/NetzengpassDaten", content), range(14)):
            refused(answer, 400, "netzzelleUuid")


def test_the_widest_table_is_read(vnb):
    """Within the client's 90 s, which a cost that grows with the cube of the columns would miss by far."""
    assert len(vnb.upload("/Lastgaenge/Vorschau", meter_table(5000, 4))["reihen"]) == 5000


def test_a_year_of_one_meter_is_taken(vnb):
    for content in eda.years().values() if SOAK else [meter_table(1, 35_040)]:
        assert vnb.upload("/Lastgaenge/Vorschau", content)["reihen"][0]["anzahl"] == 35_040


@long_form
def test_a_months_report_of_200_points_is_taken(vnb):
    imported = finished(vnb, "POST", "/Gemeinschaften/Import", files={"datei": eda.report()[0]})
    assert len(imported["reihen"]) == 200


@long_form
def test_a_file_of_50_mb_is_taken(vnb):
    assert (
        len(finished(vnb, "POST", "/Lastgaenge", files={"datei": meter_table(2700, 2976)})["reihen"]) == 2700
    )


@long_form
@pytest.mark.parametrize("nodes", [1000, 1600])
def test_a_large_congestion_is_taken_and_read_by_many_at_once(tmp_path, nodes):
    with capped(tmp_path) as operator, ThreadPoolExecutor(30) as pool:  # at the default request rate
        vnb, content = loads.large_congestion(operator, nodes)
        posted = post(vnb, "/NetzengpassDaten", content).raise_for_status().json()
        path = "/NetzengpassDaten/" + posted["netzengpassUuid"]
        assert set(pool.map(lambda _: vnb.send("GET", path).status_code, range(30))) == {200}

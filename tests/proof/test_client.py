"""A client that openapi-python-client generates from openapi/openapi.json completes a tender."""

import json
import os
import random
import subprocess
import sys
from contextlib import ExitStack
from datetime import timedelta
from decimal import Decimal
from importlib import import_module
from pathlib import Path

import pytest

from tests.proof.depth import AGAIN, SEED, SOAK, short_on_sqlite_only
from tests.world import OPERATOR_TOKEN, QUARTER

pytestmark = short_on_sqlite_only
ROOT = Path(__file__).parents[2]
DOCUMENT, GENERATOR = ROOT / "openapi/openapi.json", ROOT / ".venv/generator/bin/openapi-python-client"


@pytest.fixture(scope="module")
def package(tmp_path_factory):
    if not GENERATOR.exists() and not os.environ.get("CI"):
        pytest.skip("needs the generator, which `make test` installs")
    folder = tmp_path_factory.mktemp("generated") / "vfh_client"
    options = [
        "--path",
        DOCUMENT,
        "--config",
        DOCUMENT.with_name("python-client.yaml"),
        "--output-path",
        folder,
    ]
    subprocess.run([GENERATOR, "generate", "--meta", "none", "--fail-on-warning", *options], check=True)
    sys.path.append(str(folder.parent))
    yield folder
    sys.path.remove(str(folder.parent))


def operation(package, name):
    [path] = package.glob(f"api/*/{name}.py")
    return import_module(f"vfh_client.api.{path.parent.name}.{path.stem}")


def test_every_operation_and_model_is_generated(package):
    document, models = json.loads(DOCUMENT.read_text(encoding="utf-8")), import_module("vfh_client.models")
    names = [one["operationId"] for methods in document["paths"].values() for one in methods.values()]
    assert len(set(names)) == len(names)
    for name in names:
        assert operation(package, name).sync_detailed
    assert set(map(str.lower, document["components"]["schemas"])) <= set(map(str.lower, models.__all__))


@pytest.fixture
def caller(package, world):
    """`caller(token)` gives a function that calls an operation by its id, and returns the parsed answer."""
    clients = import_module("vfh_client")
    options = {"raise_on_unexpected_status": True, "httpx_args": {"trust_env": False}}

    def make(token=None):
        url = str(world.http.base_url)
        client = (
            clients.AuthenticatedClient(url, token, **options) if token else clients.Client(url, **options)
        )
        stack.enter_context(client)

        def call(name, *ids, **arguments):
            response = operation(package, name).sync_detailed(*ids, client=client, **arguments)
            assert response.status_code == 200, response.content
            return response.parsed

        return call

    with ExitStack() as stack:
        yield make


@pytest.mark.parametrize("run", range(10 if SOAK else 1))
def test_it_completes_a_tender_from_invitation_to_result(world, caller, run):
    m, rng, stranger = import_module("vfh_client.models"), random.Random(f"{SEED} {run}"), caller()
    excess_v, price_euro = rng.randint(1, 500), Decimal(rng.randint(1, 9999)) / 100

    def logged_in(name):
        return caller(stranger("log_in", body=m.BodyLogIn(username=name, password="a-password")).access_token)

    def credentials(name):
        return m.Credentials(benutzername=name, passwort="a-password")

    invitation = caller(OPERATOR_TOKEN)("invite", body=m.InvitationIn())
    account = m.VnbIn(
        vnb_uuid=invitation.uuid, ausschreibungsende_vorlaufzeit="00:30:00", anmelde_daten=credentials("netz")
    )
    stranger("register", body=account)
    vnb, connection = logged_in("netz"), m.ConnectionIn(anschluss_id="A6", knoten_id="6", regelbarkeit=True)
    cell = vnb("create_cell", body=m.CellIn(spannungsebene=20, anschluss_zugangsberechtigungen=[connection]))
    permission = cell.anschluss_zugangsberechtigungen[0].berechtigung_uuid
    stranger("redeem", body=m.BidderIn(berechtigung_uuid=permission, anmelde_daten=credentials("windpark")))
    bidder, times = logged_in("windpark"), {"startzeit": world.start, "endzeit": world.start + QUARTER}

    violation = m.VoltageViolationInput(
        knoten_id="6",
        spannung_volt=20_000,
        oberes_spannungsband_volt=20_000 - excess_v,
        unteres_spannungsband_volt=18_000,
        spannung_delta_fix_gebote_prozent=100,
        knotenspannungen=[m.NodeState(knoten_id="6", spannung_volt=20_000)],
        **times,
    )
    pair = m.Pair(knoten_id_1="6", knoten_id_2="6", real_teil=10, imaginaer_teil=0)
    data = m.CongestionIn(
        netzzelle_uuid=cell.netzzelle_uuid,
        spannungsbandverletzungen=[violation],
        sensitivitaets_matrizen=[m.SensitivityMatrix(knoten_sensitivitaeten=[pair], **times)],
    )
    congestion = vnb("post_congestion", body=data)

    [tender] = bidder("list_tenders")
    [need], need_w = tender.flexibilitaetsbedarfe, -excess_v * 20_000 // 10
    bid = m.BidIn(
        netzzelle_uuid=tender.netzzelle_uuid,
        flexibilitaetsbedarf_uuid=need.flexibilitaetsbedarf_uuid,
        fix_gebote=[m.FixBidIn(knoten_id="6", delta_p_watt=need_w, festpreis_euro=str(price_euro))],
    )
    bidder("place_bid", body=bid, idempotency_key="the-bid")
    world.clock.time = congestion.ausschreibungsende + timedelta(seconds=1)
    world.work()
    [clearing] = vnb("list_clearings", netzengpass_uuid=congestion.netzengpass_uuid)
    vnb("judge", body=m.VerdictIn(clearing_uuid=clearing.clearing_uuid, clearing_akzeptanz=True))
    world.work()

    [result] = bidder("list_results")
    [entry] = result.ausschreibungs_ergebnis_eintraege
    state = vnb("get_congestion", congestion.netzengpass_uuid)
    assert (entry.angenommen, entry.delta_p_watt) == (True, need_w), AGAIN
    assert (Decimal(state.kosten_euro), state.vollstaendig_behoben) == (price_euro, True), AGAIN

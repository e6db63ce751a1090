"""The openadr3 client (3.1) and the toadr3 client (3.0.1), both unchanged, against the platform."""

import asyncio
from datetime import timedelta
from decimal import Decimal

import openadr3
import pytest
import toadr3
from openadr3.auth import fetch_token
from toadr3.models import Report

from app.core.clock import iso
from tests.delivery.scene import at_minute, award, balance, call
from tests.world import fix, flex, refused

NEW, OLD = "/openadr3/3.1.0", "/openadr3/3.0.1"


@pytest.fixture
def cell(world, monkeypatch):
    """The bidder at "a" has won 50 kW fix and 50 kW flex, of which 30 are called after five minutes."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    own = world.cell()
    award(own, [fix(-50, 10)], [flex(-50, 200)])
    own.first = own.a.get(f"{NEW}/events")
    at_minute(world, 5)
    call(own, -30)
    return own


def url(world, version):
    return f"{str(world.http.base_url).rstrip('/')}{version}"


def secret(party):
    return party.post("/ApiTokens", {"name": "ven"})["token"]


def values(demand_kw, baseline_kw=-500):
    return [{"type": "DEMAND", "values": [demand_kw]}, {"type": "BASELINE", "values": [baseline_kw]}]


def report(world, event_id, *demands_kw, duration="PT5M"):
    intervals = [{"id": i, "payloads": values(kw)} for i, kw in enumerate(demands_kw)]
    period = {"start": iso(world.start), "duration": duration}
    resources = [{"resourceName": "a", "intervalPeriod": period, "intervals": intervals}]
    return {"eventID": event_id, "clientName": "ven", "reportName": None, "resources": resources}


PAID = Decimal(10) + Decimal(1)  # the fix price, and 30 kW for ten minutes at 200 EUR/MWh


def test_the_openadr3_client_reads_its_events_and_its_report_is_paid(world, cell):
    token = fetch_token(url(world, NEW), cell.a.auth[0], secret(cell.a), ["read_all"])
    with openadr3.create_ven_client(url(world, NEW), token) as client:
        [program], [ven], [resource] = client.programs(), client.vens(), client.resources()
        assert (program.id, ven.id, resource.resource_name) == (cell.id, cell.a.id, "a")
        assert client.resource(resource.id).ven_id == client.ven(ven.id).id
        running, over = client.events(programID=cell.id, targets=["a"])
        assert [(e.intervals[0].payloads[0].values, e.interval_period.duration) for e in (over, running)] == [
            ([50], timedelta(minutes=5)),
            ([80], timedelta(minutes=10)),
        ]
        assert (over.id, over.modified > over.created) == (cell.first[0]["id"], True)
        assert [event.id for event in client.events(active=True)] == [client.event(running.id).id]
        assert client.events(targets=["b"]) == client.events(skip=2) == []
        at_minute(world, 15)
        answer = client.create_report(report(world, running.id, -450, -420, -420))
        assert (answer.status_code, client.reports(eventID=running.id)[0].id) == (201, answer.json()["id"])
        assert client.report(answer.json()["id"]).client_id == cell.a.auth[0]
        assert (client.create_event({}).status_code, client.get_subscriptions().status_code) == (403, 501)
    assert balance(cell.a) == PAID


def test_the_toadr3_client_does_the_same_in_the_older_version(world, cell):
    token_url = world.stranger.get(f"{OLD}/auth/server")["tokenURL"]
    login = toadr3.OAuthScopeConfig(token_url, "client_credentials", "any", cell.a.auth[0], secret(cell.a))
    at_minute(world, 15)

    async def work():
        async with toadr3.ToadrClient(url(world, OLD), login) as client:
            assert [program.id for program in await client.get_programs()] == [cell.id]
            events = await client.get_events(target_type="RESOURCE_NAME", target_values=["a"])
            for event in events:
                demand_kw = -500 + event.intervals[0].payloads[0].values[0]
                own = Report.create_report(event, "ven", "DEMAND", [demand_kw])
                with pytest.raises(toadr3.ToadrError, match="lacks BASELINE"):
                    await client.post_report(own)
                own.resources += Report.create_report(event, "ven", "BASELINE", [-500]).resources
                assert (await client.post_report(own)).created
            return await client.get_reports(program_id=cell.id)

    assert len(asyncio.run(work())) == 2
    assert balance(cell.a) == PAID


def test_another_bidder_sees_nothing_and_can_report_nothing(world, cell):
    event_id = cell.first[0]["id"]
    made = cell.a.send("POST", f"{NEW}/reports", json=report(world, event_id, -450)).json()
    assert cell.b.get(f"{NEW}/events") == cell.b.get(f"{OLD}/reports") == cell.vnb.get(f"{NEW}/events") == []
    for path in (f"events/{event_id}", f"reports/{made['id']}", f"vens/{cell.a.id}"):
        refused(cell.b.send("GET", f"{NEW}/{path}"), 404)
    refused(cell.b.send("POST", f"{NEW}/reports", json=report(world, event_id, -450)), 404)
    refused(world.stranger.send("GET", f"{NEW}/events"), 401)


def test_a_duration_of_zero_is_a_live_value_and_a_bad_report_stores_nothing(world, cell):
    event_id, before = cell.first[0]["id"], world.contents()
    in_watts = {"payloadDescriptors": [{"payloadType": "DEMAND", "units": "W"}]}
    overlapping = report(world, event_id, -450)
    overlapping["resources"] += report(world, event_id, -450, duration="PT1M")["resources"]
    for body, code in (
        (report(world, event_id, -450, -420), "step-in-future"),
        (report(world, event_id, -450) | in_watts, "openadr-unit"),
        (report(world, event_id, None), "openadr-one-number"),
        (report(world, event_id, 1e300), "openadr-one-number"),
        (overlapping, "steps-overlap"),
    ):
        assert refused(cell.a.send("POST", f"{NEW}/reports", json=body), 400)["code"] == code
    refused(cell.a.send("GET", f"{NEW}/events", params={"limit": 51}), 400)
    assert world.contents() == before
    cell.a.send("POST", f"{OLD}/reports", json=report(world, event_id, -450.5, duration="PT0S"))
    [live] = cell.vnb.get("/MomentanDaten")
    assert (live["leistungsDaten"]["istwertPWatt"], live["zeitpunkt"]) == (450_500, iso(world.start))


def test_the_token_is_given_by_form_or_basic_for_an_api_token_of_that_name_only(world, cell):
    name, token, grant = cell.a.auth[0], secret(cell.a), {"grant_type": "client_credentials"}
    for _ in range(12):  # these are no failed logins
        assert (
            world.http.post(f"{NEW}/auth/token", data=grant, auth=(name, token)).json()["expires_in"] == 3600
        )
    assert cell.a.get("/Konto")["benutzername"] == name
    for client_id, client_secret in ((name, cell.a.auth[1]), (cell.b.auth[0], token), ("", "")):
        form = grant | {"client_id": client_id, "client_secret": client_secret}
        answer = world.http.post(f"{NEW}/auth/token", data=form)
        assert (answer.status_code, answer.json()["error"]) == (401, "invalid_client")

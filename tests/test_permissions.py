"""Every route against every role, with another party's ids in its path, query and body."""

import io
import json
import zipfile

from app.demo.client import Party, forwarding_body, new_credentials
from tests.accounts import permissions as account_permissions
from tests.calculators import permissions as calculator_permissions
from tests.community import permissions as community_permissions
from tests.delivery import permissions as delivery_permissions
from tests.links import permissions as link_permissions
from tests.world import fix, ids, span

ROLES = ("stranger", "operator", "manager", "vnb", "neighbour", "other vnb", "bidder", "rival")
ACCOUNTS = {"manager", "vnb", "neighbour", "other vnb", "bidder", "rival"}
VNBS = {"vnb", "neighbour", "other vnb"}
PARTICIPANTS = VNBS | {"bidder", "rival"}


def expect(allowed, *, hidden_from=(), stranger=401):
    """200 for the allowed, 404 for those of a fitting role who do not own it, and otherwise 403."""
    allowed = {allowed} if isinstance(allowed, str) else allowed
    statuses = dict.fromkeys(ROLES, 403) | {"stranger": stranger}
    return statuses | dict.fromkeys(hidden_from, 404) | dict.fromkeys(allowed, 200)


def unpacked(response):
    if response.headers["content-type"] != "application/zip":
        return response.text
    with zipfile.ZipFile(io.BytesIO(response.content)) as archive:
        return "".join(archive.read(name).decode() for name in archive.namelist())


def set_the_scene(world):
    neighbour = world.vnb()
    below, cell = (
        world.cell(neighbour, x=None),
        world.cell(world.vnb(auto=False), a=None, b=None, n={"holder": neighbour, "knotenId": "a"}),
    )
    cleared, running = cell.post(), cell.post(start=world.start.replace(hour=15))
    forwarding = below.forward(cleared)
    cell.a.bid(cell.a.tender(cleared), [fix(-100, 1)])
    world.close(cleared)
    bid = cell.a.bid(cell.a.tender(running), [fix(-100, 1)])
    parties = [world.stranger, world.operator, world.operator.invite("GEMEINSCHAFT"), cell.vnb, neighbour]
    parties = dict(zip(ROLES, [*parties, world.vnb(), cell.a, cell.b], strict=True))
    return parties, cell, below, cleared, running, forwarding, bid


def table(world, parties, cell, below, cleared, running, forwarding, bid):
    """Rows of (method and route, its ids, the request's options or a maker of them, the statuses)."""
    vnb, bidder, neighbour = parties["vnb"], parties["bidder"], parties["neighbour"]
    congestion, forwarding_id = cleared["netzengpassUuid"], forwarding["ausschreibungsWeitergabeUuid"]
    clearing = cell.clearings(cleared)[0]["clearingUuid"]
    token = bidder.post("/ApiTokens", {"name": "t"})["tokenUuid"]
    own_bid = bidder.bid_body(bidder.tender(running), [fix(-1, 1)])
    only_vnb, only_neighbour = expect("vnb", hidden_from=VNBS), expect("neighbour", hidden_from=VNBS)
    mine = {"params": {"bieterUuid": bidder.id}}

    def invitation(_):
        uuid = world.operator.post("/AuthentifizierungsDaten", {})["uuid"]
        lead = {"ausschreibungsendeVorlaufzeit": "PT1H"}
        return {"json": {"vnbUuid": uuid, "anmeldeDaten": new_credentials("v")} | lead}

    spare = world.cell(z=None)

    def permission(party):
        made = spare.vnb.post(f"{spare.path}/Anschluesse", {"anschlussId": str(id(party)), "knotenId": "z"})
        new = {} if party.auth else {"anmeldeDaten": new_credentials("b")}
        return {"json": {"berechtigungUuid": made["berechtigungUuid"]} | new}

    def same_password(party):
        password = party.auth[1] if isinstance(party.auth, tuple) else "12345678"
        return {"json": {"altesPasswort": password, "neuesPasswort": password}}

    def forward_into_own_cell(party):
        cell_id = world.cell(party, q=None).id if party in (vnb, parties["other vnb"]) else below.id
        return {"json": forwarding_body(neighbour.tender(running), cell_id)}

    connection = "/NetzzellenDaten/{netzzelleUuid}/Anschluesse/{anschlussId}"
    foreign_cell = {"json": forwarding_body(neighbour.tender(running), cell.id)}
    return [
        ("GET /health/live", (), {}, expect(ROLES)),
        ("GET /health/ready", (), {}, expect(ROLES)),
        ("POST /AuthentifizierungsDaten", (), {"json": {}}, expect("operator")),
        ("GET /AuthentifizierungsDaten", (), {}, expect("operator")),
        ("GET /metrics", (), {}, expect("operator")),
        ("GET /Betrieb", (), {}, expect("operator")),
        ("POST /VnbDaten", (), invitation, expect(ROLES)),
        ("GET /VnbDaten/{vnbUuid}", [vnb.id], {}, expect("vnb", hidden_from=VNBS | {"manager"})),
        ("PATCH /VnbDaten/{vnbUuid}", [vnb.id], {"json": {"poenaleProzent": 1}}, only_vnb),
        ("POST /token", (), {"data": {"username": vnb.auth[0], "password": "?"}}, dict.fromkeys(ROLES, 401)),
        ("GET /Konto", (), {}, expect(ACCOUNTS)),
        ("POST /Konto/Passwort", (), same_password, expect(ACCOUNTS)),
        ("POST /ApiTokens", (), {"json": {"name": "n"}}, expect(ACCOUNTS)),
        ("GET /ApiTokens", (), {}, expect(ACCOUNTS)),
        ("DELETE /ApiTokens/{tokenUuid}", [token], {}, expect("bidder", hidden_from=ACCOUNTS)),
        ("POST /NetzzellenDaten", (), {"json": {"spannungsebene": 20}}, expect(VNBS)),
        ("GET /NetzzellenDaten", (), {}, expect(VNBS)),
        ("GET /NetzzellenDaten/{netzzelleUuid}", [cell.id], {}, only_vnb),
        ("PATCH /NetzzellenDaten/{netzzelleUuid}", [cell.id], {"json": {"name": "Nord"}}, only_vnb),
        (
            "POST /NetzzellenDaten/{netzzelleUuid}/Anschluesse",
            [cell.id],
            {"json": {"anschlussId": "e", "knotenId": "a"}},
            only_vnb,
        ),
        (f"PATCH {connection}", [cell.id, "n"], {"json": {"einspeisevorrang": True}}, only_vnb),
        (f"DELETE {connection}", [cell.id, "e"], {}, only_vnb),
        ("POST /BieterDaten", (), permission, expect(PARTICIPANTS | {"stranger"})),
        ("GET /BieterDaten/{bieterUuid}", [bidder.id], {}, expect("bidder")),
        ("POST /NetzengpassDaten", (), {"json": cell.body(start=world.start.replace(hour=20))}, only_vnb),
        ("GET /NetzengpassDaten", (), {}, expect(VNBS)),
        ("GET /NetzengpassDaten/{netzengpassUuid}", [congestion], {}, only_vnb),
        ("GET /NetzengpassDaten/{netzengpassUuid}", [forwarding_id], {}, expect((), hidden_from=VNBS)),
        ("GET /NetzengpassDaten/{netzengpassUuid}/Protokoll", [congestion], {}, only_vnb),
        ("GET /Netzampel", (), {"params": span(world.start)}, expect(VNBS)),
        ("GET /Vorgaenge", (), {}, expect(VNBS)),
        ("GET /Vorgaenge/{vorgangUuid}", [congestion], {}, only_vnb),
        ("GET /Vorgaenge/{vorgangUuid}", [forwarding_id], {}, only_neighbour),
        ("GET /Ausschreibungen", (), mine, expect("bidder")),
        ("GET /Ausschreibungen", (), {}, expect(PARTICIPANTS)),
        ("POST /Gebote", (), {"json": own_bid}, expect("bidder")),
        (
            "POST /Gebote",
            (),
            lambda p: {"json": own_bid | {"bieterUuid": p.id or None}},
            expect("bidder", hidden_from={"rival"}),
        ),
        (
            "POST /Gebote",
            (),
            {"json": own_bid | {"bieterUuid": None, "fixGebote": []}},
            expect((), hidden_from=PARTICIPANTS) | {"bidder": 400},
        ),
        ("GET /Gebote", (), mine, expect("bidder")),
        ("GET /Gebote", (), {}, expect(PARTICIPANTS)),
        ("DELETE /Gebote/{gebotUuid}", [bid["gebotUuid"]], {}, expect("bidder", hidden_from=PARTICIPANTS)),
        ("POST /AusschreibungsWeitergaben", (), foreign_cell, expect((), hidden_from=VNBS)),
        ("POST /AusschreibungsWeitergaben", (), forward_into_own_cell, only_neighbour),
        ("GET /AusschreibungsWeitergaben", (), {}, expect(VNBS)),
        (
            "GET /AusschreibungsWeitergaben/{ausschreibungsWeitergabeUuid}/Protokoll",
            [forwarding_id],
            {},
            only_neighbour,
        ),
        ("GET /ClearingErgebnisse", (), {}, expect(VNBS)),
        ("GET /ClearingErgebnisse", (), {"params": {"netzzelleUuid": cell.id}}, only_vnb),
        (
            "GET /ClearingErgebnisse",
            (),
            {"params": {"netzengpassUuid": congestion}},
            expect({"vnb", "neighbour"}, hidden_from=VNBS),
        ),
        ("GET /ClearingErgebnisse/{clearingUuid}/Nachrechnung", [clearing], {}, only_vnb),
        ("POST /ClearingBewertungen", (), {"json": cell.verdict_body(cleared)}, only_vnb),
        ("DELETE /NetzengpassDaten/{netzengpassUuid}", [congestion], {}, only_vnb),
        ("GET /AusschreibungsErgebnisse", (), mine, expect("bidder")),
        ("GET /AusschreibungsErgebnisse", (), {}, expect(PARTICIPANTS)),
        ("GET /AusschreibungsErgebnisse", (), {"params": {"netzengpassUuid": congestion}}, only_vnb),
        (
            "GET /AusschreibungsErgebnisse",
            (),
            {"params": {"ausschreibungsWeitergabeUuid": forwarding_id}},
            only_neighbour,
        ),
    ]


def all_rows(world):
    scene = set_the_scene(world)
    parties, cell, *_ = scene
    rows = table(world, *scene)
    community_rows, managers_secrets = community_permissions.rows(parties["manager"], expect)
    rows += community_rows + delivery_permissions.rows(world, cell, expect, VNBS, PARTICIPANTS)
    rows += link_permissions.rows(world, parties, expect)
    rows += account_permissions.rows(world, parties, expect)
    return scene, rows + calculator_permissions.rows(parties["manager"], expect), managers_secrets


def filled(route, path_ids):
    method, path = route.split()
    left = list(path_ids)
    return method, "/".join(left.pop(0) if part.startswith("{") else part for part in path.split("/"))


def test_nobody_reads_or_changes_what_is_not_theirs(world):
    (parties, cell, below, cleared, _, _, bid), rows, managers_secrets = all_rows(world)
    seen = dict.fromkeys(ROLES, "")
    paths = world.app.openapi()["paths"]
    assert {row[0] for row in rows} == {
        f"{method.upper()} {path}" for path in paths for method in paths[path]
    }

    for route, path_ids, options, statuses in rows:
        method, path = filled(route, path_ids)
        before = None
        for role in sorted(ROLES, key=lambda role: statuses[role] == 200):  # the owner acts last
            request = options(parties[role]) if callable(options) else options
            is_refused_write = method != "GET" and statuses[role] != 200
            if is_refused_write and (before is None or callable(options)):
                before = world.contents()
            response = parties[role].send(method, path, **request)
            assert response.status_code == statuses[role], (route, role, response.text)
            if response.status_code == 200 and route != "GET /Konten":  # the operator may know every account
                seen[role] += unpacked(response)
            elif is_refused_write:
                assert world.contents() == before, (route, role)

    private = {
        "manager": managers_secrets,
        "bidder": [cell.a.id, cell.a.auth[0], bid["gebotUuid"], *ids(bid)],
        "rival": [cell.b.id, cell.b.auth[0]],
        "vnb": [
            "sensitivitaetsMatrizen",
            "entlastungen",
            cell.made["anschlussZugangsberechtigungen"][0]["berechtigungUuid"],
        ],
        "neighbour": [below.made["anschlussZugangsberechtigungen"][0]["berechtigungUuid"]],
    }
    for owner, secrets in private.items():
        for secret in secrets:
            assert [role for role in ROLES if secret in seen[role]] == [owner], secret
    assert [role for role in ROLES if "498766" in seen[role]] == ["vnb", "bidder"]  # a live value
    assert cleared["netzengpassUuid"] not in json.dumps(
        [seen["other vnb"], seen["manager"], seen["operator"]]
    )


def test_a_read_only_token_changes_nothing_and_every_change_is_in_the_trail(world):
    """A request counts as a change if any table but those of requests and jobs is different after it."""
    (parties, *_), rows, _ = all_rows(world)
    readers = {
        role: Party(world.http, parties[role].post("/ApiTokens", {"name": "r", "nurLesen": True})["token"])
        for role in ACCOUNTS
    }

    def data():
        passing = ("trail", "ledgers", "stamps", "idempotent_answers", "jobs", "job_contents")
        contents = world.contents()
        return {name: rows for name, rows in contents.items() if name not in passing}, contents["trail"]

    changing = set()
    for route, path_ids, options, statuses in rows:
        method, path = filled(route, path_ids)
        role = next((role for role in ROLES if statuses[role] == 200), None)
        if role is None:
            continue
        request = options(parties[role]) if callable(options) else options
        if method == "GET":
            assert role not in readers or readers[role].send(method, path, **request).status_code == 200, (
                route
            )
            continue
        before, trail_before = data()
        read = readers[role].send(method, path, **request) if role in readers else None
        assert data() == (before, trail_before), route
        assert parties[role].send(method, path, **request).status_code == 200, route
        after, trail_after = data()
        if after != before:
            changing.add(route)
            [*added] = set(trail_after) - set(trail_before)
            assert added, route
            assert all(route in entry for entry in added), route
        if read is not None:
            is_refused = read.status_code == 403 and read.json()["code"] == "read-only"
            assert is_refused or (read.status_code == 200 and after == before), (route, read.text)
    assert {"POST /Gebote", "POST /Lastgaenge", "PATCH /VnbDaten/{vnbUuid}"} < changing

"""Logins, roles and the protection of forms, for every page."""

import re
from uuid import UUID

import pytest

from app.console import site
from app.console.menu import MENU
from tests.console.browsing import Visitor
from tests.world import OPERATOR_TOKEN

PUBLIC = ("/", "/console", "/console/login", "/console/logout", "/console/join", "/console/password")
LINKED_ELSEWHERE = {
    "VNB": {"/console/awards", "/console/calculators/town", "/console/account/tokens"},
    "GEMEINSCHAFT": {"/console/account/tokens"},
}


def routes(method):
    paths = [r.path for module in site.PAGES for r in module.router.routes if method in r.methods]
    return [re.sub(r"{.*?}", str(UUID(int=1)), path) for path in paths if "language" not in path]


def parties(world):
    cell = world.cell()
    manager = world.operator.invite("GEMEINSCHAFT")
    return {"VNB": cell.vnb, "BIETER": cell.a, "GEMEINSCHAFT": manager, "BETREIBER": world.operator}


def test_a_stranger_is_sent_to_the_login_and_each_role_gets_only_its_menu(world):
    with Visitor(world) as stranger:
        for method in ("GET", "POST"):
            for path in set(routes(method)) - {*PUBLIC}:
                assert stranger.request(method, path).headers["location"].split("?")[0] == "/", path
    everything = {path for links in MENU.values() for path, _, _ in links}
    for role, party in parties(world).items():
        with Visitor(world, party) as visitor:
            for language in ("en", "de"):
                pages = {
                    path: visitor.get(path, headers={"Accept-Language": language}) for path in everything
                }
                allowed = {path for path, _, _ in MENU[role]} | LINKED_ELSEWHERE.get(role, set())
                expected = dict.fromkeys(everything, 403) | dict.fromkeys(allowed, 200)
                assert {path: page.status_code for path, page in pages.items()} == expected
                for page in pages.values():
                    assert f'<html lang="{language}">' in page.text
                    assert "default-src 'none'" in page.headers["content-security-policy"]
            assert all(visitor.get(path).status_code < 500 for path in routes("GET"))
            assert visitor.get("/Konto").status_code == 401  # the API does not take the cookie


def test_no_form_is_taken_without_its_token_or_from_another_site(world):
    for party in parties(world).values():
        with Visitor(world, party) as visitor, Visitor(world, party) as other:
            before, token, foreign = world.contents(), visitor.token(), other.token()
            for path in routes("POST"):
                for sent, site_ in (("", "same-origin"), (foreign, "same-origin"), (token, "cross-site")):
                    answer = visitor.post(path, data={"form_token": sent}, headers={"Sec-Fetch-Site": site_})
                    assert answer.status_code == 403, path
            assert world.contents() == before
            for path in set(routes("POST")) - {*PUBLIC}:
                assert visitor.post(path, data={"form_token": token}).status_code < 500, path


@pytest.mark.parametrize("role", ["VNB", "BETREIBER"])
def test_a_login_ends_on_the_server(world, role):
    party, home = parties(world)[role], MENU[role][0][0]
    with Visitor(world, party) as first, Visitor(world, party) as second:
        cookie = first.cookies["vfh_login"]
        assert OPERATOR_TOKEN not in cookie
        ended = first.submit("/console/logout")
        assert all("HttpOnly" in c and "SameSite=lax" in c for c in ended.headers.get_list("set-cookie"))
        assert first.get(home, headers={"Cookie": f"vfh_login={cookie}"}).status_code == 303
        assert second.get(home).status_code == 200
        world.clock.advance(hours=24)
        assert second.get(home).status_code == 303
    with Visitor(world, party) as third, Visitor(world, party) as fourth:
        if role == "VNB":
            assert fourth.submit("/console/account", old=party.auth[1], new="another-one").status_code == 303
            assert fourth.get(home).status_code == 200
        else:
            world.app.state.settings.operator_token = None
        assert third.get(home).status_code == 303


def test_the_login_leads_back_to_the_page_but_to_no_other_site(world):
    vnb = world.vnb()
    for wanted, reached in (("/console/statement?page=2",) * 2, ("//example.org", "/console/lights")):
        with Visitor(world) as visitor:
            answer = visitor.submit("/console/login", username=vnb.auth[0], password=vnb.auth[1], next=wanted)
            assert answer.headers["location"] == reached
    with Visitor(world) as visitor:
        assert (
            visitor.submit("/console/login", token=vnb.post("/ApiTokens", {"name": "t"})["token"]).status_code
            == 400
        )
        assert visitor.submit("/console/login", username="x" * 70_000).status_code == 413

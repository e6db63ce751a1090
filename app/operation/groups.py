"""Swagger UI's groups: by role, each with the few operations that a newcomer needs first.

`/openapi.json` keeps its tags by topic, since generated clients name their modules after them. It has each
operation's group in `x-group`, and Swagger UI reads a copy in which that is the tag.
"""

import re
from dataclasses import dataclass
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.responses import JSONResponse

DOCUMENT = "openapi-by-role.json"


@dataclass(frozen=True)
class _Group:
    name: str
    description: str
    first: tuple[str, ...] = ()  # operations, in the order in which they are needed
    rest: str = ""  # a pattern for the paths of all operations that no group names as first


_ONE_COMMUNITY = "/Gemeinschaften/{gemeinschaftUuid}"
_ONE_BILLING = _ONE_COMMUNITY + "/Abrechnungen/{abrechnungUuid}"
_GROUPS = (
    _Group(
        "Start: get an account",
        "The platform's operator invites grid operators and managers. A grid operator invites its bidders.",
        ("POST /AuthentifizierungsDaten", "POST /VnbDaten", "POST /BieterDaten", "POST /token"),
    ),
    _Group(
        "Start: bidder",
        "From a tender to your statement. A grid operator reads its results and its statement here too.",
        (
            "GET /Ausschreibungen",
            "POST /Gebote",
            "GET /AusschreibungsErgebnisse",
            "POST /Erfuellungsnachweise",
            "GET /Abrechnungen",
        ),
    ),
    _Group(
        "Start: grid operator",
        "From a cell to the call of a winner.",
        (
            "POST /NetzzellenDaten",
            "POST /NetzengpassDaten",
            "GET /ClearingErgebnisse",
            "POST /ClearingBewertungen",
            "POST /FlexibilitaetsAbrufe",
        ),
    ),
    _Group(
        "Start: community manager",
        "From the grid operator's report to invoices and bank files.",
        (
            "POST /Gemeinschaften/Import",
            f"POST {_ONE_COMMUNITY}/Mitglieder/Import",
            f"PATCH {_ONE_COMMUNITY}",
            f"POST {_ONE_COMMUNITY}/Abrechnungen",
            f"POST {_ONE_BILLING}/Abschluss",
            f"GET {_ONE_BILLING}",
        ),
    ),
    _Group(
        "Bidder",
        "Your connections, bids, calls, schedules and live values.",
        rest="/(Bieter|Gebote|Fahrplaene|MomentanDaten|Erfuellung|FlexibilitaetsAbrufe)",
    ),
    _Group(
        "Neighbouring grid operator",
        "Pass a tender from the grid above on to your own bidders.",
        rest="/AusschreibungsWeitergaben",
    ),
    _Group(
        "Grid operator: cells and settings",
        "Connections, and the rules of your market.",
        rest="/(VnbDaten|Netzzellen)",
    ),
    _Group(
        "Grid operator: congestions and delivery",
        "How they stand, their records, and the checks on delivery.",
        rest="/(Netzengpass|Netzampel|Vorgaenge|Clearing|Aktorpriorisierung|Zaehlwerte|Marktbeobachtung)",
    ),
    _Group(
        "Community manager: billing",
        "Statements, invoices and payment.",
        rest=".*/(Abrechnungen|Belege|Zahlungen)",
    ),
    _Group(
        "Community manager: members and energy",
        "Who takes part, and what they share.",
        rest="/Gemeinschaften",
    ),
    _Group(
        "Community manager: files",
        "Meter values and spot prices.",
        rest="/(Lastgaenge|Zaehlpunkte|Boersenpreise|Dateien)",
    ),
    _Group(
        "Everyone: calculations",
        "They store nothing. A long one becomes a job.",
        rest="/(Energiezuteilungen|Zuteilungspruefungen|P2p|Regionale|Gleichzeitigkeit|Netzentgelte|Wirtschaftlichkeit|Auftraege)",
    ),
    _Group(
        "Everyone: your account",
        "People, tokens, webhooks and mail.",
        rest=r"/(Konto\b|ApiTokens|Personen|Webhooks)",
    ),
    _Group(
        "Platform operator",
        "Invitations, accounts and the service's health.",
        rest="/(Authentifizierung|Konten|Betrieb|metrics|health)",
    ),
)
_FIRST = {operation: group for group in _GROUPS for operation in group.first}


def _group_of(method: str, path: str) -> _Group:
    return _FIRST.get(f"{method.upper()} {path}") or next(
        group for group in _GROUPS if group.rest and re.match(group.rest, path)
    )


def _by_role(document: dict[str, Any]) -> dict[str, Any]:
    """Swagger UI lists a group's operations in the order of the paths."""
    in_order = dict.fromkeys([*(operation.split()[1] for operation in _FIRST), *document["paths"]])
    paths = {
        path: {method: one | {"tags": [one["x-group"]]} for method, one in document["paths"][path].items()}
        for path in in_order
    }
    tags = [{"name": group.name, "description": group.description} for group in _GROUPS]
    return document | {"paths": paths, "tags": tags}


def install(app: FastAPI) -> None:
    generate = app.openapi

    def with_groups() -> dict[str, Any]:
        document = generate()
        for path, operations in document["paths"].items():
            for method, operation in operations.items():
                operation["x-group"] = _group_of(method, path).name
        return document

    def by_role(request: Request) -> Response:
        root_path = request.scope.get("root_path", "").rstrip("/")
        return JSONResponse(
            _by_role(app.openapi()) | ({"servers": [{"url": root_path}]} if root_path else {})
        )

    app.openapi = with_groups  # type: ignore[method-assign]
    app.add_route(f"/{DOCUMENT}", by_role, include_in_schema=False)

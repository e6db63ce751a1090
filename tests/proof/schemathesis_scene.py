"""A valid request for each operation, from the permission table, and the checks of an answer."""

import copy
import re
from collections import Counter

import schemathesis
from schemathesis.checks import not_a_server_error
from schemathesis.core.failures import FailureGroup
from schemathesis.specs.openapi import checks

from app.community.schemas.allocation import EXAMPLE
from app.demo.client import Party
from tests import test_permissions as permissions

CHECKS = [
    not_a_server_error,
    checks.status_code_conformance,
    checks.content_type_conformance,
    checks.response_headers_conformance,
    checks.response_schema_conformance,
]
MEANINGFUL_HEADERS = {"link", "location", "retry-after", "www-authenticate"}
MEDIA_TYPES = {"json": "application/json", "files": "multipart/form-data"}
MEDIA_TYPES["data"] = "application/x-www-form-urlencoded"
# These replace or change what the rows after them need.
LAST = re.compile(
    r"POST /(Dateien|Konto/Passwort|Gemeinschaften/.*/Abrechnungen)"
    r"|\w+ .*/Teilnahmen|PATCH /(Vnb|Zaehl|Gemein).*"
)


def closed(document):
    """The document, in which a field that it does not name is a fault."""
    document = copy.deepcopy(document)
    for schema in document["components"]["schemas"].values():
        if "properties" in schema:
            schema.setdefault("additionalProperties", False)
    return document


class Scene:
    def __init__(self, world, session):
        self.world, self.session = world, session
        self.document = world.stranger.get("/openapi.json")
        self.schema = schemathesis.openapi.from_dict(closed(self.document))
        self.schema.config.generation.update(with_security_parameters=False)
        self.operations = {
            f"{method.upper()} {path}": self.schema[path][method]
            for path, methods in self.document["paths"].items()
            for method in methods
        }
        self.statuses, self.succeeded, self.faults = Counter(), set(), {}
        (self.parties, *_), self.rows, _ = permissions.all_rows(world)
        self.tokens = {  # which outlast a change of the password
            role: party.post("/ApiTokens", {"name": "proof"})["token"] if party.id else party.auth
            for role, party in self.parties.items()
        }

    def requests(self):
        """Each row's operation, a role that may call it, and a maker of its valid case."""
        login = dict(zip(("username", "password"), self.parties["rival"].auth, strict=True))
        rows = [("POST /token", (), {"data": login}, {"stranger": 200}), *self.rows]
        for label, ids, options, statuses in sorted(rows, key=lambda row: bool(LAST.fullmatch(row[0]))):
            if label == "DELETE /Auftraege/{auftragUuid}":  # `send` has run the table's job
                manager, later = Party(self.world.http, self.tokens["manager"]), {"Prefer": "respond-async"}
                job = manager.send("POST", "/Energiezuteilungen", json=EXAMPLE, headers=later)
                ids = [job.json()["auftragUuid"]]
            role = next((role for role, status in statuses.items() if status in (200, 409)), None)
            if role:
                yield label, role, self._maker(label, ids, options, role)

    def _maker(self, label, ids, options, role):
        def valid():
            request = options(self.parties[role]) if callable(options) else options
            parts = {"path_parameters": dict(zip(re.findall(r"{(\w+)}", label), ids, strict=True))}
            if kind := next((kind for kind in MEDIA_TYPES if kind in request), None):
                parts |= {"body": request[kind] | request.get("data", {}), "media_type": MEDIA_TYPES[kind]}
            return self.operations[label].Case(query=dict(request.get("params", {})), **parts)

        return valid

    def send(self, case, role):
        """Notes what differs from the document. A job is run, and its result is fetched."""
        token, label = self.tokens[role], case.operation.label
        if "/Personen" in label and self.parties[role].id:  # an API token may not manage people
            login = Party(self.world.http, self.parties[role].auth)
            login.log_in()
            token = login.auth
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        url = str(self.world.http.base_url)
        response = case.call(url, self.session, headers, timeout=60, allow_redirects=False)
        status = response.status_code
        self.statuses[status] += 1
        if status < 300:
            self.succeeded.add(label)
        try:
            case.validate_response(response, checks=CHECKS)
        except FailureGroup as group:
            for failure in group.exceptions:
                self._note(case, response, f"{failure.title}: {failure.message[:400]}")
        documented = case.operation.definition.raw["responses"].get(str(status), {}).get("headers", {})
        for name in (MEANINGFUL_HEADERS & set(response.headers)) - {name.lower() for name in documented}:
            self._note(case, response, f"Undocumented header {name}")
        if status == 202:
            self.world.run_jobs()
            job = {"auftragUuid": response.json()["auftragUuid"]}
            for path in ("GET /Auftraege/{auftragUuid}", "GET /Auftraege/{auftragUuid}/Ergebnis"):
                self.send(self.operations[path].Case(path_parameters=job), role)
        return response

    def _note(self, case, response, fault):
        request = f"{response.request.url[:300]} {response.request.body!r:.600}"
        key = case.operation.label, response.status_code, fault[:40]
        self.faults.setdefault(key, f"{key[0]}: {key[1]}: {fault}\n  {request}\n  {response.content[:200]}")

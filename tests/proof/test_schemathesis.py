"""Schemathesis over the whole OpenAPI document: no 500, and no answer that differs from the document."""

import logging
import random

import hypothesis
import pytest
import requests
from schemathesis import GenerationMode
from schemathesis.core.control import SkipTest

from app.pricing.schemas.common import EXAMPLE
from tests.community.files import send_file
from tests.proof.depth import AGAIN, SEED, SOAK, short_on_sqlite_only
from tests.proof.schemathesis_scene import Scene
from tests.world import refused

pytestmark = short_on_sqlite_only
CASES = 12 if SOAK else 2  # of each operation, that keep its schema and that break it


@pytest.fixture
def scene(world, caplog):
    with requests.Session() as session:
        session.trust_env = False
        yield Scene(world, session)
    assert not [record for record in caplog.get_records("call") if record.levelno >= logging.ERROR], AGAIN


def assert_conforms(scene):
    print(f"{len(scene.succeeded)} of {len(scene.operations)} operations succeeded; {scene.statuses}")
    faults = [
        *scene.faults.values(),
        *(f"{label}: no 2xx" for label in scene.operations.keys() - scene.succeeded),
    ]
    if faults:
        pytest.fail("\n".join([AGAIN, *faults]), pytrace=False)


def variants(case):
    """In each format, and each of those as a job too; for a list, a page that `limit` cuts."""
    offered = {one["name"]: one["schema"] for one in case.operation.definition.raw.get("parameters", [])}
    queries = [{"format": name} for name in offered.get("format", {}).get("enum", [])]
    for query in queries or [{"limit": 1} if "limit" in offered else {}]:
        for headers in [{}, {"Prefer": "respond-async"}][: 1 + ("Prefer" in offered)]:
            yield changed(case, query=case.query | query, headers=headers)


def changed(case, **parts):
    names = "path_parameters", "query", "headers", "body", "media_type"
    return case.operation.Case(**{name: getattr(case, name) for name in names} | parts)


def test_every_operation_answers_a_valid_request_as_documented(scene):
    reads = []
    for label, role, valid in scene.requests():
        case = valid()
        scene.send(case, "stranger" if role != "stranger" else "operator") if label.startswith(
            "GET"
        ) else None
        scene.send(case, role)
        for variant in variants(case):
            scene.send(variant, role)
        if case.method == "GET":
            reads.append((case, role))
    scene.world.work()
    for case, role in reads:  # again, now that the lists are full
        scene.send(case, role)
    assert_conforms(scene)


def generated(operation, mode):
    cases = []

    @hypothesis.seed(f"{SEED} {operation.label}")
    @hypothesis.settings(
        max_examples=CASES,
        database=None,
        deadline=None,
        phases=[hypothesis.Phase.generate],
        suppress_health_check=list(hypothesis.HealthCheck),
    )
    @hypothesis.given(operation.as_strategy(mode))
    def collect(case):
        cases.append(case)

    try:
        collect()
    except (hypothesis.errors.Unsatisfiable, SkipTest):
        assert mode is GenerationMode.NEGATIVE  # it takes nothing that could be wrong
    return cases


def grafted(valid, other, rng):
    """The valid value, with one part of the other."""
    if isinstance(valid, dict) and isinstance(other, dict):
        names = [name for name in other if not name.endswith("Uuid")]
        return valid | {
            n: grafted(valid.get(n), other[n], rng) for n in rng.sample(names, min(len(names), 1))
        }
    if isinstance(valid, list) and isinstance(other, list) and valid and other:
        return [grafted(valid[0], rng.choice(other), rng), *valid[1:]]
    return other


def with_ids(case, valid, rng):
    """The generated case at the scene's ids, and the valid one with a generated part: that gets further."""
    if rng.random() < 0.8:
        case.path_parameters = valid.path_parameters
    if isinstance(case.body, dict) and isinstance(valid.body, dict):
        case.body |= {name: id_ for name, id_ in valid.body.items() if name.endswith("Uuid")}
    if "wait" in (case.query or {}) and not str(case.query["wait"]).startswith("-"):
        case.query["wait"] = 0.001
    body = grafted(valid.body, case.body, rng) if case.media_type == valid.media_type else valid.body
    return case, changed(valid, query=grafted(valid.query, case.query or {}, rng), body=body)


def test_generated_requests_get_documented_answers(scene):
    rng, done = random.Random(SEED), set()
    for label, role, valid in scene.requests():
        sound = valid()
        if SOAK or label not in done:
            for mode in GenerationMode:
                for case in generated(scene.operations[label], mode):
                    for request in with_ids(case, sound, rng):
                        scene.send(request, role)
        done.add(label)
        scene.send(sound, role)
    scene.world.work()
    assert_conforms(scene)


def test_an_empty_file_fails_its_job_with_the_cause(world):
    manager = world.operator.invite("GEMEINSCHAFT")
    job = send_file(manager, "/Lastgaenge/Vorschau", b"", {"Prefer": "respond-async"})
    world.run_jobs()
    refused(manager.send("GET", job.headers["location"] + "/Ergebnis"), 409, "The file is empty")


def test_trading_without_emissions_takes_an_idempotency_key(world):
    world.vnb().call("POST", "/P2pHandel", json=EXAMPLE, headers={"Idempotency-Key": "key"})

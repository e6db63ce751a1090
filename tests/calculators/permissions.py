"""The calculators' rows of the table of every route against every role."""

from app.calculators.schemas import charges, simultaneity, tendency
from tests.community.files import community, upload
from tests.community.permissions import ACCOUNTS, MANAGERS


def rows(manager, expect):
    upload(manager, "2026-06-01", {77: [1] * 96})
    stored = {"gemeinschaftUuid": community(manager, 77, name="Measured").split("/")[-1]}
    level = {"name": "NS", "kostenEuroProJahr": 1, "gBei0Stunden": 0.1, "gBei2500Stunden": 0.7} | stored
    mine = expect("manager", hidden_from=MANAGERS)
    return [
        ("POST /Gleichzeitigkeitsgrade", (), {"json": stored}, mine),
        ("POST /Netzentgelte", (), {"json": {"ebenen": [level]}}, mine),
        ("POST /Gleichzeitigkeitsgrade", (), {"json": simultaneity.EXAMPLE}, expect(MANAGERS)),
        ("POST /Netzentgelte", (), {"json": charges.EXAMPLE}, expect(MANAGERS)),
        ("POST /Wirtschaftlichkeitstendenzen", (), {"json": tendency.EXAMPLE}, expect(ACCOUNTS)),
    ]

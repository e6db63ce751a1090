"""For tests on real `vfh` processes, with the real clock."""

import time
from datetime import UTC, datetime, timedelta

from app.demo.cases import LEAD_TIME
from app.demo.client import Party, connect
from tests.world import OPERATOR_TOKEN


def operator_of(server, stack):
    return Party(stack.enter_context(connect(server.url)), OPERATOR_TOKEN)


def closing_in(seconds):
    return datetime.now(UTC) + LEAD_TIME + timedelta(seconds=seconds)


def result_of(vnb, congestion):
    [result] = vnb.get("/AusschreibungsErgebnisse", netzengpassUuid=congestion["netzengpassUuid"], wait=60)
    assert result["status"] == "ABGESCHLOSSEN"
    return result


def eventually(condition, seconds=60):
    until = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < until
        time.sleep(0.05)
    return found

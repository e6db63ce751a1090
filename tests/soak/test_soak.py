"""The short form of `make soak`."""

import pytest

from tests.soak.checks import findings
from tests.soak.report import report
from tests.soak.scenario import SHORT, Run

pytestmark = pytest.mark.postgres


def test_kills_and_outages_lose_and_double_nothing(tmp_path):
    run = Run(SHORT, tmp_path)
    print(report(run))
    assert findings(run) == []

"""Reports made by the allocation itself, under terms that the audit has to find."""

from datetime import UTC, datetime

import numpy as np
import pytest

from app.community.engine.keys import Sharing
from app.community.engine.timeline import rounded
from app.community.services.audits import audit
from app.formats.model import VIENNA, Direction, Reading, Report, ReportPoint

DAYS = 6
IDS = [f"AT00{area}000{i:025}" for i, area in enumerate((1, 1, 2, 1))]


def report(daily_keys, two_stage=False, size=1, spoil=None):
    """Three consumers and a plant. The second consumer's factor falls from 100 to 37 on the fourth day."""
    rng = np.random.default_rng(1)
    sun = np.tile(np.maximum(np.sin(np.linspace(-np.pi / 2, 1.5 * np.pi, 96)), 0), DAYS) * np.repeat(
        [0.01, 1, 0, 2, 1, 1], 96
    )
    measured = np.vstack([rng.uniform(0, 0.6, (3, 96 * DAYS)), sun * size]).round(6)
    entering = measured.copy()
    entering[1, 96 * 3 :] *= 0.37
    areas = np.array([0, 0, 1]) if two_stage else None
    days = [
        Sharing(own[:3], own[3:], np.ones(1, bool), keys and np.array(keys) / 100, areas)
        for own, keys in zip(np.hsplit(entering, DAYS), daily_keys, strict=True)
    ]
    share, cover = (rounded(np.hstack([getattr(day, name) for day in days])) for name in ("share", "cover"))
    surplus = rounded(entering[3] - np.hstack([day.delivered[0] for day in days]))
    if spoil:
        spoil(share, cover, surplus)
    points = [
        ReportPoint(
            IDS[i],
            Direction.CONSUMPTION,
            measured[i],
            factored_kwh=rounded(entering[i]),
            share_kwh=share[i],
            cover_kwh=cover[i],
        )
        for i in range(3)
    ]
    points.append(ReportPoint(IDS[3], Direction.GENERATION, measured[3], surplus_kwh=surplus))
    return audit(Reading("EDA", report=Report(datetime(2026, 5, 31, 22, tzinfo=UTC), points)), VIENNA)


@pytest.mark.parametrize("size", [1, 400])
@pytest.mark.parametrize(
    ("keys", "two_stage"),
    [(None, False), ((66.6666, 33.3333, 0), False), ((100 / 3,) * 3, False), ((12.5, 30, 41.2345), True)],
)
def test_a_right_report_has_no_deviation_and_shows_its_terms(keys, two_stage, size):
    result = report([keys] * DAYS, two_stage, size)
    assert (result.checked, result.deviating, result.two_stage) == (96 * DAYS, 0, two_stage)
    assert result.distribution == ("STATISCH" if keys else "DYNAMISCH")
    assert [(t.first_day.day, t.factor_percent) for t in result.terms] == [
        (1, 100),
        (1, 100),
        (4, 37),
        (1, 100),
        (1, None),
    ]
    if keys:
        assert [result.terms[i].key_percent for i in (0, 1, 3)] == pytest.approx(keys, abs=2e-4)


def test_keys_that_change_at_midnight_are_no_deviation():
    result = report([(50, 30, 20)] * 4 + [(40, 30, 30)] * 2)
    assert result.deviating == 0
    assert [(t.first_day.day, t.key_percent) for t in result.terms if t.point_id == IDS[0]] == [
        (1, 50),
        (5, 40),
    ]


@pytest.mark.parametrize("keys", [None, (50, 30, 20)])
def test_wrong_values_are_found_and_do_not_move_the_key(keys):
    def spoil(share, cover, surplus):
        share[0, 128:160] *= 1.2  # most of that day's sun
        cover[1, 330] += 0.00002
        cover[1, 331] += 0.000009
        surplus[430] += 0.5

    result = report([keys] * DAYS, spoil=spoil)
    assert (result.deviating, result.max_gap_kwh) == (34, 0.5)
    assert [point.deviating for point in result.points] == [32, 1, 0, 1]

import json

import pytest
from typer.testing import CliRunner

from app.cli import cli


@pytest.mark.parametrize("day", ["2016-05-29", "2016-01-02"])
def test_no_cheat_earns_more_unseen_and_nobody_honest_is_flagged(day):
    run = CliRunner().invoke(cli, ["simulate", "--cheats", "--json", "--day", day], catch_exceptions=False)
    played = {(own["strategy"], own["baseline"]): own for own in json.loads(run.stdout)["strategies"]}
    assert len(played) == 7
    for own in played.values():
        assert own["twin_paid_eur"] > 0
        assert not own["honest_flagged"]
        earns_more = own["paid_eur"] > own["twin_paid_eur"] or own["profit_eur"] > own["twin_profit_eur"]
        assert own["flagged"] or not earns_more
    # No rule can stop these three, so the watch must name them.
    for key, sign in (
        (("inflated baseline", "NACHWEIS"), "BASISLINIE"),
        (("monopoly price", "VORHER"), "PREIS"),
        (("raised power", "FAHRPLAN"), "BASISLINIE"),
    ):
        assert played[key]["earns_more"]
        assert [own["art"] for own in played[key]["signs"]] == [sign]
    for key in (("silence", "NACHWEIS"), ("idle var", "NACHWEIS"), ("last-minute schedule", "FAHRPLAN")):
        assert played[key]["paid_eur"] < 0

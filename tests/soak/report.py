"""A run's figures."""

from collections import Counter
from datetime import datetime
from decimal import Decimal

import numpy as np

from tests.soak.checks import POLLED, SENT, during, seen
from tests.soak.market import CLEARINGS, CONGESTIONS


def _lags(market):
    """Seconds from each deadline until the congestion's first round was stored."""
    deadlines = {c["netzengpassUuid"]: c["ausschreibungsende"] for c in market.acknowledged[CONGESTIONS]}
    for _, clearing in sorted(seen(market, CLEARINGS), key=lambda pair: pair[1]["creationTime"]):
        if deadline := deadlines.pop(clearing["netzengpassUuid"], None):
            yield (
                datetime.fromisoformat(clearing["creationTime"]) - datetime.fromisoformat(deadline)
            ).total_seconds()


def _listed(counts):
    return ", ".join(f"{count:,} {str(name).strip('/')}" for name, count in counts.items()) or "none"


def report(run):
    market = run.market
    paid = sum(Decimal(statement["ausgabenEuro"]) for statement in run.statements.values())
    lag = np.percentile(list(_lags(market)), [50, 90, 99, 100])
    lines = [
        f"{len(market.bidders):,} bidders and {len(market.vnbs)} VNBs, in {run.seconds:.0f} s"
        f" (the market: {run.market_seconds:.0f} s)",
        f"Acknowledged: {_listed({path: len(market.acknowledged[path]) for path in SENT})}",
        f"Revisions:    {len(market.replaced()):,}",
        f"Too late:     {_listed(market.late)}",
        f"Polled:       {_listed({path: len(seen(market, path)) for path in POLLED})}",
        f"Answers:      {_listed(Counter(f'× {a.status or None}' for a in run.answers))}".replace(
            "None", "broken"
        ),
        f"Read back:    {len(run.statements):,} statements over {paid:,} EUR, {len(run.replays):,} replays",
        "Clearing lag: median {:.2f} s, 90 % {:.2f} s, 99 % {:.2f} s, worst {:.2f} s".format(*lag),
        f"Killed:       {_listed(run.faults.kills)}",
    ]
    for outage in run.faults.outages:
        answers = during(outage, run.answers)
        lines.append(
            f"Database {outage.kind}: away {outage.back - outage.began:.1f} s, {len(answers):,} answers,"
            f" the slowest in {max(a.received - a.sent for a in answers):.1f} s;"
            f" serving {outage.recovered - outage.back:.1f} s after its return"
        )
    return "\n".join(lines)

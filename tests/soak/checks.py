"""What must hold afterwards. Each check yields its findings, from the parties' ledger."""

from collections import Counter, defaultdict
from datetime import datetime
from decimal import Decimal

from tests.soak.market import (
    ARBITRAGE_PERCENT,
    BIDS,
    CALLS,
    CLEARINGS,
    CONGESTIONS,
    FORWARDINGS,
    METER_VALUES,
    PROOFS,
    RESULTS,
    TENDERS,
    VERDICTS,
    won,
)
from tests.world import ids

# Each path's id, and its rows in the database.
STORED = {
    CONGESTIONS: ("netzengpassUuid", "congestions"),
    FORWARDINGS: ("ausschreibungsWeitergabeUuid", "stages WHERE depth > 0"),
    BIDS: ("gebotUuid", "bids"),
    VERDICTS: ("clearingBewertungUuid", "verdicts WHERE judge = 'VNB'"),
    CALLS: ("flexibilitaetsAbrufUuid", "calls"),
    PROOFS: ("erfuellungsnachweisUuid", "proofs"),
    METER_VALUES: ("zaehlwerteUuid", "meter_values"),
    TENDERS: ("ausschreibungUuid", "tenders"),
    CLEARINGS: ("clearingUuid", "clearings"),
    RESULTS: ("ausschreibungsErgebnisUuid", "results"),
}
SENT = (CONGESTIONS, FORWARDINGS, BIDS, VERDICTS, CALLS, PROOFS, METER_VALUES)
POLLED = (TENDERS, CLEARINGS, RESULTS, CALLS, PROOFS, METER_VALUES)


def _compare(what, expected, found):
    expected, found = Counter(expected), Counter(found)
    if not expected:
        yield f"{what}: the run made none"
    for word, odd in (("missing", expected - found), ("too many", found - expected)):
        if odd:
            yield f"{what}: {odd.total()} {word}, such as {next(iter(odd))}"


def seen(market, path):
    return [(who, item) for (who, where), items in market.seen.items() if where == path for item in items]


def nothing_lost_or_doubled(run):
    for path in SENT:
        acknowledged = (answer[STORED[path][0]] for answer in run.market.acknowledged[path])
        yield from _compare(f"Stored {path}", acknowledged, run.stored[path])


def each_item_seen_once(run):
    market = run.market
    for path in POLLED:
        polled = (item[STORED[path][0]] for _, item in seen(market, path))
        yield from _compare(f"Polled {path}", run.stored[path], polled)
    due = [
        (getattr(market.cells[sent["netzzelleUuid"]], node).id, sent[field])
        for path, field in ((CONGESTIONS, "netzengpassUuid"), (FORWARDINGS, "ursprungsEngpassUuid"))
        for sent in market.acknowledged[path]
        for node in "abc"
        if hasattr(market.cells[sent["netzzelleUuid"]], node)
    ]
    yield from _compare(
        "Tenders", due, ((who, t["ursprungsEngpassUuid"]) for who, t in seen(market, TENDERS))
    )


def one_result_per_tender(run):
    """Each goes to the right party, and has exactly the bids that were acknowledged."""
    market, sent = run.market, run.market.acknowledged
    parents = {t["ausschreibungUuid"]: t for _, t in seen(market, TENDERS)}
    due = {c["netzengpassUuid"]: (market.cells[c["netzzelleUuid"]].vnb.id, []) for c in sent[CONGESTIONS]}
    due |= {f["ausschreibungUuid"]: (market.cells[f["netzzelleUuid"]].vnb.id, []) for f in sent[FORWARDINGS]}
    for bid in sent[BIDS]:
        tender = parents[bid["ausschreibungUuid"]]
        due[bid["ausschreibungUuid"]] = (bid["bieterUuid"], ids(bid))
        for above in {tender["ursprungsEngpassUuid"], tender.get("ursprungsAusschreibungsUuid")} & due.keys():
            due[above][1].extend(ids(bid))
    # Only a revision cancels, and then all who take part in that congestion must be told the same.
    told = {result["ausschreibungUuid"]: result["status"] for _, result in seen(market, RESULTS)}
    cancelled = {id_ for id_ in market.replaced() if told.get(id_) == "ABGEBROCHEN"}
    cancelled |= {id_ for id_, tender in parents.items() if tender["ursprungsEngpassUuid"] in cancelled}
    for who, tender in seen(market, TENDERS):  # also those who have not bid
        if tender["ausschreibungUuid"] in cancelled:
            due.setdefault(tender["ausschreibungUuid"], (who, []))
    expected = [
        (who, tender, "ABGEBROCHEN" if tender in cancelled else "ABGESCHLOSSEN", *sorted(bids))
        for tender, (who, bids) in due.items()
    ]
    found = [
        (who, r["ausschreibungUuid"], r["status"], *sorted(e["knotengebotUuid"] for e in entries))
        for who, r in seen(market, RESULTS)
        for entries in [r["ausschreibungsErgebnisEintraege"]]
    ]
    yield from _compare("Results", expected, found)


def _owed(market):
    """Party, award and EUR, from the bids and calls alone: all was delivered, and all flex power called."""
    offers = {
        b["knotengebotUuid"]: b for s in market.acknowledged[BIDS] for b in s["fixGebote"] + s["flexGebote"]
    }
    calls = {(call["netzzelleUuid"], call["anschlussId"]): call for call in market.acknowledged[CALLS]}
    for who, result in seen(market, RESULTS):
        cell = market.cells[result["netzzelleUuid"]]
        for award in won([result]) if who == cell.vnb.id else ():
            offer, node = offers.get(award["knotengebotUuid"]), award["anschlussId"]
            if offer is None:  # nothing is owed for a bid that nobody made
                continue
            if award["gebotsart"] == "FIX":
                euro = Decimal(offer["festpreisEuro"]) * (100 + ARBITRAGE_PERCENT * (node == "c")) / 100
            else:
                start, end = (
                    datetime.fromisoformat(calls[cell.id, node][t]) for t in ("startzeit", "endzeit")
                )
                hours = Decimal((end - start).total_seconds()) / 3600
                per_watt = Decimal(offer["arbeitspreisEuroProWattstunde"]) * hours
                euro = -offer["deltaPWatt"] * (per_watt + Decimal(offer["leistungspreisEuroProWatt"]))
            yield (who, "AUSGABE", award["knotengebotUuid"]), euro
            yield (getattr(cell, node).id, "EINNAHME", award["knotengebotUuid"]), euro


def statements_balance(run):
    if total := sum(Decimal(statement["saldoEuro"]) for statement in run.statements.values()):
        yield f"The balances add up to {total} EUR"
    owed, listed = dict(_owed(run.market)), []
    for who, statement in run.statements.items():
        sums = defaultdict(Decimal)
        for line in statement["positionen"]:
            sums[line["richtung"]] += (euro := Decimal(line["betragEuro"]))
            if line["art"] != "PLATTFORMGEBUEHR":
                listed.append(key := (who, line["richtung"], line["knotengebotUuid"]))
                if key in owed and abs(euro - owed[key]) > Decimal("0.00501"):
                    yield f"The line {key} has {euro} EUR, but {owed[key]} are owed"
        if sums["EINNAHME"] - sums["AUSGABE"] != Decimal(statement["saldoEuro"]):
            yield f"The lines of {who} do not add up to its balance"
    yield from _compare("Lines", list(owed), listed)


def clearings_replay(run):
    told = [(c["clearingUuid"], True, str(c["clearingEintraege"])) for _, c in seen(run.market, CLEARINGS)]
    again = [(r["clearingUuid"], r["uebereinstimmung"], str(r["clearingEintraege"])) for r in run.replays]
    yield from _compare("Replays", told, again)


def during(outage, answers):
    """No process is killed meanwhile: a broken connection is an old one, and no answer."""
    return [a for a in answers if outage.began <= a.sent and a.received <= outage.ended and a.status]


def outages_answer_503(run):
    for answer in run.answers:
        if answer.status >= 500 and not (answer.status == 503 and answer.retry_after):
            yield f"{answer.request} got {answer.status}, with Retry-After {answer.retry_after}"
    for outage in run.faults.outages:
        for answer in during(outage, run.answers):
            if answer.status != 503:
                yield f"{answer.request} got {answer.status} during a {outage.kind}"


CHECKS = (
    nothing_lost_or_doubled,
    each_item_seen_once,
    one_result_per_tender,
    statements_balance,
    clearings_replay,
    outages_answer_503,
)


def findings(run):
    return [finding for check in CHECKS for finding in check(run)]

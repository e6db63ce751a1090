"""A VNB's congestions and forwardings, and its verdicts on their clearings."""

from typing import Any
from uuid import UUID

import orjson
from fastapi import Response

from app.accounts.services import cells
from app.console import routing
from app.console.pages import congestion_files, rounds
from app.console.visits import AsVnb, Visit
from app.core.wire import Page
from app.market.model import RUNNING
from app.market.schemas.clearings import VerdictIn
from app.market.schemas.common import ReliefOut
from app.market.schemas.overview import BranchOut, IntervalOut, StageDetailOut, StageQuery
from app.market.schemas.results import ResultPage
from app.market.services import congestions, overview, record, results, topology, verdicts

router = routing.router()
_LISTED = 25


@router.get("/congestions")
def congestions_page(visit: AsVnb) -> Response:
    query = StageQuery.model_validate({"limit": _LISTED + 1})
    if before := visit.query.raw("before"):
        with visit.form.checked():
            query = StageQuery.model_validate({"limit": _LISTED + 1, "beforeCreationTime": before})
    with visit.database.read() as tx:
        stages = overview.list_stages(tx, visit.account, query)
        known = cells.list_cells(tx, visit.account, Page.whole({}))
    now = visit.database.now()
    revisable = [one for one in stages if not (one.forwarded or one.replaced_by_id) and one.end > now]
    return visit.page(
        "vnb/congestions.html",
        stages=stages[:_LISTED],
        has_older=len(stages) > _LISTED,
        cells=[(cell.id, visit.names.cell(cell.id)) for cell in known],
        revisable=[
            (one.id, f"{visit.locale.span(one.start, one.end)}, {visit.names.cell(one.cell_id)}")
            for one in revisable
        ],
    )


@router.post("/congestions")
def upload(visit: AsVnb) -> Response:
    """What the form says goes before what the file says."""
    form = visit.form
    with form.checked(
        cell_id="cell", netzzelleUuid="cell", replaces_id="replaces", ersetztNetzengpassUuid="replaces"
    ):
        stated = {
            "netzzelleUuid": form.text("cell"),
            "vdeArN4140": "cascade" in form or None,
            "maximalpreisEuro": form.optional_number("budget", 0),
            "ersetztNetzengpassUuid": form.raw("replaces") or None,
        }
        data = congestion_files.read(visit)
        form.require_right()
        body = congestion_files.checked(
            visit, data | {name: one for name, one in stated.items() if one is not None}
        )
        visit.is_essential = True
        answer = visit.create_planned(
            body,
            lambda tx: congestions.plan(tx, visit.account, body),
            lambda tx, plan: congestions.post(tx, visit.account, body, plan),
        )
        notice = visit.t("The tenders are out.", "Die Ausschreibungen sind versandt.")
        posted_id = orjson.loads(answer.body)["netzengpassUuid"]
        return visit.redirect(visit.url("/console/congestions/{}", posted_id), notice)
    return congestions_page(visit)


def _nested(branches: list[BranchOut]) -> list[Any]:
    """As (branch, those below it)."""
    levels: list[list[Any]] = [[]]
    for branch in branches:
        levels[branch.depth :] = [[]]
        levels[-2].append((branch, levels[-1]))
    return levels[0]


def _interval(visit: Visit, stage: StageDetailOut, reliefs: list[ReliefOut]) -> IntervalOut:
    """The one at the time that is asked for, or else the first that needs a look."""
    try:
        at = float(visit.form.raw("at"))
    except ValueError:
        at = next((relief.start.timestamp() for relief in reliefs if not relief.holds), 0)
    return next((one for one in stage.intervals if at < one.end.timestamp()), stage.intervals[0])


@router.get("/congestions/{stage_id}")
def congestion_page(visit: AsVnb, stage_id: UUID) -> Response:
    form, f, t = visit.form, visit.locale, visit.t
    with visit.database.read() as tx:
        stage = overview.get(tx, visit.account, stage_id)
        last = stage.round_count
        number = next((n for n in range(1, last) if str(n) == form.raw("round")), last)
        kept = record.get(tx, visit.account, stage_id, forwarding=stage.forwarded, only_round=number)
        own = {"ausschreibungsWeitergabeUuid" if stage.forwarded else "netzengpassUuid": stage_id}
        ended = results.list_results(tx, visit.account, ResultPage.model_validate(own))
    round_ = kept.rounds[0] if kept.rounds else None
    is_final = number == last and stage.status not in RUNNING
    final = {entry.node_bid_id: entry for result in ended for entry in result.entries} if is_final else {}
    reliefs = (stage.reliefs if is_final else round_ and round_.reliefs) or []
    interval = _interval(visit, stage, reliefs)
    lines = rounds.lines_of(kept.bids, round_, final, interval.start)
    within = sorted((one for one in reliefs if one.start == interval.start), key=lambda one: one.holds)
    violations = visit.slice(within, 20, "violations")
    charts = [rounds.merit_order(f, lines, is_final)] if round_ and lines and not stage.cascade else []
    charts += rounds.excesses(
        f, t("Beyond the limit", "Jenseits des Grenzwerts"), violations.items, rounds.place
    )
    with visit.database.read() as tx:
        lines_between = topology.of_congestion(tx, stage_id, interval.start) if within else None
    title = t("Furthest beyond the limit, per interval", "Größte Verletzung je Intervall")
    clock = f.clock if f.day(stage.start) == f.day(stage.intervals[-1].start) else f.time
    course = rounds.excesses(f, title, reliefs, lambda one: clock(one.start, bool(one.start.second)))
    is_judging = bool(stage.verdict_due_at) and number == last
    ticked = set(form.all("exclude")) if stage.verdict_due_at else set()
    if round_ and is_judging:  # some may be of a round that a colleague has judged meanwhile
        ticked &= {str(entry.id) for entry in round_.entries}
    return visit.page(
        "vnb/congestion.html",
        stage=stage,
        tree=_nested(stage.branches),
        round=round_,
        is_final=is_final,
        is_judging=is_judging,
        ticked=ticked,
        won_eur=sum(entry.cost_eur or 0 for result in ended for entry in result.entries),
        interval=interval,
        unrelieved={relief.start for relief in reliefs if not relief.holds},
        course=list(course) if len(stage.intervals) > 1 else [],
        charts=charts,
        diagram=lines_between and rounds.diagram_of(f, lines_between, within, lines),
        violations=violations,
        lines=visit.slice(lines, 50),
        kept_below=rounds.kept_below(kept.bids, round_, final) if round_ else {},
        place=rounds.place,
        unit_of=rounds.unit_of,
    )


def _verdict(visit: Visit) -> VerdictIn:
    form, t = visit.form, visit.t
    choice, ticked = form.raw("verdict"), dict.fromkeys(form.all("exclude"))
    excludes = choice in ("again", "rest")
    if choice == "approve" and ticked:
        english = "Bids are ticked. Exclude them, or untick them to approve all."
        form.fail("verdict", t(english, "Es sind Gebote angekreuzt. Bitte ausschließen oder abwählen."))
    elif excludes and not ticked:
        form.fail("verdict", t("Tick the bids to exclude.", "Bitte die auszuschließenden Gebote ankreuzen."))
    elif not excludes and choice not in ("approve", "reject"):
        form.fail("verdict", t("Choose one of the buttons.", "Bitte eine der Schaltflächen wählen."))
    form.require_right()
    exclusions = [{"knotengebotUuid": id_, "grundIstFolgeEngpass": "follow_up" in form} for id_ in ticked]
    return VerdictIn.model_validate(
        {
            "clearingUuid": form.raw("clearing"),
            "clearingAkzeptanz": choice in ("approve", "rest"),
            "clearingEintragAusschluesse": exclusions if excludes else [],
        }
    )


@router.post("/congestions/{stage_id}")
def act(visit: AsVnb, stage_id: UUID) -> Response:
    """While a verdict is awaited, turning the page posts too, so that the ticks come along."""
    form, t, here = visit.form, visit.t, visit.url("/console/congestions/{}", stage_id)
    with form.checked(node_bid_id="verdict", knotengebotUuid="verdict", clearingUuid="verdict"):
        if "cancel" in form:
            visit.write(lambda tx: congestions.cancel(tx, visit.account, stage_id))
            return visit.redirect(here, t("The congestion is cancelled.", "Der Engpass ist abgebrochen."))
        if "verdict" in form:
            with visit.database.read() as tx:
                overview.get(tx, visit.account, stage_id)
            verdict = _verdict(visit)
            visit.is_essential = True
            visit.create(verdict, lambda tx: verdicts.judge(tx, visit.account, verdict))
            return visit.redirect(here, t("Your verdict is stored.", "Ihre Bewertung ist gespeichert."))
    if fault := form.faults.get("verdict"):
        form.fail("", fault)
    visit.query = form
    return congestion_page(visit, stage_id)

"""The list of communities, and a community's energy, gaps and audits."""

import math
from datetime import timedelta
from uuid import UUID

from fastapi import Response

from app.community.schemas.audit import AuditOut
from app.community.schemas.communities import CommunityOut
from app.community.schemas.views import CalendarOut, GapsOut, OverviewOut, ViewIn
from app.community.services import communities, kept_audits, views
from app.console import charts, routing
from app.console.charts import Chart, Series
from app.console.pages.community.common import ALL, HOME, Values, calculated, page, period, show
from app.console.visits import AsManager, Visit

router = routing.router(HOME)
_MOST_BARS, _MOST_DOTS = 95, 31


@router.get("")
def list_page(visit: AsManager) -> Response:
    with visit.database.read() as tx:
        own = communities.list_communities(tx, visit.owner_id, ALL)
    return page(visit, "list", communities=visit.slice(own))


def _energy_chart(visit: Visit, title: str, labels: list[str], calendar: CalendarOut) -> Chart:
    t, is_dense = visit.t, len(labels) > _MOST_BARS
    cover, drawn, made = (
        [math.nan if kwh is None else kwh for kwh in energies or [None] * len(labels)]
        for energies in (calendar.cover_kwh, calendar.grid_draw_kwh, calendar.generation_kwh)
    )
    series = [
        Series(t("Own cover", "Eigendeckung"), cover, 3, "line" if is_dense else "bar"),
        Series(t("Grid draw", "Restnetzbezug"), drawn, 6, "line" if is_dense else "bar"),
        Series(t("Generation", "Erzeugung"), made, 2, "dots" if len(labels) <= _MOST_DOTS else "line"),
    ]
    if len(labels) <= _MOST_DOTS:
        series.append(Series("", made, 2, "line"))
    return charts.bars(visit.locale, title, "kWh", labels, series)


@router.get("/{community_id}")
def energy_page(visit: AsManager, community_id: UUID) -> Response:
    def look(_: CommunityOut) -> Values:
        order, t = ViewIn.model_validate(period(visit)), visit.t
        result = OverviewOut.from_json(calculated(visit, views.OVERVIEW, order, community_id))
        firsts = result.by_month.days
        lasts = [*(day - timedelta(days=1) for day in firsts[1:]), result.last_day]
        months = [day.strftime(t("%Y-%m", "%m/%Y")) for day in firsts]
        days = [visit.locale.day(day) for day in result.by_day.days]
        return {
            "result": result,
            "by_day": _energy_chart(visit, t("By day", "Je Tag"), days, result.by_day),
            "by_month": _energy_chart(visit, t("By month", "Je Monat"), months, result.by_month),
            "months": list(zip(months, firsts, lasts, strict=True)),
            "members": visit.slice(result.members, 50),
        }

    return show(visit, community_id, "energy", look)


@router.get("/{community_id}/gaps")
def gaps_page(visit: AsManager, community_id: UUID) -> Response:
    def look(_: CommunityOut) -> Values:
        order, t = ViewIn.model_validate(period(visit)), visit.t
        result = GapsOut.from_json(calculated(visit, views.GAPS, order, community_id))
        series = [
            Series(t("Missing", "Fehlend"), result.missing, 4),
            Series(t("Provisional", "Vorläufig"), result.provisional, 1),
        ]
        days, unit = [visit.locale.day(day) for day in result.days], t("quarter hours", "Viertelstunden")
        chart = charts.bars(visit.locale, t("By day", "Je Tag"), unit, days, series)
        return {"result": result, "chart": chart, "points": visit.slice(result.points, 50)}

    return show(visit, community_id, "gaps", look)


def audit_values(visit: Visit, audit: AuditOut) -> Values:
    """For `community/findings.html`."""
    points = sorted((point for point in audit.points if point.deviating), key=lambda p: -abs(p.gap_kwh))
    return {
        "audit": audit,
        "deviating_points": visit.slice(points, 20, "points"),
        "deviations": visit.slice(audit.deviations, 50, "deviations"),
    }


@router.get("/{community_id}/audit")
def audit_page(visit: AsManager, community_id: UUID) -> Response:
    def look(_: CommunityOut) -> Values:
        first, last = period(visit).values()
        with visit.database.read() as tx:
            kept = kept_audits.list_audits(tx, visit.owner_id, community_id, ALL)
            kept = [
                a
                for a in kept
                if (first or a.last_day) <= a.last_day and a.first_day <= (last or a.first_day)
            ]
            if not kept:
                return {}
            kept.sort(key=lambda report: report.first_day, reverse=True)
            chosen = max(
                kept, key=lambda report: (str(report.id) == visit.query.raw("report"), report.deviating > 0)
            )
            audit = kept_audits.get(tx, visit.owner_id, community_id, chosen.id)
        reports = {"reports": visit.slice(kept, 12), "chosen": chosen}
        return reports | audit_values(visit, audit) | {"terms": visit.slice(audit.terms, 20, "terms")}

    return show(visit, community_id, "audit", look)

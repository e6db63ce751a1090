"""The audit of an EDA report."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from itertools import groupby
from zoneinfo import ZoneInfo

import numpy as np

from app.community.engine import audit as engine
from app.community.engine.timeline import Floats, day_edges, day_of, midnight, rounded, step_of, time_of
from app.community.schemas.audit import (
    MAX_DEVIATIONS,
    QUANTITIES,
    AuditOut,
    DeviationOut,
    PointAuditOut,
    TermsOut,
)
from app.community.schemas.uploads import FileIn
from app.community.services.meters import grid_operator_of, is_large
from app.core.database import Tx
from app.core.errors import BadInput
from app.core.jobs.calculation import Calculation, Progress, Task
from app.formats import answers
from app.formats.model import Direction, Reading, Report
from app.formats.reading import read_file
from app.messages import Message

_FACTORS_SINCE = date(2024, 4, 8)
_COLUMNS = ("measured", "factored", "share", "cover", "renewable_cover", "surplus")


@dataclass(frozen=True)
class _Audit:
    report: Report
    zone: ZoneInfo
    reported: engine.Reported
    finding: engine.Finding

    def terms(self) -> Iterator[TermsOut]:
        """Each point's days of participation, in stretches of equal factor and key."""
        start, finding = step_of(self.report.start), self.finding
        days = [day_of(start + edge, self.zone) for edge in self.reported.day_edges[:-1]]
        for i, point in enumerate(self.report.points):
            valued = np.flatnonzero(~np.isnan(point.measured_kwh))
            if not (first_day := point.first_day or (len(valued) and day_of(start + valued[0], self.zone))):
                continue
            keys = [None] * len(days)
            if finding.key_percent is not None and point.direction is Direction.CONSUMPTION:
                keys = finding.key_percent[i].round(10).clip(0, 100).tolist()
            factors = [None if np.isnan(factor) else int(factor) for factor in finding.factor_percent[i]]
            daily = zip(days, factors, keys, strict=True)
            active = (entry for entry in daily if first_day <= entry[0] <= (point.last_day or entry[0]))
            for (factor, key), stretch in groupby(active, lambda entry: entry[1:]):
                own = [entry[0] for entry in stretch]
                terms = {
                    "first_day": own[0],
                    "last_day": own[-1],
                    "factor_percent": factor,
                    "key_percent": key,
                }
                yield TermsOut.model_validate(vars(point) | terms)

    def deviations(self, gaps: dict[str, Floats]) -> list[DeviationOut]:
        start, found = step_of(self.report.start), []
        for name, gap in gaps.items():
            found += [
                (step, i, name) for step, i in np.argwhere(engine.deviates(gap).T)[:MAX_DEVIATIONS].tolist()
            ]
        return [
            DeviationOut(
                start=time_of(start + step),
                point_id=self.report.points[i].point_id,
                quantity=QUANTITIES[name],
                reported_kwh=getattr(self.reported, name)[i, step],
                expected_kwh=float(rounded(self.finding.expected[name][i, step])),
                gap_kwh=round(gaps[name][i, step], 6),
            )
            for step, i, name in sorted(found)[:MAX_DEVIATIONS]
        ]


def _reported(report: Report, zone: ZoneInfo) -> engine.Reported:
    start, steps = step_of(report.start), len(report.points[0].measured_kwh)
    nothing, columns = np.full(steps, np.nan), {}
    for name in _COLUMNS:
        rows = (getattr(point, f"{name}_kwh") for point in report.points)
        columns[name] = np.array([nothing if row is None else row for row in rows])
        columns[name][:, report.summed] = np.nan
    edges, factors_begin = (
        day_edges(start, start + steps, zone) - start,
        midnight(_FACTORS_SINCE, zone) - start,
    )
    columns["factored"][:, : max(factors_begin, 0)] = np.nan
    return engine.Reported(
        days_before_factors=int(np.searchsorted(edges[:-1], factors_begin)),
        produces=np.array([point.direction is Direction.GENERATION for point in report.points]),
        areas=np.unique([grid_operator_of(p.point_id) or "" for p in report.points], return_inverse=True)[1],
        day_edges=edges,
        **columns,
    )


def audit(reading: Reading, zone: ZoneInfo) -> AuditOut:
    if (report := reading.report) is None:
        raise BadInput(Message("audit-needs-report", format=reading.format))
    reported = _reported(report, zone)
    own = _Audit(report, zone, reported, engine.audit(reported))
    gaps, warnings = own.finding.gaps(reported), list(reading.warnings)
    billed = np.where(reported.produces[:, None], gaps["surplus"], gaps["cover"])
    wrong = np.any([engine.deviates(gap) for gap in gaps.values()], axis=0)
    checked = (~np.isnan(billed) | ~np.isnan(gaps["share"]) | wrong).any(axis=0)
    if unreported := int((~np.isnan(reported.measured) & np.isnan(billed)).sum()):
        warnings.append(Message("values-without-result", count=unreported))
    if report.summed:
        warnings.append(Message("summed-hour-unchecked"))
    if not reported.produces.any():
        warnings.append(Message("report-without-generation"))
    return AuditOut(
        start=report.start,
        end=time_of(step_of(report.start) + len(checked)),
        checked=int(checked.sum()),
        deviating=int(wrong.any(axis=0).sum()),
        max_gap_kwh=round(max(float(np.nan_to_num(np.abs(gap)).max()) for gap in gaps.values()), 6),
        distribution=own.finding.distribution,
        two_stage=own.finding.two_stage,
        warnings=warnings,
        terms=list(own.terms()),
        points=[
            PointAuditOut.model_validate(
                vars(point)
                | {"deviating": int(flags.sum()), "gap_kwh": round(float(np.nansum(gap[flags])), 6)}
            )
            for point, flags, gap in zip(report.points, wrong, billed, strict=True)
        ],
        deviations=own.deviations(gaps),
    )


def _compute(_tx: Tx, task: Task[FileIn], _progress: Progress) -> bytes:
    hints = task.order.hints()
    return answers.written(audit(read_file(task.order.content, hints), hints.zone), task.format, hints.zone)


AUDIT = Calculation("PRUEFUNG", FileIn, is_large, _compute)

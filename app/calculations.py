"""Every calculation that can be a job, by the name under which it is queued."""

from typing import Any

from app.calculators.services import charges, simultaneity, tendency
from app.community.services import (
    allocations,
    audits,
    billings,
    closing,
    comparisons,
    files,
    imports,
    member_sheets,
    meters,
    prices,
    runs,
    views,
    workbooks,
)
from app.core.jobs.calculation import Calculation
from app.delivery.services import meter_files
from app.pricing.services import matching, mechanisms, trading

_ALL: tuple[Calculation[Any], ...] = (
    allocations.ALLOCATION,
    workbooks.ALLOCATION,
    audits.AUDIT,
    meters.PREVIEW,
    meters.UPLOAD,
    meter_files.UPLOAD,
    prices.UPLOAD,
    imports.IMPORT,
    files.PREVIEW,
    files.TAKING,
    runs.RUN,
    views.OVERVIEW,
    views.GAPS,
    views.SUPPLIES,
    comparisons.COMPARISON,
    comparisons.SUGGESTION,
    billings.BILLING,
    closing.CLOSING,
    member_sheets.PREVIEW,
    member_sheets.IMPORT,
    simultaneity.SIMULTANEITY,
    charges.CHARGES,
    tendency.TENDENCY,
    *(
        calculation
        for method in (mechanisms, trading, matching)
        for calculation in (method.ON_REQUEST, method.ON_FILE)
    ),
)
BY_NAME = {calculation.name: calculation for calculation in _ALL}

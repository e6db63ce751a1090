"""The calculators. A first visit shows an example, with its results."""

from collections.abc import Sequence
from decimal import Decimal
from typing import Any

from fastapi import Response
from starlette.datastructures import FormData

from app.calculators.engine.charges import KNEE_H
from app.calculators.engine.simultaneity import QUANTILES, YEAR_H
from app.calculators.schemas.charges import ChargesIn
from app.calculators.schemas.common import MAX_COUNT, MAX_KW, CustomerIn
from app.calculators.schemas.simultaneity import SimultaneityIn
from app.calculators.schemas.tendency import MAX_ITEMS, MAX_STEPS, ItemIn, TendencyIn
from app.calculators.services import charges, simultaneity, tendency
from app.console import charts, routing
from app.console.charts import Series
from app.console.forms import Form
from app.console.visits import AsAccount, AsManager, Visit
from app.core.jobs.calculation import Task

router = routing.router("/console/calculators")
_CUSTOMER, _ITEM = ("name", "count", "peak", "hours"), ("name", "low", "high", "kind")


def _example(visit: Visit, columns: Sequence[str], rows: Sequence[Sequence[Any]], **fields: Any) -> None:
    if not visit.request.query_params:
        fields |= {
            f"{name}-{i}": cell for i, row in enumerate(rows) for name, cell in zip(columns, row, strict=True)
        }
        typed = {
            name: value if isinstance(value, str) else visit.locale.typed(value)
            for name, value in fields.items()
        }
        visit.form = Form(visit.locale, FormData(typed))


def _rows(form: Form, columns: Sequence[str]) -> tuple[list[int], range]:
    """The rows with an entry, or else the first; and those to show, with an empty one at the end."""
    used = [i for i in range(MAX_ITEMS) if any(form.raw(f"{name}-{i}").strip() for name in columns)] or [0]
    return used, range(min(used[-1] + 2, MAX_ITEMS))


def _whole(visit: Visit, name: str, most: int) -> int:
    if (value := visit.form.number(name, 1, most)) % 1:
        visit.form.fail(name, visit.t("Enter a whole number.", "Bitte eine ganze Zahl eingeben."))
    return int(value)


def _corridor(visit: Visit, low: str, high: str, least: int | None = None) -> dict[str, Decimal]:
    form = visit.form
    ends = {"von": form.number(low, least), "bis": form.number(high, least)}
    if low not in form.faults and ends["bis"] < ends["von"]:
        form.fail(high, visit.t("Must not be below “from”.", "Darf nicht unter „von“ liegen."))
    return ends


def _customer(visit: Visit, i: int) -> dict[str, Any]:
    form = visit.form
    given = {
        "kundeId": form.text(f"name-{i}", required=False) or str(i + 1),
        "anzahl": _whole(visit, f"count-{i}", MAX_COUNT),
        "hoechstlastKw": form.number(f"peak-{i}", 0.001, MAX_KW),
        "benutzungsdauerStunden": form.number(f"hours-{i}", 1, YEAR_H),
    }
    with form.checked(**{wire: f"{name}-{i}" for wire, name in zip(given, _CUSTOMER, strict=True)}):
        CustomerIn.model_validate(given)
    return given


def _factors(visit: Visit, customers: list[dict[str, Any]], mode: Decimal | None) -> dict[str, Any]:
    t, sizes = visit.t, range(1, 101)
    given = {"sicherheitProzent": visit.form.raw("confidence"), "modalerBelastungsgrad": mode}
    order = SimultaneityIn.model_validate(given | {"kunden": customers, "anzahlen": list(sizes)})
    with visit.database.read() as tx:
        found = simultaneity.compute(tx, Task(owner_id=visit.owner_id, order=order))
    models = (
        (t("Similar customers", "Gleichartige Kunden"), found.similar),
        (t("Mixed customers", "Gemischte Kunden"), found.mixed),
        (t("Feeders or stations", "Abgänge oder Stationen"), found.feeders),
    )
    series = [
        Series(name, [point.factor for point in model.curve], colour, "line", sizes)
        for colour, (name, model) in enumerate(models, 1)
        if model
    ]
    title = t("Simultaneity factor by number", "Gleichzeitigkeitsgrad nach Anzahl")
    chart = charts.curve(visit.locale, title, t("Number", "Anzahl"), "", series)
    return {"answer": found, "models": models, "chart": chart}


def _charges(visit: Visit, given: dict[str, Any]) -> dict[str, Any]:
    t, order = visit.t, ChargesIn.model_validate({"ebenen": [given | {"name": "1"}]})
    with visit.database.read() as tx:
        [level] = charges.compute(tx, Task(owner_id=visit.owner_id, order=order)).levels
    names, hours, factors = zip(
        *((customer.id, customer.hours, customer.factor) for customer in level.customers), strict=True
    )
    series = [
        Series(t("Lines", "Geraden"), [level.start, level.knee, 1], 1, "line", [0, KNEE_H, YEAR_H]),
        Series(t("Customers", "Kunden"), factors, 2, "dots", hours, names),
    ]
    title = t("Simultaneity factor by hours of use", "Gleichzeitigkeitsgrad nach Benutzungsdauer")
    chart = charts.curve(visit.locale, title, t("Hours a year", "Stunden im Jahr"), "", series)
    return {"level": level, "chart": chart}


@router.get("/simultaneity")
def simultaneity_page(visit: AsManager) -> Response:
    t = visit.t
    example = [
        (t("Households", "Haushalte"), 200, 8, 475),
        (t("Shops", "Gewerbe"), 12, 40, 1800),
        (t("Cold store", "Kühlhaus"), 1, 150, 5200),
    ]
    _example(visit, _CUSTOMER, example, confidence=95, mode=0.2, cost=80_000)
    form, factors, prices = visit.form, None, None
    used, rows = _rows(form, _CUSTOMER)
    customers, mode = [_customer(visit, i) for i in used], form.optional_number("mode", 0.001, 1)
    joint_peak_kw = form.optional_number("joint_peak_kw", 0.001, MAX_KW)
    level = {
        "kunden": customers,
        "kostenEuroProJahr": form.optional_number("cost", 0),
        "gBei0Stunden": form.optional_number("start", 0, 0.2),
        "gBei2500Stunden": form.optional_number("knee", 0, 1),
    }
    with form.checked(sicherheitProzent="confidence", gemeinsameHoechstlastKw="joint_peak_kw", start="start"):
        form.require_right()
        factors = _factors(visit, customers, mode)
        estimate_kw = round(factors["answer"].group.joint_peak_kw, 3)
        if level["kostenEuroProJahr"] is not None:
            prices = _charges(visit, level | {"gemeinsameHoechstlastKw": joint_peak_kw or estimate_kw})
    return visit.page(
        "calculators/simultaneity.html",
        rows=rows,
        confidences=[(n, n) for n in QUANTILES],
        factors=factors,
        prices=prices,
    )


def _item(visit: Visit, i: int) -> dict[str, Any]:
    form = visit.form
    side, _, per_mwh = form.raw(f"kind-{i}").partition("/")
    given = {"name": form.text(f"name-{i}", required=False) or None, "art": side}
    with form.checked(name=f"name-{i}", art=f"kind-{i}"):
        ItemIn.model_validate(given)
    return given | {"euroProMwh" if per_mwh else "euroProJahr": _corridor(visit, f"low-{i}", f"high-{i}")}


@router.get("/tendency")
def tendency_page(visit: AsAccount) -> Response:
    t = visit.t
    example = [
        (t("Equipment", "Technik"), 37_960, 76_380, "KOSTEN"),
        (t("Operation", "Betrieb"), 2500, 5000, "KOSTEN"),
        (t("Trading", "Handel"), 0.045, 0.135, "KOSTEN/MWh"),
        (t("Sales", "Vermarktung"), 0.25, 0.75, "ERLOES/MWh"),
    ]
    _example(visit, _ITEM, example, least_mwh=100_000, most_mwh=250_000, steps=10)
    form, found, chart = visit.form, None, None
    used, rows = _rows(form, _ITEM[:-1])
    items, steps = [_item(visit, i) for i in used], _whole(visit, "steps", MAX_STEPS)
    given: dict[str, Any] = {"posten": items, "schritte": steps}
    if any("euroProMwh" in item for item in items):
        given["mengen"] = [{"name": "1", "mwhProJahr": _corridor(visit, "least_mwh", "most_mwh", 0)}]
    with form.checked():
        form.require_right()
        found = tendency.compute(TendencyIn.model_validate(given))
        cuts, shares = (
            [point.cut_percent for point in found.curve],
            [point.share_percent for point in found.curve],
        )
        series = [
            Series(t("Scenarios that pay", "Szenarien mit Gewinn"), shares, 1, "line", cuts),
            Series(
                t("Tends to pay from here", "Ab hier tendenziell wirtschaftlich"),
                [50, 50],
                6,
                "dashes",
                [-100, 100],
            ),
        ]
        axis = t(
            "% cut off the good (−) or the bad ends (+)", "% Kürzung der guten (−) oder schlechten Enden (+)"
        )
        chart = charts.curve(visit.locale, t("Tendency curve", "Tendenzkurve"), axis, "%", series)
    return visit.page("calculators/tendency.html", rows=rows, answer=found, chart=chart)

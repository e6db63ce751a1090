"""A tariff as a form, in cents. What the form has no field for stays as it is stored."""

from datetime import date
from decimal import Decimal

from app.community.engine.mechanisms import Mechanism
from app.community.schemas.tariffs import MAX_EUR_PER_KWH, Tariff
from app.community.services import prices
from app.console.forms import Form
from app.console.pages.community.common import ALL, Values, period
from app.console.visits import Visit

Options = list[tuple[str, str]]
_SIDES = (("verbrauch", "bezugspreis", "buy", "retail"), ("erzeugung", "einspeisepreis", "sell", "export"))
_ALWAYS = date(2000, 1, 1)


def spot_options(visit: Visit) -> Options:
    """None, and then the account's price series, the newest first."""
    f = visit.locale
    with visit.database.read() as tx:
        series = prices.list_prices(tx, visit.owner_id, ALL)
    return [("", f.t("None", "Keine")), *((str(s.id), f.span(s.start, s.end)) for s in reversed(series))]


def spot_choice(visit: Visit, name: str, options: Options) -> str | None:
    return visit.form.choice(name, dict(options)) or None


def euros(form: Form, name: str, required: bool = False) -> Decimal | None:
    form.text(name, required)
    cents = form.optional_number(name, most=100 * MAX_EUR_PER_KWH)
    return None if cents is None else cents / 100


def _reduction(tariff: Tariff | None) -> Decimal | None:
    return (
        max(tariff.reductions, key=lambda r: r.first_day).eur_per_kwh
        if tariff and tariff.reductions
        else None
    )


def entries(tariff: Tariff | None) -> Values:
    """The form's values for a stored tariff."""
    if tariff is None:
        return {}
    used, made, mechanism = tariff.consumption, tariff.generation, tariff.mechanism
    buy, sell = (mechanism.retail, mechanism.export) if mechanism else (used, made)
    per_kwh = {"fee": tariff.fee_eur_per_kwh, "reduction": _reduction(tariff)}
    if mechanism:
        per_kwh |= {"retail": buy.eur_per_kwh, "export": sell.eur_per_kwh}
    else:
        per_kwh |= {"buy": buy.eur_per_kwh, "retail": used.supplier_eur_per_kwh}
        per_kwh |= {"sell": sell.eur_per_kwh, "export": made.supplier_eur_per_kwh}
    return {name: eur and eur * 100 for name, eur in per_kwh.items()} | {
        "buy_vat": used.vat_percent,
        "sell_vat": made.vat_percent,
        "buy_spot": buy.prices_id,
        "sell_spot": sell.prices_id,
        "monthly": tariff.fee_eur_per_month,
        "mechanism": mechanism.kind if mechanism else "",
        "rest": mechanism.supplier_bills_rest if mechanism else True,
    }


def read(visit: Visit, stored: Tariff | None, spot: Options) -> Values:
    """The form as the request for a draft."""
    form, old = visit.form, stored.model_dump(exclude_none=True) if stored else {}
    by_mechanism = form.raw("mechanism") in list(Mechanism)
    mechanism: Values = {"art": form.raw("mechanism"), "restBeimLieferanten": "rest" in form}
    tariff: Values = {
        "grundgebuehrEuroProMonat": form.optional_number("monthly", 0, 100_000),
        "gebuehrEuroProKwh": euros(form, "fee"),
        "mechanismus": mechanism if by_mechanism else None,
    }
    for side, grid_side, own, supplier in _SIDES:
        linked = {"preisreiheUuid": spot_choice(visit, f"{own}_spot", spot)}
        tariff[side] = {"umsatzsteuerProzent": form.optional_number(f"{own}_vat", 0, 100)}
        if by_mechanism:
            price = {"euroProKwh": euros(form, supplier, required=True)}
            mechanism[grid_side] = old.get("mechanismus", {}).get(grid_side, {}) | linked | price
            continue
        price = {"euroProKwh": euros(form, own, required=True), "lieferantEuroProKwh": euros(form, supplier)}
        tariff[side] = old.get(side, {}) | tariff[side] | linked | price
        if not linked["preisreiheUuid"]:  # only a spot price has bounds
            tariff[side] |= {"mindestensEuroProKwh": None, "hoechstensEuroProKwh": None}
    reduction, reductions = euros(form, "reduction"), old.get("netzentgeltReduktionen", [])
    days = period(visit)
    if reduction != _reduction(stored):
        since = days["von"] or _ALWAYS
        reductions = [own for own in reductions if own["gueltigAb"] < since]
        reductions.append({"gueltigAb": since, "euroProKwh": reduction or 0})
    return days | {"tarif": tariff | {"netzentgeltReduktionen": reductions}}

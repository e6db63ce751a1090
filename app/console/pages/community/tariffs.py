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
_PRICES_OF_A_CHANGE = ("verbrauch", "erzeugung", "grundgebuehrEuroProMonat", "gebuehrEuroProKwh")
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


def _price(visit: Visit, name: str, required: bool = False) -> Decimal | None:
    """A whole price below 1 ct is most likely one in EUR."""
    eur = euros(visit.form, name, required)
    if eur and 0 < eur < Decimal("0.01") and not visit.form.raw(f"{name.partition('_')[0]}_spot"):
        question = visit.t(
            "That is less than one cent per kWh. Did you mean {} ct?",
            "Das ist weniger als ein Cent je kWh. Meinten Sie {} ct?",
        )
        visit.form.ask(name, question.format(visit.locale.typed(eur * 10_000)))
    return eur


def _change_entries(tariff: Tariff) -> Values:
    values: Values = {}
    for i, change in enumerate(tariff.changes):
        values[f"since_{i}"], values[f"until_{i}"] = change.first_day, change.last_day
        values[f"for_{i}"], values[f"monthly_{i}"] = "; ".join(change.members or ()), change.fee_eur_per_month
        for name, price in (("buy", change.consumption), ("sell", change.generation)):
            values[f"{name}_{i}"] = price and price.eur_per_kwh * 100
    return values


def _changes(visit: Visit, stored: list[Values]) -> list[Values]:
    """The form has an entry for each stored change, and one more."""
    form, changes = visit.form, []
    for i, before in enumerate([*stored, {}]):
        change = dict(before)
        if f"buy_{i}" in form:
            change["gueltigAb"], change["gueltigBis"] = form.day(f"since_{i}"), form.day(f"until_{i}")
            change["fuer"] = [
                name.strip() for name in form.raw(f"for_{i}").split(";") if name.strip()
            ] or None
            change["grundgebuehrEuroProMonat"] = form.optional_number(f"monthly_{i}", 0, 100_000)
            for side, _, name, _ in _SIDES:
                eur = _price(visit, f"{name}_{i}")
                change[side] = None if eur is None else before.get(side, {}) | {"euroProKwh": eur}
        if any(change.get(name) is not None for name in _PRICES_OF_A_CHANGE):
            changes.append(change)
    return changes


def _spot_link(visit: Visit, name: str, spot: Options) -> Values:
    """Without a price series, a price has none of the options that go with one."""
    if not (prices_id := spot_choice(visit, f"{name}_spot", spot)):
        return {"preisreiheUuid": None, "betragsaufschlagProzent": 0, "nullBeiNegativemPreis": False}
    link: Values = {"preisreiheUuid": prices_id}
    link["betragsaufschlagProzent"] = float(visit.form.optional_number(f"{name}_percent", -100, 100) or 0)
    if name == "sell":
        link["nullBeiNegativemPreis"] = "sell_zero" in visit.form
    return link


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
        "buy_percent": buy.absolute_percent or None,
        "sell_percent": sell.absolute_percent or None,
        "sell_zero": sell.is_zero_if_negative,
        **_change_entries(tariff),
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
        "abweichungen": _changes(visit, old.get("abweichungen", [])),
        "mechanismus": mechanism if by_mechanism else None,
    }
    for side, grid_side, name, supplier in _SIDES:
        linked = _spot_link(visit, name, spot)
        tariff[side] = {"umsatzsteuerProzent": form.optional_number(f"{name}_vat", 0, 100)}
        if by_mechanism:
            price = {"euroProKwh": euros(form, supplier, required=True)}
            mechanism[grid_side] = old.get("mechanismus", {}).get(grid_side, {}) | linked | price
            continue
        price = {
            "euroProKwh": _price(visit, name, required=True),
            "lieferantEuroProKwh": _price(visit, supplier),
        }
        tariff[side] = old.get(side, {}) | tariff[side] | linked | price
        if not linked["preisreiheUuid"]:  # only a spot price has bounds
            tariff[side] |= {"mindestensEuroProKwh": None, "hoechstensEuroProKwh": None}
    reduction, reductions = euros(form, "reduction"), old.get("netzentgeltReduktionen", [])
    days = period(visit)
    if reduction != _reduction(stored):
        since = days["von"] or _ALWAYS
        reductions = [one for one in reductions if one["gueltigAb"] < since]
        reductions.append({"gueltigAb": since, "euroProKwh": reduction or 0})
    return days | {
        "mengen": form.raw("mengen") or None,
        "tarif": tariff | {"netzentgeltReduktionen": reductions},
    }

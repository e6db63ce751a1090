"""A VNB's market settings."""

from datetime import timedelta
from typing import Any

from fastapi import Response

from app.accounts.model import Verification
from app.accounts.schemas.accounts import SettingsIn
from app.accounts.services import accounts
from app.console import routing
from app.console.forms import Form
from app.console.visits import AsVnb

router = routing.router()
_PERIODS = {
    "ausschreibungsendeVorlaufzeit": "lead_time",
    "bewertungsfrist": "verdict_period",
    "kaskadenfrist": "cascade_period",
}
_MINUTES = {"lead_time": (30, 43_200), "verdict_period": (0.0166, 1440), "cascade_period": (0.0166, 12)}
_PERCENTAGES = {"sicherheitsaufschlagProzent": "margin_percent", "poenaleProzent": "penalty_percent"}
_OTHERS = {
    "clearingVerfahren": "method",
    "hoechstpreisEuroProMwh": "ceiling",
    "einspeisevorrangFaktor": "factor",
    "nachweisfrist": "proof_days",
    "poenaleEuroProMwh": "shortfall",
}


@router.get("/cells/settings")
def settings_page(visit: AsVnb) -> Response:
    with visit.database.read() as tx:
        vnb = accounts.get_vnb(tx, visit.account, visit.account.id)
    return visit.page("vnb/settings.html", vnb=vnb, terms=vnb.verification or Verification())


def _price_guards(form: Form) -> dict[str, Any]:
    if "ceiling" not in form:
        return {}
    return {
        "hoechstpreisEuroProMwh": form.number("ceiling", 0, 10**9),
        "einspeisevorrangFaktor": form.optional_number("factor", 1, 10**6),
    }


def _verification(form: Form) -> dict[str, Any]:
    if "proof_days" not in form:
        return {}
    if "verify" not in form:
        return {"lieferpruefung": None}
    period = timedelta(seconds=round(86_400 * form.number("proof_days", 0.000_012, 90)))
    return {
        "lieferpruefung": {"nachweisfrist": period, "poenaleEuroProMwh": form.number("shortfall", 0, 10**9)}
    }


@router.post("/cells/settings")
def change_settings(visit: AsVnb) -> Response:
    form, account = visit.form, visit.account
    body: dict[str, Any] = {"clearingVerfahren": form.raw("method"), "automatischeFreigabe": "auto" in form}
    body |= {wire: form.number(name, 0) for wire, name in _PERCENTAGES.items()}
    for wire, name in _PERIODS.items():
        body[wire] = timedelta(milliseconds=round(60_000 * form.number(name, *_MINUTES[name])))
    body |= _price_guards(form) | _verification(form)
    with form.checked(**_PERIODS, **_PERCENTAGES, **_OTHERS):
        change = SettingsIn.model_validate(body)
        form.require_right()
        visit.write(lambda tx: accounts.change_settings(tx, account, account.id, change))
        notice = visit.t("The settings are saved.", "Die Einstellungen sind gespeichert.")
        return visit.redirect(visit.here(), notice)
    return settings_page(visit)

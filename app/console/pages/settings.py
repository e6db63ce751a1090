"""A VNB's market settings."""

from datetime import timedelta
from typing import Any

from fastapi import Response

from app.accounts.schemas.accounts import SettingsIn
from app.accounts.services import accounts
from app.console import routing
from app.console.visits import AsVnb

router = routing.router()
_PERIODS = {
    "ausschreibungsendeVorlaufzeit": "lead_time",
    "bewertungsfrist": "verdict_period",
    "kaskadenfrist": "cascade_period",
}
_MINUTES = {"lead_time": (30, 43_200), "verdict_period": (0.0166, 1440), "cascade_period": (0.0166, 12)}
_PERCENTAGES = {"sicherheitsaufschlagProzent": "margin_percent", "poenaleProzent": "penalty_percent"}


@router.get("/cells/settings")
def settings_page(visit: AsVnb) -> Response:
    with visit.database.read() as tx:
        return visit.page("vnb/settings.html", vnb=accounts.get_vnb(tx, visit.account, visit.account.id))


@router.post("/cells/settings")
def change_settings(visit: AsVnb) -> Response:
    form, account = visit.form, visit.account
    body: dict[str, Any] = {"clearingVerfahren": form.raw("method"), "automatischeFreigabe": "auto" in form}
    body |= {wire: form.number(name, 0) for wire, name in _PERCENTAGES.items()}
    for wire, name in _PERIODS.items():
        body[wire] = timedelta(milliseconds=round(60_000 * form.number(name, *_MINUTES[name])))
    with form.checked(**_PERIODS, **_PERCENTAGES, clearingVerfahren="method"):
        change = SettingsIn.model_validate(body)
        form.require_right()
        visit.write(lambda tx: accounts.change_settings(tx, account, account.id, change))
        notice = visit.t("The settings are saved.", "Die Einstellungen sind gespeichert.")
        return visit.redirect(visit.here(), notice)
    return settings_page(visit)

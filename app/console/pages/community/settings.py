"""A community's name and type, the details on its invoices, and deleting it."""

from uuid import UUID

from fastapi import Response

from app.community.schemas.communities import CommunityChange
from app.community.services import communities
from app.console import routing
from app.console.pages.community.common import HOME, Values, enter, page
from app.console.visits import AsManager

router = routing.router(HOME)
_PATH = "/{community_id}/settings"
_ISSUER_TEXTS = (
    "anschrift",
    "land",
    "steuernummer",
    "email",
    "iban",
    "bic",
    "glaeubigerId",
    "nummernPraefix",
    "fusszeile",
)


@router.get(_PATH)
def settings_page(visit: AsManager, community_id: UUID) -> Response:
    community = enter(visit, community_id)
    issuer = community.issuer.model_dump(by_alias=True, exclude_none=True) if community.issuer else {}
    return page(visit, "settings", community=community, issuer=issuer)


def _change(visit: AsManager, community_id: UUID, fields: Values) -> Response:
    visit.form.require_right()
    change = CommunityChange.model_validate(fields)
    visit.write(lambda tx: communities.change(tx, visit.owner_id, community_id, change))
    return visit.redirect(visit.url(HOME + "/{}/settings", community_id), visit.t("Saved.", "Gespeichert."))


@router.post(_PATH)
def save_or_delete(visit: AsManager, community_id: UUID) -> Response:
    form = visit.form
    enter(visit, community_id)
    if "issuer_name" in form:
        with form.checked(name="issuer_name"):
            issuer: Values = {name: form.text(name, required=False) or None for name in _ISSUER_TEXTS}
            issuer["name"], issuer["kleinunternehmer"] = form.text("issuer_name"), "kleinunternehmer" in form
            issuer["zahlungszielTage"] = int(form.number("zahlungszielTage", 1, 365))
            return _change(visit, community_id, {"rechnungssteller": issuer})
    else:
        with form.checked():
            if "delete" not in form:
                return _change(
                    visit, community_id, {"name": form.text("name"), "typ": form.raw("typ") or None}
                )
            visit.write(lambda tx: communities.delete(tx, visit.owner_id, community_id))
            notice = visit.t(
                "The community is deleted. Its metering points and their values stay.",
                "Die Gemeinschaft ist gelöscht. Ihre Zählpunkte und deren Werte bleiben.",
            )
            return visit.redirect(visit.url(HOME), notice)
    return settings_page(visit, community_id)

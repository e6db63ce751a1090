"""A person's mail, and the account's webhooks, with their last attempts."""

from uuid import UUID

from fastapi import Response

from app.console import routing
from app.console.visits import AsAccount, AsParticipant, Visit
from app.core.wire import Page
from app.links import lists, notices, services
from app.links.schemas import NotificationIn, WebhookIn, WebhookOut

router = routing.router()
_PAGE = "/console/account/notifications"


def _page(visit: Visit, made: WebhookOut | None = None) -> Response:
    account = visit.account
    with visit.database.read() as tx:
        webhooks = services.list_webhooks(tx, account, Page.whole({}))
        mail = next(iter(services.list_notifications(tx, account)), None)
    return visit.page(
        "account/notifications.html",
        webhooks=visit.slice(webhooks[::-1], 20),
        made=made,
        mail=mail,
        lists=lists.names_for(account.role),
        occasions=notices.names_for(account.role),
    )


def _test_is_queued(visit: Visit) -> Response:
    notice = visit.t(
        "The test is on its way. Its result appears under the last attempts.",
        "Der Test ist unterwegs. Sein Ergebnis erscheint bei den letzten Versuchen.",
    )
    return visit.redirect(visit.url(_PAGE), notice)


def _ticked(visit: Visit, name: str) -> list[str]:
    if not visit.form.all(name):
        visit.form.fail("", visit.t("Tick at least one box.", "Bitte mindestens ein Kästchen ankreuzen."))
    return visit.form.all(name)


@router.get("/account/notifications")
@router.get("/account/notifications/mail")
def notifications_page(visit: AsAccount) -> Response:
    return _page(visit)


@router.post("/account/notifications")
def add_webhook(visit: AsAccount) -> Response:
    """The secret is shown this once, so no redirect follows."""
    form = visit.form
    visit.require_may_act()
    with form.checked():
        fields = {"url": form.text("url"), "arten": _ticked(visit, "lists")}
        form.require_right()
        body = WebhookIn.model_validate(fields)
        services.check_url(visit.request.app.state.guard, body.url)
        answer = visit.create(body, lambda tx: services.add_webhook(tx, visit.account, body))
        return _page(visit, WebhookOut.from_json(bytes(answer.body)))
    return _page(visit)


@router.post("/account/notifications/mail")
def change_mail(visit: AsParticipant) -> Response:
    form, account, visit.is_personal = visit.form, visit.account, True
    with form.checked():
        if "test" in form:
            visit.write(lambda tx: services.test_notifications(tx, account, visit.settings))
            return _test_is_queued(visit)
        if "stop" in form:
            visit.write(lambda tx: services.end_notifications(tx, account))
            notice = visit.t("You get no more mail.", "Sie erhalten keine E-Mails mehr.")
            return visit.redirect(visit.url(_PAGE), notice)
        fields = {"email": form.text("email"), "anlaesse": _ticked(visit, "occasions")}
        form.require_right()
        body = NotificationIn.model_validate(fields | {"sprache": visit.locale.language})
        visit.write(lambda tx: services.set_notifications(tx, account, body, visit.settings))
        return visit.redirect(visit.url(_PAGE), visit.t("It is saved.", "Es ist gespeichert."))
    return _page(visit)


@router.post("/account/notifications/{webhook_id}")
def change_webhook(visit: AsAccount, webhook_id: UUID) -> Response:
    if "test" in visit.form:
        visit.write(lambda tx: services.test_webhook(tx, visit.account, webhook_id))
        return _test_is_queued(visit)
    visit.write(lambda tx: services.remove_webhook(tx, visit.account, webhook_id))
    return visit.redirect(visit.url(_PAGE), visit.t("The webhook is removed.", "Der Webhook ist entfernt."))

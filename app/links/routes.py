"""Webhooks, and a person's notifications by mail."""

from typing import Annotated

from fastapi import Path, Query, Response

from app.accounts.routes.access import AsAccount, AsParticipant
from app.core.http import openapi
from app.core.http.openapi import OPEN_TO_READERS, errors
from app.core.wire import Page, Uuid
from app.links import services
from app.links.schemas import NotificationIn, NotificationOut, TestIn, WebhookIn, WebhookOut

router = openapi.router("Webhooks and notifications")
WebhookId = Annotated[Uuid, Path(alias="webhookUuid")]
_ONE, _MAIL = "/Webhooks/{webhookUuid}", "/Konto/Benachrichtigungen"
_NOT_OWN = errors(e404="The account has no such webhook.")


@router.post(
    "/Webhooks",
    summary="Add a webhook",
    response_model=WebhookOut,
    responses=errors(e400="The URL is not a public HTTPS one.", e409="The account has ten webhooks."),
)
def add_webhook(call: AsAccount, body: WebhookIn) -> Response:
    """Each new item of these lists is posted to the URL, signed as Standard Webhooks says."""
    services.check_url(call.request.app.state.guard, body.url)
    return call.create(body, lambda tx: services.add_webhook(tx, call.account, body))


@router.get("/Webhooks", summary="List your webhooks", response_model=list[WebhookOut])
async def list_webhooks(call: AsAccount, page: Annotated[Page, Query()]) -> Response:
    """Each with its state and its last attempts."""
    return await call.poll(page, lambda tx: services.list_webhooks(tx, call.account, page))


@router.get(_ONE, summary="Read a webhook", response_model=WebhookOut, responses=_NOT_OWN)
def get_webhook(call: AsAccount, webhook_id: WebhookId) -> Response:
    """With its state and its last attempts."""
    return call.read(lambda tx: services.get_webhook(tx, call.account, webhook_id))


@router.delete(_ONE, summary="Remove a webhook", response_model=WebhookOut, responses=_NOT_OWN)
def remove_webhook(call: AsAccount, webhook_id: WebhookId) -> Response:
    """The messages that wait for it are dropped."""
    return call.write(lambda tx: services.remove_webhook(tx, call.account, webhook_id))


@router.post(
    _ONE + "/Test",
    summary="Send a test message",
    response_model=WebhookOut,
    responses=_NOT_OWN | errors(e409="The webhook has ended."),
)
def test_webhook(call: AsAccount, webhook_id: WebhookId) -> Response:
    """Its `type` is `Test`. This also resumes a suspended webhook, with all that it has missed."""
    return call.create(TestIn(), lambda tx: services.test_webhook(tx, call.account, webhook_id))


@router.post(
    _MAIL,
    summary="Ask for mail",
    response_model=NotificationOut,
    openapi_extra=OPEN_TO_READERS,
    responses=errors(e409="The platform has no SMTP server."),
)
def set_notifications(call: AsParticipant, body: NotificationIn) -> Response:
    """For the calling person. It replaces what they have asked for before."""
    return call.create(body, lambda tx: services.set_notifications(tx, call.account, body, call.settings))


@router.get(_MAIL, summary="Read what you get mail about", response_model=list[NotificationOut])
def list_notifications(call: AsParticipant) -> Response:
    """One entry with the last attempts, or none."""
    return call.read(lambda tx: services.list_notifications(tx, call.account))


@router.delete(
    _MAIL, summary="Stop your mail", response_model=list[NotificationOut], openapi_extra=OPEN_TO_READERS
)
def end_notifications(call: AsParticipant) -> Response:
    """Your address is deleted."""
    return call.write(lambda tx: services.end_notifications(tx, call.account))


@router.post(
    _MAIL + "/Test",
    summary="Send yourself a test mail",
    response_model=NotificationOut,
    openapi_extra=OPEN_TO_READERS,
    responses=errors(e409="You have not asked for mail."),
)
def test_notifications(call: AsParticipant) -> Response:
    """One a minute at most. This also resumes suspended notifications."""
    return call.create(TestIn(), lambda tx: services.test_notifications(tx, call.account, call.settings))

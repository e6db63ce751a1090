"""Webhooks, and a person's notifications."""

from typing import Annotated, Literal

from pydantic import Field

from app.core.wire import Email, In, Name, Out, Printable, Stamped, Time, Uuid, example
from app.links.lists import LISTS
from app.links.notices import OCCASIONS
from app.outgoing.model import ReceiverStatus


class WebhookIn(In):
    model_config = example({"url": "https://hooks.example.org/vfh", "arten": ["Ausschreibungen"]})
    ignored = frozenset({"webhookUuid"})
    answers_token = True

    url: Annotated[str, Field(max_length=2000), Printable] = Field(description="HTTPS, on port 443")
    topics: list[Name] = Field(
        alias="arten", min_length=1, max_length=50, description=f"Lists that you may poll: {', '.join(LISTS)}"
    )


class TestIn(In):
    model_config = example({})


class AttemptOut(Out):
    at: Time = Field(alias="zeitpunkt")
    kind: str = Field(alias="art", examples=["Ausschreibungen"])
    is_delivered: bool = Field(alias="zugestellt")
    status: int | None = Field(None, description="The receiver's HTTP or SMTP status", examples=[200])
    error: str | None = Field(None, alias="fehler", description="Without a status: the error's class or code")


class ReceiverOut(Stamped):
    status: ReceiverStatus = Field(description="`AUSGESETZT` after 24 hours of failures; a test resumes it")
    failing_since: Time | None = Field(None, alias="fehlerSeit")
    attempts: list[AttemptOut] = Field(alias="letzteVersuche", description="The last ten, newest first")


class WebhookOut(ReceiverOut):
    id: Uuid = Field(alias="webhookUuid")
    address: str = Field(alias="url", examples=["https://hooks.example.org/vfh"])
    topics: list[str] = Field(alias="arten", examples=[["Ausschreibungen"]])
    secret: str | None = Field(
        None,
        alias="geheimnis",
        description="Signs its messages; shown only when it is made",
        examples=["whsec_…"],
    )


class NotificationIn(In):
    model_config = example({"email": "name@example.org", "anlaesse": ["AUSSCHREIBUNG", "ZUSCHLAG"]})

    address: Email = Field(alias="email")
    topics: list[Name] = Field(
        alias="anlaesse",
        min_length=1,
        max_length=50,
        description=f"Of {', '.join(OCCASIONS)}. The last two are a VNB's",
    )
    language: Literal["de", "en"] = Field("de", alias="sprache")


class NotificationOut(ReceiverOut):
    address: str = Field(alias="email", examples=["name@example.org"])
    topics: list[str] = Field(alias="anlaesse", examples=[["AUSSCHREIBUNG"]])
    language: str = Field(alias="sprache", examples=["de"])

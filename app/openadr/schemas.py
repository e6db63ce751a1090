"""What an OpenADR client sends. Fields that the platform has no use for are ignored."""

from datetime import timedelta
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, PlainSerializer

from app.core.wire import Duration, In, Moment, Printable

MAX_LIMIT = 50
Text = Annotated[str, Field(min_length=1, max_length=128), Printable]


def iso_duration(length: timedelta) -> str:
    minutes, ms = divmod(length // timedelta(milliseconds=1), 60_000)
    if minutes and not ms:
        return f"PT{minutes}M"
    return f"PT{minutes}M{ms / 1000:g}S" if minutes else f"PT{ms / 1000:g}S"


class _Part(In):
    model_config = ConfigDict(extra="ignore")


class Period(_Part):
    start: Moment | None = None
    duration: Annotated[Duration, PlainSerializer(iso_duration, when_used="json")] | None = None


class Payload(_Part):
    type: Text
    values: list[Any] = Field([], max_length=1000)


class Interval(_Part):
    id: int = Field(0, ge=-(2**31), lt=2**31)
    period: Period | None = Field(None, alias="intervalPeriod")
    payloads: list[Payload] = Field(max_length=50)


class Resource(_Part):
    name: Text = Field(alias="resourceName")
    period: Period | None = Field(None, alias="intervalPeriod")
    intervals: list[Interval] = Field(min_length=1, max_length=10_000)


class Descriptor(_Part):
    payload_type: Text = Field(alias="payloadType")
    reading_type: Text | None = Field(None, alias="readingType")
    units: Text | None = None


class ReportIn(_Part):
    event_id: Text = Field(alias="eventID")
    client_name: Text = Field(alias="clientName")
    name: Annotated[str, Field(max_length=256)] | None = Field(None, alias="reportName")
    descriptors: list[Descriptor] = Field([], alias="payloadDescriptors", max_length=50)
    resources: list[Resource] = Field(min_length=1, max_length=1000)


class Search(BaseModel):
    """The filters of all lists. Each list uses those that fit it."""

    skip: int = Field(0, ge=0, lt=2**31)
    limit: int = Field(MAX_LIMIT, ge=0, le=MAX_LIMIT)
    program_id: Text | None = Field(None, alias="programID")
    event_id: Text | None = Field(None, alias="eventID")
    ven_id: Text | None = Field(None, alias="venID")
    client_name: Text | None = Field(None, alias="clientName")
    ven_name: Text | None = Field(None, alias="venName")
    resource_name: Text | None = Field(None, alias="resourceName")
    active: bool = False
    targets: list[str] = []  # in 3.1
    target_type: str = Field("RESOURCE_NAME", alias="targetType")  # in 3.0.1, with the next
    target_values: list[str] = Field([], alias="targetValues")

    def is_targeted(self, connection_ids: list[str]) -> bool:
        """Whether one of these is asked for, or no target at all."""
        if self.target_values and self.target_type != "RESOURCE_NAME":
            return False
        asked = {*self.targets, *self.target_values}
        return not asked or not asked.isdisjoint(connection_ids)

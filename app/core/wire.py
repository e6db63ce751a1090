"""What all schemas share: base models, and how times, money, numbers and names are written.

Attributes are English. The wire's German names are their aliases.
"""

import base64
import re
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from typing import Annotated, Any, ClassVar, Self
from uuid import UUID

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    SerializationInfo,
    TypeAdapter,
    ValidationInfo,
    WithJsonSchema,
    field_validator,
    model_validator,
)

from app.core.clock import iso, whole_ms
from app.core.smtp import plain_address
from app.messages import Message

DEFAULT_LIMIT, MAX_LIMIT, MAX_WAIT_S = 1000, 5000, 60
_MAX_FIELDS = 100
BY_VALUE = "by value"  # the context in which a request is written for its fingerprint
EXAMPLE_UUID = "3f2b8c1e-7a54-4d09-9c6e-5b1d2a8e4f70"


def few_fields(data: Any) -> Any:
    """Each unknown field would be a fault of its own."""
    if isinstance(data, dict) and len(data) > _MAX_FIELDS:
        raise ValueError(Message("too-many-fields", count=len(data), most=_MAX_FIELDS))
    return data


def later_field(default: Any = None, **options: Any) -> Any:
    """A field that was added to a released request. While it has its default the request is written without
    it, so that a retry still matches the fingerprint that the earlier release has stored."""
    return Field(default, exclude_if=lambda value: value == default, **options)


class In(BaseModel):
    """A request. Unknown fields are refused, and `null` counts as left out."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, serialize_by_alias=True)
    ignored: ClassVar[frozenset[str]] = frozenset()  # what the platform gives; clients may send it back
    nullable: ClassVar[frozenset[str]] = frozenset()  # where `null` means "remove the value"
    has_password: ClassVar[bool] = False
    answers_token: ClassVar[bool] = False

    @model_validator(mode="before")
    @classmethod
    def _drop_unused(cls, data: Any) -> Any:
        if not isinstance(few_fields(data), dict):
            return data
        return {
            name: value
            for name, value in data.items()
            if (value is not None or name in cls.nullable or not cls._knows(name))
            and name not in cls.ignored
            and name != "creationTime"
        }

    def to_json(self, *, by_value: bool = False) -> bytes:
        """With `by_value`, equal amounts are written alike: "12.50" as "12.5"."""
        return self.model_dump_json(context=BY_VALUE if by_value else None).encode()

    @classmethod
    def _knows(cls, wire_name: str) -> bool:
        return any((field.alias or name) == wire_name for name, field in cls.model_fields.items())


class Out(BaseModel):
    """An answer, filled by attribute name from keywords, a row or a dataclass."""

    model_config = ConfigDict(
        from_attributes=True, validate_by_name=True, validate_by_alias=False, serialize_by_alias=True
    )

    def to_json(self) -> bytes:
        return self.__pydantic_serializer__.to_json(self, exclude_none=True)

    @classmethod
    def from_json(cls, answer: bytes) -> Self:
        return cls.model_validate_json(answer, by_alias=True, by_name=False)


def json_list(items: Iterable[Out]) -> bytes:
    return b"[" + b",".join(item.to_json() for item in items) + b"]"


def example(body: dict[str, Any]) -> ConfigDict:
    return ConfigDict(json_schema_extra={"examples": [body]})


def _parse_time(value: object) -> datetime:
    try:
        if isinstance(value, str):
            # An unescaped "+" in a query arrives as a space.
            text = re.sub(r"(:\d\d(?:[.,]\d+)?) (\d\d(?::?\d\d)?)$", r"\1+\2", value.strip()[:64])
            value = datetime.fromisoformat(text.upper())
        if isinstance(value, datetime):
            return value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        pass
    raise ValueError(Message("not-a-time"))


def _plausible_time(value: datetime) -> datetime:
    if not 1970 <= value.year <= 2999:
        raise ValueError(Message("year-out-of-range"))
    return whole_ms(value)


_iso_duration = TypeAdapter(timedelta)


def _parse_duration(value: object) -> timedelta:
    if isinstance(value, timedelta):
        return value
    if isinstance(value, str):
        if match := re.fullmatch(r"(\d{1,4}):([0-5]\d):([0-5]\d(?:\.\d{1,9})?)", value):
            return timedelta(hours=int(match[1]), minutes=int(match[2]), seconds=float(match[3]))
        if re.fullmatch(r"P[\dDTHMSW.]{2,30}", value):
            try:
                return _iso_duration.validate_python(value)
            except ValueError:
                pass
    raise ValueError(Message("not-a-duration"))


def clock_duration(value: timedelta) -> str:
    minutes, ms = divmod(value // timedelta(milliseconds=1), 60_000)
    return f"{minutes // 60:02}:{minutes % 60:02}:{ms / 1000:06.3f}".removesuffix(".000")


def _no_truth_value(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError(Message("truth-value-for-number"))
    if isinstance(value, str) and "," in value:
        raise ValueError(Message("comma-in-number"))
    return value


def _few_digits(value: Decimal) -> Decimal:
    if int(value.as_tuple().exponent) < -30 or value.adjusted() > 14:
        raise ValueError(Message("too-many-digits"))
    return value.copy_abs() if value.is_zero() else value


def _decimal_text(value: Decimal, info: SerializationInfo) -> str:
    text = format(value, "f")
    return text.rstrip("0").removesuffix(".") if info.context == BY_VALUE and "." in text else text


def _number_as_text(value: object) -> object:
    return str(value) if type(value) is int and abs(value) < 10**30 else value


def _printable(value: str) -> str:
    if re.search(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", value):
        raise ValueError(Message("control-characters"))
    if not value.strip():
        raise ValueError(Message("blank"))
    return value


def _email_address(value: str) -> str:
    if not (address := plain_address(value)):
        raise ValueError(Message("not-an-email-address"))
    return address


Numeric = BeforeValidator(_no_truth_value)
Printable = AfterValidator(_printable)

Uuid = Annotated[UUID, Field(examples=[EXAMPLE_UUID])]
Name = Annotated[
    str, Field(min_length=1, max_length=100, examples=["6"]), BeforeValidator(_number_as_text), Printable
]
Email = Annotated[str, Field(max_length=254, examples=["name@example.org"]), AfterValidator(_email_address)]
Time = Annotated[
    datetime,
    BeforeValidator(_parse_time),
    PlainSerializer(iso, when_used="json"),
    WithJsonSchema({"type": "string", "format": "date-time", "examples": ["2035-06-01T12:00:00.000Z"]}),
]
Moment = Annotated[Time, AfterValidator(_plausible_time)]
Duration = Annotated[
    timedelta,
    BeforeValidator(_parse_duration),
    PlainSerializer(clock_duration, when_used="json"),
    WithJsonSchema({"type": "string", "examples": ["00:45:00"]}),
]
Money = Annotated[
    Decimal,
    Numeric,
    AfterValidator(_few_digits),
    PlainSerializer(_decimal_text, when_used="json"),
    WithJsonSchema({"anyOf": [{"type": "string"}, {"type": "number"}], "examples": ["4.89"]}, "validation"),
    WithJsonSchema({"type": "string", "examples": ["4.89"]}, "serialization"),
]
WHOLE_IF_POSSIBLE = PlainSerializer(
    lambda value: int(value) if float(value).is_integer() else value,
    return_type=int | float,
    when_used="json",
)
Percent = Annotated[float, Field(ge=0, le=100, examples=[85]), Numeric, WHOLE_IF_POSSIBLE]
Surcharge = Annotated[float, Field(ge=0, le=1000, examples=[10]), Numeric, WHOLE_IF_POSSIBLE]


def _file_content(value: Any, info: ValidationInfo) -> bytes:
    """A multipart form's file, or the base64 in which a queued job keeps it."""
    if hasattr(value, "file"):
        return value.file.read()
    if isinstance(value, str) and info.mode == "json":
        return base64.urlsafe_b64decode(value)
    if not isinstance(value, bytes):
        raise ValueError(Message("not-a-file"))
    return value


FileContent = Annotated[
    bytes, BeforeValidator(_file_content), WithJsonSchema({"type": "string", "format": "binary"})
]


class Span(In):
    """A half-open interval."""

    start: Moment = Field(alias="startzeit")
    end: Moment = Field(alias="endzeit", description="Exclusive")

    @field_validator("end")
    @classmethod
    def _after_start(cls, end: datetime, info: ValidationInfo) -> datetime:
        if "start" in info.data and end <= info.data["start"]:
            raise ValueError(Message("end-not-after-start", start=iso(info.data["start"])))
        return end


class SpanOut(Out):
    start: Time = Field(alias="startzeit")
    end: Time = Field(alias="endzeit", description="Exclusive")


class Stamped(Out):
    """An item of a list that can be polled."""

    created_at: Time = Field(alias="creationTime", description="Pass the last one as `afterCreationTime`")


class DownloadQuery(BaseModel):
    """The query of a route that also takes `format`, which `http.downloads` reads."""

    model_config = ConfigDict(extra="forbid")

    @model_validator(mode="before")
    @classmethod
    def _without_format(cls, query: dict[str, Any]) -> dict[str, Any]:
        return {name: value for name, value in query.items() if name != "format"}


class Page(BaseModel):
    """The query that every list takes."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    after: Time | None = Field(
        None, alias="afterCreationTime", description="Only items whose `creationTime` is strictly later"
    )
    limit: Annotated[int, AfterValidator(lambda n: min(n, MAX_LIMIT))] = Field(
        DEFAULT_LIMIT, ge=1, description=f"Most items, capped at {MAX_LIMIT}; a `Link` header names the rest"
    )
    wait_s: Annotated[float, AfterValidator(lambda s: min(s, MAX_WAIT_S))] = Field(
        0, alias="wait", ge=0, description=f"Seconds to wait for a first item, capped at {MAX_WAIT_S}"
    )

    @property
    def depends_on_time(self) -> bool:
        """An item can enter the list without a new stamp."""
        return False

    @classmethod
    def whole(cls, query: dict[str, Any]) -> Self:
        """Without a limit, for a caller that bounds the list by its filters."""
        return cls.model_validate(query).model_copy(update={"limit": 2**30})

    @field_validator("after", mode="before")
    @classmethod
    def _empty_is_none(cls, value: object) -> object:
        return value or None

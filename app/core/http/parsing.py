"""A JSON body as its route's model, at a cost that its size bounds."""

import json
from contextlib import suppress
from functools import cache
from typing import Any

import orjson
from fastapi.exceptions import RequestValidationError
from pydantic import TypeAdapter, ValidationError
from pydantic_core import SchemaValidator, from_json

from app.core.errors import BadInput, TooLarge
from app.core.validation import message_of
from app.messages import Message

# Two bytes of JSON can become a hundred in memory. Each kind is counted by its marks, before any is built.
_MOST = (
    ("lists and objects", b"[{", 1, 1_500_000),
    ("strings", b'"', 2, 7_000_000),
    ("values", b",", 1, 21_000_000),
)
MAX_FAULTS = 100  # that an answer names
_ORJSON_BYTES = 25_000_000  # the fastest parser reserves twelve times the body's size
_ALL_FAULTS_VALUES = 20_000  # in a larger body, only each list's first faulty item is named


def parse(body: bytes) -> Any:
    for kind, marks, each, most in _MOST:
        if len(body) > 2 * most and sum(map(body.count, marks)) > each * most:
            raise TooLarge(Message("too-many-items", most=most, kind=kind))
    with suppress(ValueError):
        return orjson.loads(body) if len(body) <= _ORJSON_BYTES else from_json(body)
    try:
        # Slower, but it reads UTF-16 and byte-order marks, and lets NaN reach the check that names its field.
        return json.loads(body)
    except UnicodeDecodeError as error:
        if body.startswith(b"\x1f\x8b"):
            raise BadInput(Message("body-compressed")) from None
        raise BadInput(Message("body-not-utf8", byte=error.start)) from None
    except RecursionError:
        raise BadInput(Message("body-too-deep")) from None
    except ValueError as error:
        raise BadInput(Message("body-not-json", cause=error)) from None


def _failing_fast(schema: Any) -> Any:
    if isinstance(schema, list):
        return [_failing_fast(part) for part in schema]
    if not isinstance(schema, dict):
        return schema
    copy = {name: _failing_fast(part) for name, part in schema.items()}
    return copy | {"fail_fast": True} if copy.get("type") == "list" else copy


@cache
def _validator(model: Any, fail_fast: bool) -> SchemaValidator:
    schema = TypeAdapter(model).core_schema
    return SchemaValidator(_failing_fast(schema) if fail_fast else schema, None, not fail_fast)


def summary(value: object) -> object:
    """What a fault shows in place of a list or an object."""
    if isinstance(value, list | dict):
        return f"{'a list' if isinstance(value, list) else 'an object'} of {len(value)}"
    return value


def validate(body: bytes, model: Any) -> Any:
    """A million faulty items would otherwise cost a gigabyte of messages."""
    validator = _validator(model, body.count(b",", 0, 4_000_000) > _ALL_FAULTS_VALUES)
    try:
        return validator.validate_python(parse(body))
    except ValidationError as error:
        faults = [
            {
                "type": fault["type"],
                "loc": ("body", *fault["loc"]),
                "input": summary(fault["input"]),
                "message": message_of(fault),
            }
            for fault in error.errors(include_url=False)[:MAX_FAULTS]
        ]
    raise RequestValidationError(faults)  # it holds nothing of the content, which is freed here

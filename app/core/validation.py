"""pydantic's errors as our messages, by their type."""

from pydantic_core import ErrorDetails

from app.messages import Message

_CODE_BY_TYPE = {
    "missing": "required",
    "extra_forbidden": "no-fields-here",
    "model_type": "not-an-object",
    "model_attributes_type": "not-an-object",
    "dict_type": "not-an-object",
    "list_type": "not-a-list",
    "tuple_type": "not-a-list",
    "string_type": "not-text",
    "string_unicode": "control-characters",
    "float_type": "not-a-number",
    "float_parsing": "not-a-number",
    "decimal_type": "not-a-number",
    "decimal_parsing": "not-a-number",
    "finite_number": "not-finite",
    "int_type": "not-a-whole-number",
    "int_parsing": "not-a-whole-number",
    "int_from_float": "not-a-whole-number",
    "int_parsing_size": "too-many-digits",
    "bool_type": "not-a-truth-value",
    "bool_parsing": "not-a-truth-value",
    "uuid_type": "not-a-uuid",
    "uuid_parsing": "not-a-uuid",
    "date_type": "not-a-day",
    "date_parsing": "not-a-day",
    "date_from_datetime_parsing": "not-a-day",
    "date_from_datetime_inexact": "not-a-day",
}


def _bound(value: object) -> object:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def message_of(error: ErrorDetails) -> Message:
    if error["type"] in _CODE_BY_TYPE:
        return Message(_CODE_BY_TYPE[error["type"]])
    match error["type"], error.get("ctx", {}):
        case "value_error", {"error": ValueError(args=(Message() as ours,))}:
            return ours
        case "value_error", {"error": cause}:
            return Message("invalid-value", cause=cause)
        case "greater_than_equal", {"ge": least}:
            return Message("too-small", least=_bound(least))
        case "greater_than", {"gt": bound}:
            return Message("not-above", bound=_bound(bound))
        case "less_than_equal", {"le": most}:
            return Message("too-large", most=_bound(most))
        case "less_than", {"lt": bound}:
            return Message("not-below", bound=_bound(bound))
        case "string_too_short" | "too_short", {"min_length": least} if isinstance(error["input"], str):
            return Message("text-empty") if least == 1 else Message("text-too-short", least=least)
        case "string_too_long" | "too_long", {"max_length": most} if isinstance(error["input"], str):
            return Message("text-too-long", most=most)
        case "too_short", {"min_length": least}:
            return Message("list-too-short", least=least)
        case "too_long", {"max_length": most}:
            return Message("list-too-long", most=most)
        case "enum" | "literal_error", {"expected": choices}:
            return Message("not-a-choice", choices=choices)
        case "string_pattern_mismatch", {"pattern": pattern}:
            return Message("wrong-pattern", pattern=pattern)
        case "decimal_max_places", {"decimal_places": most}:
            return Message("too-many-decimals", most=most)
    return Message("invalid-value", cause=error["msg"])

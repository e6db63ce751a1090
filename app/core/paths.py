"""A fault's path as the wire writes it."""

from typing import Any, get_args, get_type_hints

from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo
from typing_extensions import is_typeddict

from app.core.errors import Path, Refusal
from app.core.validation import message_of

Fields = dict[str, FieldInfo]


def fields_in(annotation: Any) -> Fields:
    """The fields of the model inside an annotation such as `list[Model] | None`."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation.model_fields
    if is_typeddict(annotation):
        hints = get_type_hints(annotation, include_extras=True)
        return {name: FieldInfo.from_annotation(hint) for name, hint in hints.items()}
    return next(filter(None, map(fields_in, get_args(annotation))), {})


def follow(fields: Fields, path: Path) -> tuple[str, list[str]]:
    """The path as the wire writes it, and the names that are known where it ends."""
    text = ""
    for step in path:
        if step in ("#", "[…]", "{…}"):  # the tag of a union's branch
            continue
        if isinstance(step, int):
            text += f"[{step}]"
            continue
        field = fields.get(step) or next((f for f in fields.values() if f.alias == step), FieldInfo())
        text += "." + (field.alias or step)
        fields = fields_in(field.annotation)
    return text.removeprefix("."), [field.alias or name for name, field in fields.items()]


def sentences(refusal: Refusal, model: type[BaseModel] | None) -> list[str]:
    """Each fault with its field, where the answer is plain text."""
    fields = fields_in(model)
    return [f.message.at(follow(fields, f.path)[0]) if f.path else f.message for f in refusal.faults]


def causes_of(error: ValidationError) -> list[str]:
    """The same for a model that was validated outside of a route."""
    return [
        message_of(e).at(".".join(map(str, e["loc"]))) if e["loc"] else message_of(e) for e in error.errors()
    ]

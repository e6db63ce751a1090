"""A tool's TOML file as a pydantic model."""

import re
import tomllib
from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, Self, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    ModelWrapValidatorHandler,
    ValidationError,
    ValidationInfo,
    model_validator,
)
from pydantic_core import ErrorDetails, InitErrorDetails, PydanticCustomError

from app.actors.errors import ToolError
from app.formats.cells import fold, shown
from app.formats.model import UnreadableFile
from app.formats.text import decode

Model = TypeVar("Model", bound=BaseModel)

_NUMBER = re.compile(r"\b(int|float)\b")
_SYNTAX_HINTS = {
    r"=\s*-?\d+,\d": "Write numbers with a decimal point.",
    r'=\s*"[^"]*\\': "Write a path with / or in single quotes.",
    r"[“”„\u2018\u2019]": 'Use plain quotes (").',
    r"=\s*[^\W\d]": "Text needs quotes, and true and false are lower case.",
}


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that names the nearest of the known names, or else some of them."""
    names = {fold(one): one for one in known}
    if nearest := get_close_matches(fold(name), names, 1):
        return f"Did you mean '{names[nearest[0]]}'?"
    return f"Known are: {', '.join(list(names.values())[:12]) or 'none'}{', …' * (len(names) > 12)}."


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except (OSError, ValueError) as error:
        raise ToolError(f"{path}: cannot be read: {getattr(error, 'strerror', error)}.") from None


def _beside_the_file(path: Path, info: ValidationInfo) -> Path:
    try:
        return (info.context or {}).get("folder", Path()) / Path(str(path).replace("\\", "/")).expanduser()
    except RuntimeError:
        raise ValueError("its ~ names no home folder. Write ./ before a name that begins with ~.") from None


ConfigPath = Annotated[Path, AfterValidator(_beside_the_file)]


class Config(BaseModel):
    """A part of a TOML file. An unknown key is refused, with the nearest known one."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)

    @model_validator(mode="wrap")
    @classmethod
    def _suggest_keys(cls, data: Any, handler: ModelWrapValidatorHandler[Self]) -> Self:
        if isinstance(data, dict):  # as text, `true` does not pass for the number 1
            numbers = {
                name for name, field in cls.model_fields.items() if _NUMBER.search(str(field.annotation))
            }
            data = {
                key: str(one) if isinstance(one, bool) and key in numbers else one
                for key, one in data.items()
            }
        try:
            return handler(data)
        except ValidationError as error:
            keys = [field.alias or name for name, field in cls.model_fields.items()]
            faults: list[InitErrorDetails] = []
            for fault in error.errors():
                kind, text = fault["type"], fault["msg"]
                if kind == "extra_forbidden":
                    kind, text = "unknown_key", f"unknown key. {suggestion(str(fault['loc'][-1]), keys)}"
                cause = PydanticCustomError(kind, "{text}", {"text": text})
                faults.append({"type": cause, "loc": fault["loc"], "input": fault["input"]})
            raise ValidationError.from_exception_data(cls.__name__, faults) from None


def _describe(fault: ErrorDetails, document: Any) -> str:
    """Such as `plant 2 (Nord): power_kw: …`. Steps that only pydantic knows, a union's tags, are left out."""
    where, node = "", document
    for position, step in enumerate(fault["loc"], 1):
        if isinstance(step, int) and isinstance(node, list) and step < len(node):
            node = node[step]
            labels = [node[key] for key in ("name", "unit", "id") if isinstance(node, dict) and key in node]
            where = f"{where.rstrip('.: ')} {step + 1}{f' ({labels[0]})' if labels else ''}: "
        elif isinstance(node, dict) and step in node:
            where, node = f"{where}{step}.", node[step]
        elif fault["type"] == "missing" and position == len(fault["loc"]):
            where += str(step)
    cause = fault["msg"].removeprefix("Value error, ")
    if fault["type"] == "missing":
        cause = "is missing."
    elif fault["type"] in ("list_type", "tuple_type") and isinstance(node, dict):
        cause = f"is a list: write [[{where.rstrip('.')}]] above each entry."
    elif fault["type"] == "model_type":
        cause = "needs keys of its own, under a heading in single brackets."
    elif fault["type"] not in ("unknown_key", "value_error") and not isinstance(node, dict | list):
        cause += f", not {shown(node)}."
    return f"{where.rstrip('.: ')}: {cause}" if where else cause


def read_config(path: Path, model: type[Model]) -> Model:
    """Raises a `ToolError` with one line for each fault."""
    try:
        lines = re.split(r"\r\n|\r|\n", decode(read_bytes(path)).replace("\xa0", " "))
        document = tomllib.loads("\n".join(lines))
        repr(document)  # fails for what no message could show
    except UnreadableFile:
        raise ToolError(f"{path}: is not a text file. TOML is needed.") from None
    except tomllib.TOMLDecodeError as error:
        line = lines[int(at[1]) - 1] if (at := re.search(r"at line (\d+)", str(error))) else ""
        hint = next((hint for pattern, hint in _SYNTAX_HINTS.items() if re.search(pattern, line)), "")
        raise ToolError(f"{path}: is not valid TOML: {error}. {hint}".strip()) from None
    except (RecursionError, ValueError):
        raise ToolError(f"{path}: is nested too deeply, or has a number of thousands of digits.") from None
    try:
        return model.model_validate(document, context={"folder": path.absolute().parent})
    except ValidationError as error:
        raise ToolError("\n".join(f"{path}: {_describe(one, document)}" for one in error.errors())) from None

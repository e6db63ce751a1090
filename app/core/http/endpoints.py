"""What a route's function takes, read from its own annotations."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any, get_args, get_origin

from fastapi import params
from starlette.types import Scope


@dataclass(frozen=True)
class Inputs:
    body: Any = None  # the annotation of its body, or of its form's first field
    is_form: bool = False
    query: Any = None


@cache
def inputs_of(endpoint: Callable[..., Any]) -> Inputs:
    """A body is a parameter that is named `body`, or marked as one."""
    for name, parameter in inspect.signature(endpoint).parameters.items():
        annotation, marks = parameter.annotation, []
        if get_origin(annotation) is Annotated:
            annotation, *marks = get_args(annotation)
        if name == "body" or any(isinstance(mark, params.Body) for mark in marks):
            return Inputs(body=annotation, is_form=any(isinstance(mark, params.Form) for mark in marks))
        if any(isinstance(mark, params.Query) for mark in marks):
            return Inputs(query=annotation)
    return Inputs()


def path_of(scope: Scope) -> str:
    """Without the prefix under which a proxy shows the service."""
    return scope["path"].removeprefix(scope.get("root_path", ""))

"""Each public function, class and method of commit 466aee0 is still there, and takes the same calls."""

import inspect
import json
from pkgutil import resolve_name

from tests.released.test_466aee0 import stored

_BY_NAME = (inspect.Parameter.KEYWORD_ONLY, inspect.Parameter.VAR_KEYWORD)


def fault_of(name, released):
    try:
        found = resolve_name(name)
    except (ImportError, AttributeError):
        return "it is gone"
    if released is None or not callable(found):
        return None
    signature = inspect.signature(found)
    parameters = [one for one in signature.parameters.values() if one.name not in ("self", "cls")]
    positional = [one.name.lstrip("_") for one in parameters if one.kind not in _BY_NAME]
    if positional[: len(released["positional"])] != [one.lstrip("_") for one in released["positional"]]:
        return f"its parameters were {released['positional']}, and are {positional}"
    try:
        signature.replace(parameters=parameters).bind(
            *released["positional"], **dict.fromkeys(released["keywords"])
        )
    except TypeError as error:
        return str(error)
    return None


def test_every_released_name_takes_its_released_arguments():
    names = json.loads(stored("names.json"))
    assert len(names) > 1000
    assert {name: fault for name, released in names.items() if (fault := fault_of(name, released))} == {}

"""The public functions, classes and methods of a source tree, with their parameters.

`python -m tests.released.names FOLDER` prints those of the `app` in that folder.
"""

import ast
import json
import sys
from pathlib import Path


def _parameters(function):
    arguments = function.args
    positional = [one.arg for one in (*arguments.posonlyargs, *arguments.args)]
    return {
        "positional": [name for name in positional if name not in ("self", "cls")],
        "keywords": [one.arg for one in arguments.kwonlyargs],
    }


def _defined(body, prefix):
    for node in body:
        is_function = isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef)
        if (is_function or isinstance(node, ast.ClassDef)) and not node.name.startswith("_"):
            yield prefix + node.name, _parameters(node) if is_function else None
            if not is_function:
                yield from _defined(node.body, f"{prefix}{node.name}.")


def public_names(folder):
    found = {}
    for path in sorted(Path(folder, "app").rglob("*.py")):
        module = ".".join(path.relative_to(folder).with_suffix("").parts).removesuffix(".__init__")
        if "._" not in module:
            found |= _defined(ast.parse(path.read_text()).body, f"{module}:")
    return found


if __name__ == "__main__":
    print(json.dumps(public_names(sys.argv[1])))

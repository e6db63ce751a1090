"""Prints docs/messages.md from the English catalogue."""

import re
from itertools import groupby

from app.messages import catalogue

_INTRODUCTION = """\
# Messages

<!-- Written by `make openapi` from app/messages/en.po. -->

Every refusal, fault and warning of the platform has one of these codes. A code keeps its meaning in later
releases, which can add codes and reword the texts. [The API](api.md#errors) says where an answer has them.

The names in braces are a message's `parameters`. Any message can also have `place`, a list that says where
the fault is, and a file's fault can have `hint`, the form field that settles it. A parameter can be another
message, with a `code` and `parameters` of its own; those under [Parts](#parts) occur only there.
"""


def reference() -> str:
    lines = [_INTRODUCTION]
    usual = [(code, entry) for (code, audience), entry in catalogue.entries("en").items() if not audience]
    for section, entries in groupby(usual, lambda pair: pair[1].section):
        lines += [f"## {section}\n", "| Code | Text |", "|---|---|"]
        for code, entry in entries:
            text = re.sub(r"{(\w+):[^}]*}", r"{\1}", entry.template)
            lines.append(f"| `{code}` | {text} |")
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    print(reference(), end="")

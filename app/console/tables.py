"""Lets a table's cells name their columns, for screens that are too narrow for headings."""

import re
from collections.abc import Sequence

from markupsafe import Markup, escape


def labelled(rows: Markup, headings: Sequence[str]) -> Markup:
    """`rows` is a template's own markup. Users' text in it is escaped, so it cannot hold a tag."""
    labels = iter(headings)

    def label(tag: re.Match[str]) -> str:
        nonlocal labels
        if tag[1] == "tr":
            labels = iter(headings)
            return tag[0]
        return f'{tag[0]} data-label="{escape(next(labels, "").lstrip(">"))}"'

    return Markup(re.sub(r"<(tr|td|th)\b", label, str(rows)))

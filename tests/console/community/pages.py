"""Reading the community manager's pages, and sending their forms."""

import html
import re
from urllib.parse import parse_qsl

import numpy as np

HOME = "/console/communities"
TABS = (
    "",
    "/gaps",
    "/audit",
    "/keys",
    "/prices",
    "/sales",
    "/statements",
    "/documents",
    "/members",
    "/settings",
)


def text(markup):
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", markup)).split())


def table(response, label):
    [body] = re.findall(
        f'role="region" aria-label="{label}".*?<tbody>(.*?)</tbody>', response.text, re.DOTALL
    )
    return [list(map(text, re.findall("<td.*?</td>", row, re.DOTALL))) for row in body.split("<tr")[1:]]


def numbers(rows, first=1, last=None):
    cells = [[re.sub("[^0-9.−]", "", cell).replace("−", "-") for cell in row[first:last]] for row in rows]
    return np.array([[float(cell or 0) for cell in row] for row in cells])


def faults(response):
    return {
        name: text(cause)
        for name, cause in re.findall(r'id="(\w+)-note" class="fault">(.*?)</small>', response.text)
    }


def drop(visitor, content, **fields):
    return visitor.submit(HOME, files={"file": ("file", content)}, **fields)


def confirm(visitor, preview, **more):
    return visitor.submit(str(preview.url), confirm="", **dict(parse_qsl(preview.url.query.decode())) | more)

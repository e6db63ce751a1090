"""Damage that keeps enough of a file's structure to get past a reader's first checks."""

import gzip
import json
import re
import zipfile
from io import BytesIO

NUMBERS = [0, -1, 1, 2, 0.5, 1e-320, 1e-90, 1e9, 1e18, 1e90, 1e308, 2**31, 2**63, -(2**63), 10**400]
VALUES = [
    *NUMBERS,
    float("nan"),
    float("inf"),
    None,
    True,
    "",
    "x",
    "\ud800",
    "1",
    [],
    [[]],
    [1],
    {},
    {"a": 1},
]
TIMES = ["0001-01-01 00:00", "9999-12-31T23:45:00-23:59", "1990-01-01", "2100-12-31 24:00", "31.02.2024"]
TIMES += ["2024-10-27 02:15", "31.03.2024 02:30", "01/02/2024", "24:00", "25:61", "2024-01-15T00:00+99:00"]
TIMES += ["999912312345", "000101010000", "2024-01-15 00:00:01.5", "1969-12-31 23:59", "9999-12-31 24:00"]
WORDS = [
    *map(str, NUMBERS),
    *TIMES,
    "9" * 5000,
    "nan",
    "inf",
    "-inf",
    "1e999",
    "1.234",
    "1,234",
    "1.2.3",
    "-",
]
WORDS += [
    "",
    " ",
    "²",
    "٣",
    "½",
    "İ",
    "ß",
    "\x00",
    "\r",
    "\n",
    '"',
    "'",
    "?",
    "+",
    ":",
    ";",
    ",",
    "\t",
    "<",
    "&",
]
WORDS += [
    "kWh",
    "MW",
    "kvar",
    "EUR/MWh",
    "L3",
    "Summe",
    "Ende",
    "Datum",
    "Uhrzeit",
    "Zählpunkt",
    "XFD1048576",
]
WORDS += ["true", "[]", "{}", "[[1]]", '""', '"~nobody/x"', '"\\u0000"', '"../.."', '"Europe"', '"25:00"']
WORDS += ["[" * 3000, "1 " * 3000, " " * 5000 + "x", "a_" * 3000]
TOKENS = [r"[^\W_]+", r"[^;,\t\r\n<>+:'\"]+", r"[^;,\t\r\n<>\"]+", r"(?<== )[^\n#]+", r"\d+", r"[^\w\s]"]
RECORDS = [r"(?m)^.*\n", r"(?<=')[^']*'", r"<([\w:]+)[^<>]*>[^<]*</\1>", r"(?s)<(row|c|[\w:]*EP)\b.*?</\1>"]


def _somewhere(matches, rng):
    """Headers and the last line decide more than the many lines between."""
    return rng.choice(rng.choice([matches, matches, matches[:40], matches[-5:]]))


def text(content, rng):
    kind = rng.choice([TOKENS, TOKENS, RECORDS])
    matches = next(filter(None, (list(re.finditer(p, content)) for p in rng.sample(kind, len(kind)))), [])
    if not matches:
        return content + rng.choice(WORDS)
    one, other = _somewhere(matches, rng), _somewhere(matches, rng)
    before, after, word = content[: one.start()], content[one.end() :], rng.choice(WORDS)
    if kind is RECORDS:
        return before + rng.choice(
            [after, one[0] * 2 + after, other[0] + after, one[0], content[other.end() :]]
        )
    if len(word) < 50 and rng.random() < 0.2:
        return content.replace(one[0], word)
    return before + rng.choice([word, word, word, other[0], one[0] + word]) + after


def tree(value, rng):
    """Of JSON, also where a text holds JSON again, as pandapower's tables do."""
    if isinstance(value, str) and value.startswith('{"columns"') and rng.random() < 0.98:
        return json.dumps(tree(json.loads(value), rng))
    if not (isinstance(value, dict | list) and value) or rng.random() < 0.03:
        return rng.choice(VALUES)
    value = value.copy()
    keys = list(value) if isinstance(value, dict) else range(len(value))
    [key] = rng.choices(keys, [len(str(value[key])) ** 0.7 + 1 for key in keys])
    if (chance := rng.random()) < 0.03:
        del value[key]
    else:
        value[key] = value[rng.choice(keys)] if chance < 0.08 else tree(value[key], rng)
    return value


def _bytes(content, rng):
    at = rng.randrange(len(content) + 1)
    return content[:at] + rng.choice(
        [b"", rng.randbytes(1) + content[at + 1 :], rng.randbytes(4) + content[at:]]
    )


def _workbook(content, rng):
    with zipfile.ZipFile(BytesIO(content)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    name = rng.choice([name for name in members if re.search(r"sheet|shared|styles|workbook", name)])
    members[name] = text(members[name].decode(), rng).encode()
    with zipfile.ZipFile(buffer := BytesIO(), "w") as archive:
        for name, member in members.items():
            archive.writestr(zipfile.ZipInfo(name), member, zipfile.ZIP_DEFLATED, 1)
    return buffer.getvalue()


def mutated(content, rng):
    times, chance = rng.choice([1, 1, 1, 2, 3, 6]), rng.random()
    if chance < 0.05:
        return _bytes(gzip.compress(content, mtime=0) if chance < 0.01 else content, rng)
    if content.startswith(b"PK"):
        return _workbook(content, rng)
    if content.startswith(b"{") and chance < 0.85:
        value = json.loads(content)
        for _ in range(times):
            value = tree(value, rng)
        return json.dumps(value).encode()
    value = content.decode()
    for _ in range(times):
        value = text(value, rng)
    return value.encode(rng.choice(["utf-8"] * 12 + ["utf-16", "utf-16-be", "cp1252"]), "replace")

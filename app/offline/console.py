"""What the commands share: plain messages, warnings, and the output file."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from pydantic import ValidationError
from rich.console import Console

from app.core.errors import CannotStart, Refusal
from app.core.jobs.calculation import Format
from app.core.paths import causes_of, sentences
from app.core.wire import In
from app.formats import answers

console = Console(highlight=False, markup=False, soft_wrap=True)


@contextmanager
def about(subject: object, model: type[In] | None = None) -> Iterator[None]:
    """Whatever goes wrong becomes one plain message."""
    try:
        yield
    except Refusal as refusal:
        raise CannotStart(f"{subject}: " + "; ".join(sentences(refusal, model)[:5])) from None
    except ValidationError as error:
        raise CannotStart(f"{subject}: {'; '.join(causes_of(error)[:5])}") from None
    except OSError as error:
        raise CannotStart(f"{subject}: {error.strerror}") from None


def finish(result: answers.Tabular, warnings: Sequence[str], output: Path | None, zone: ZoneInfo) -> None:
    for warning in warnings:
        console.print(f"Warning: {warning}")
    if output:
        with about(output):
            output.write_bytes(answers.written(result, Format(output.suffix[1:].lower()), zone))
        console.print(f"Wrote {output}.")


def json_object(content: bytes) -> dict[str, Any] | None:
    try:
        request = json.loads(content)
    except (ValueError, RecursionError):
        return None
    return request if isinstance(request, dict) else None

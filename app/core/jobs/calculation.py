"""Work that runs alike inside a request and as a job."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, Generic, TypeVar
from uuid import UUID

from pydantic import BaseModel

from app.core.database import Tx
from app.core.wire import In

Order = TypeVar("Order", bound=In)
Progress = Callable[[float], None]  # takes the part that is done, from 0 to 1


class Format(StrEnum):
    JSON = "json"
    CSV = "csv"
    XLSX = "xlsx"
    HTML = "html"

    @property
    def media_type(self) -> str:
        return {
            "json": "application/json",
            "csv": "text/csv",
            "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
            "html": "text/html",
        }[self]


class Task(BaseModel, Generic[Order]):
    """What was asked, by whom, and of which resource. A queued job stores it."""

    owner_id: UUID
    order: Order
    subject_id: UUID | None = None
    format: Format = Format.JSON


@dataclass(frozen=True)
class Calculation(Generic[Order]):
    """`compute` only reads. `store`, if there is one, makes the answer from its result in a transaction."""

    name: str
    order_type: type[Order]
    is_long: Callable[[Tx, Task[Order]], bool]  # it also refuses what the owner may not ask
    compute: Callable[[Tx, Task[Order], Progress], Any]
    store: Callable[[Tx, Task[Order], Any], bytes] | None = None

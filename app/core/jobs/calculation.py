"""Work that runs alike inside a request and as a job."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, Generic, Self, TypeVar
from uuid import UUID

from pydantic import BaseModel, PrivateAttr

from app.core.database import Tx
from app.core.wire import In

Order = TypeVar("Order", bound=In)
Loaded = TypeVar("Loaded")
Progress = Callable[[float], None]  # takes the part that is done, from 0 to 1


class Format(StrEnum):
    JSON = "json"
    CSV = "csv"
    XLSX = "xlsx"
    HTML = "html"
    PDF = "pdf"
    ZIP = "zip"
    XML = "xml"

    @property
    def media_type(self) -> str:
        return {
            "json": "application/json",
            "csv": "text/csv",
            "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
            "html": "text/html",
            "pdf": "application/pdf",
            "zip": "application/zip",
            "xml": "application/xml",
        }[self]


class Task(BaseModel, Generic[Order]):
    """What was asked, by whom, and of which resource. A queued job stores it."""

    owner_id: UUID
    order: Order
    subject_id: UUID | None = None
    format: Format = Format.JSON
    _loaded: dict[object, Any] = PrivateAttr(default_factory=dict)

    def once(self, load: Callable[[Tx, Self], Loaded], tx: Tx) -> Loaded:
        """For what `is_long` and `compute` both need. Not for a task's copy, which shares what is loaded."""
        if load not in self._loaded:
            self._loaded[load] = load(tx, self)
        return self._loaded[load]


@dataclass(frozen=True)
class Calculation(Generic[Order]):
    """`compute` only reads. `store`, if there is one, makes the answer from its result in a transaction."""

    name: str
    order_type: type[Order]
    is_long: Callable[[Tx, Task[Order]], bool]  # it also refuses what the owner may not ask
    compute: Callable[[Tx, Task[Order], Progress], Any]
    store: Callable[[Tx, Task[Order], Any], bytes] | None = None
    is_preview: bool = False  # its `store` rolls back what it writes

    @property
    def changes_data(self) -> bool:
        return self.store is not None and not self.is_preview

"""The tables' metadata, and column types that read back alike from both databases."""

import struct
from datetime import UTC, datetime
from decimal import Decimal
from enum import StrEnum
from functools import cache
from typing import Any

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray
from pydantic import TypeAdapter

metadata = sa.MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(column_0_N_name)s",
        "uq": "uq_%(table_name)s_%(column_0_N_name)s",
        "ix": "ix_%(table_name)s_%(column_0_N_name)s",
    }
)


def column(name: str, *args: Any, **options: Any) -> sa.Column[Any]:
    """A column that is NOT NULL unless it says otherwise."""
    options.setdefault("nullable", False)
    return sa.Column(name, *args, **options)


def reference(name: str, table: str, **options: Any) -> sa.Column[Any]:
    return column(name, sa.Uuid, sa.ForeignKey(f"{table}.id"), **options)


def choice(values: type[StrEnum]) -> sa.Enum:
    """An enumeration, stored as plain text under its members' names."""
    return sa.Enum(values, native_enum=False, length=32)


class UtcTime(sa.TypeDecorator[datetime]):
    impl = sa.DateTime(timezone=True)
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: sa.Dialect) -> datetime | None:
        return value and value.astimezone(UTC)

    def process_result_value(self, value: datetime | None, dialect: sa.Dialect) -> datetime | None:
        return value and (value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC))


class ExactDecimal(sa.TypeDecorator[Decimal]):
    """Stored as text, because SQLite would round a number to a float."""

    impl = sa.Text
    cache_ok = True

    def process_bind_param(self, value: Decimal | None, dialect: sa.Dialect) -> str | None:
        return None if value is None else format(value, "f")

    def process_result_value(self, value: str | None, dialect: sa.Dialect) -> Decimal | None:
        return None if value is None else Decimal(value)


class ComplexArray(sa.TypeDecorator[NDArray[np.complex128]]):
    """Rows and columns (−1 for a vector) as two int64, then the values, all little-endian."""

    impl = sa.LargeBinary
    cache_ok = True

    def process_bind_param(self, value: NDArray[np.complex128] | None, dialect: sa.Dialect) -> bytes | None:
        if value is None:
            return None
        shape = struct.pack("<2q", *(*value.shape, -1)[:2])
        return b"".join((shape, np.ascontiguousarray(value, "<c16").data))

    def process_result_value(self, value: bytes | None, dialect: sa.Dialect) -> NDArray[np.complex128] | None:
        if value is None:
            return None
        shape = [size for size in struct.unpack_from("<2q", value) if size >= 0]
        return np.frombuffer(value, "<c16", offset=16).reshape(shape)


@cache
def _adapter(shape: Any) -> TypeAdapter[Any]:
    return TypeAdapter(shape)


class Document(sa.TypeDecorator[Any]):
    """Dataclasses of the given shape, stored as JSON text.

    The field names are part of the stored format: a new field needs a default, and a renamed
    one a migration.
    """

    impl = sa.Text
    cache_ok = True

    def __init__(self, shape: Any) -> None:
        super().__init__()
        self.shape = shape
        self._adapter = _adapter(shape)

    def process_bind_param(self, value: Any, dialect: sa.Dialect) -> str | None:
        return None if value is None else self._adapter.dump_json(value).decode()

    def process_result_value(self, value: str | None, dialect: sa.Dialect) -> Any:
        return None if value is None else self._adapter.validate_json(value)

"""Congestion data. What is validated here is stored as the congestion's document, and read again
for every clearing and replay: a rule may be loosened, but tightening one would lock out stored data.
"""

from typing import Annotated, Any, Self

import orjson
from pydantic import (
    ConfigDict,
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
    with_config,
)
from typing_extensions import TypedDict

from app.core.wire import EXAMPLE_UUID, In, Money, Name, Numeric, Percent, Span, Stamped, Time, Uuid, example
from app.market.model import Status
from app.market.schemas.common import EffectOut

MAX_NODES = 2000
MAX_ENTRIES = 50_000
MAX_INTERVALS = 400

Volt = Annotated[float, Field(ge=1, le=1e6, description="V, line to line"), Numeric]
Injection = Annotated[float, Field(ge=-1e10, le=1e10), Numeric]
Cell = Annotated[float, Field(ge=-1e9, le=1e9)]
Dense = Annotated[
    list[Annotated[list[Cell], Field(max_length=MAX_NODES, fail_fast=True)]], Field(max_length=MAX_NODES)
]


class NodeState(In):
    """The last three fields, given for every node, are the operating point for the AC check."""

    node_id: Name = Field(alias="knotenId")
    voltage_v: Volt = Field(alias="spannungVolt")
    angle_deg: Annotated[float, Field(ge=-720, le=720), Numeric] | None = Field(
        None, alias="winkelGrad", description="Degrees"
    )
    p_w: Injection | None = Field(None, alias="wirkleistungWatt", description="W, net injection")
    q_var: Injection | None = Field(None, alias="blindleistungVar", description="var, net injection")

    @model_validator(mode="after")
    def _all_or_none(self) -> Self:
        if (self.angle_deg, self.p_w, self.q_var).count(None) in (1, 2):
            raise ValueError("needs all of winkelGrad, wirkleistungWatt and blindleistungVar, or none")
        return self


class Violation(Span):
    nodes: list[NodeState] = Field(
        [], alias="knotenspannungen", max_length=MAX_NODES, description="On one entry of an interval"
    )


class VoltageViolation(Violation):
    """A node's voltage. Inside its band it is only watched."""

    node_id: Name = Field(alias="knotenId")
    voltage_v: Volt = Field(alias="spannungVolt")
    upper_v: Volt = Field(alias="oberesSpannungsbandVolt")
    lower_v: Annotated[float, Field(ge=0, le=1e6), Numeric] = Field(
        alias="unteresSpannungsbandVolt", description="V"
    )
    fix_percent: Percent = Field(
        0, alias="spannungDeltaFixGeboteProzent", description="% of the excess to buy as fix bids"
    )

    @field_validator("lower_v")
    @classmethod
    def _below_upper(cls, lower_v: float, info: ValidationInfo) -> float:
        if lower_v >= info.data.get("upper_v", float("inf")):
            raise ValueError("must be below oberesSpannungsbandVolt")
        return lower_v

    @property
    def violated(self) -> bool:
        return not self.lower_v <= self.voltage_v <= self.upper_v


class CurrentViolation(Violation):
    """A line's current; active power flows from start to end. Within its limit it is only watched."""

    node_id: Name = Field(alias="startKnotenId")
    end_node_id: Name = Field(alias="endKnotenId")
    current_a: Annotated[float, Field(ge=0, le=1e6), Numeric] = Field(alias="stromAmpere", description="A")
    limit_a: Annotated[float, Field(ge=0.001, le=1e6), Numeric] = Field(
        alias="grenzstromAmpere", description="A"
    )
    fix_percent: Percent = Field(
        0, alias="stromDeltaFixGeboteProzent", description="% of the excess to buy as fix bids"
    )

    @field_validator("end_node_id")
    @classmethod
    def _another_node(cls, end_node_id: str, info: ValidationInfo) -> str:
        if end_node_id == info.data.get("node_id"):
            raise ValueError("must differ from startKnotenId")
        return end_node_id

    @property
    def violated(self) -> bool:
        return self.current_a > self.limit_a


@with_config(ConfigDict(extra="forbid", allow_inf_nan=False, serialize_by_alias=True))
class Pair(TypedDict):
    """One entry of a matrix. A pair given once counts for both orders."""

    row: Annotated[Name, Field(alias="knotenId1")]
    column: Annotated[Name, Field(alias="knotenId2")]
    real: Annotated[Cell, Numeric, Field(alias="realTeil")]
    imaginary: Annotated[Cell, Numeric, Field(alias="imaginaerTeil")]


class Matrix(Span):
    """Either a list of pairs, or dense: `knotenIds`, `realTeil` and `imaginaerTeil`."""

    pairs: list[Pair] | None = None
    node_ids: list[Name] | None = Field(None, alias="knotenIds", max_length=MAX_NODES)
    real: Dense | None = Field(None, alias="realTeil")
    imaginary: Dense | None = Field(None, alias="imaginaerTeil")

    @field_validator("node_ids")
    @classmethod
    def _each_once(cls, node_ids: list[str]) -> list[str]:
        if len(set(node_ids)) < len(node_ids):
            raise ValueError(f"names node {next(n for n in node_ids if node_ids.count(n) > 1)} twice")
        return node_ids

    @field_validator("real", "imaginary")
    @classmethod
    def _square(cls, rows: list[list[float]], info: ValidationInfo) -> list[list[float]]:
        if (node_ids := info.data.get("node_ids")) is not None:
            if len(rows) != len(node_ids):
                raise ValueError(f"has {len(rows)} rows for {len(node_ids)} knotenIds")
            for i, row in enumerate(rows):
                if len(row) != len(node_ids):
                    raise ValueError(f"row {i} has {len(row)} values for {len(node_ids)} knotenIds")
        return rows

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        missing = [self.node_ids, self.real, self.imaginary].count(None)
        if missing in (1, 2):
            raise ValueError("a dense matrix needs all of knotenIds, realTeil and imaginaerTeil")
        if self.pairs and not missing:
            raise ValueError("must be either a list of pairs or dense, not both")
        return self


class SensitivityMatrix(Matrix):
    """The bus impedance matrix with the slack grounded, in ohm; as pairs or dense."""

    pairs: list[Pair] | None = Field(None, alias="knotenSensitivitaeten")


class AdmittanceMatrix(Matrix):
    """Branch or nodal admittances, in siemens; as pairs or dense."""

    pairs: list[Pair] | None = Field(None, alias="knotenAdmitanzen")


_SPAN = {"startzeit": "2035-06-01T12:00:00Z", "endzeit": "2035-06-01T12:15:00Z"}
EXAMPLE: dict[str, Any] = {
    "netzzelleUuid": EXAMPLE_UUID,
    "vdeArN4140": False,
    "maximalpreisEuro": "100.00",
    "spannungsbandverletzungen": [
        _SPAN
        | {
            "knotenId": "6",
            "spannungVolt": 21200,
            "oberesSpannungsbandVolt": 21000,
            "unteresSpannungsbandVolt": 19000,
            "spannungDeltaFixGeboteProzent": 85,
            "knotenspannungen": [{"knotenId": "6", "spannungVolt": 21200}],
        }
    ],
    "sensitivitaetsMatrizen": [
        _SPAN
        | {"knotenSensitivitaeten": [{"knotenId1": "6", "knotenId2": "6", "realTeil": 8, "imaginaerTeil": 5}]}
    ],
}


class CongestionIn(In):
    model_config = example(EXAMPLE)
    ignored = frozenset({"netzengpassUuid"})

    cell_id: Uuid = Field(alias="netzzelleUuid")
    cascade: bool = Field(False, alias="vdeArN4140", description="An emergency: no lead time and no prices")
    budget_eur: Annotated[Money, Field(ge=0)] | None = Field(
        None, alias="maximalpreisEuro", description="EUR, over all intervals"
    )
    voltages: list[VoltageViolation] = Field([], alias="spannungsbandverletzungen", max_length=MAX_ENTRIES)
    currents: list[CurrentViolation] = Field([], alias="grenzstromverletzungen", max_length=MAX_ENTRIES)
    sensitivities: list[SensitivityMatrix] = Field([], alias="sensitivitaetsMatrizen", max_length=1000)
    admittances: list[AdmittanceMatrix] = Field([], alias="admitanzMatrizen", max_length=1000)

    def to_document(self) -> bytes:
        return self.__pydantic_serializer__.to_json(self, exclude_none=True)

    @classmethod
    def from_document(cls, document: bytes) -> Self:
        return cls.model_validate(orjson.loads(document))


class CongestionState(Stamped, EffectOut):
    id: Uuid = Field(alias="netzengpassUuid")
    status: Status
    deadline: Time | None = Field(None, alias="ausschreibungsende", description="Absent in a cascade")
    cost_eur: Money | None = Field(None, alias="kostenEuro", description="EUR, once it is `ABGESCHLOSSEN`")
    failure: str | None = Field(None, alias="fehler", description="Why it is `FEHLGESCHLAGEN`")
    warnings: list[str] = Field(alias="warnungen", examples=[[]])
    overlaps: list[Uuid] = Field(
        alias="ueberschneidungen", description="Earlier congestions of the cell that overlap it in time"
    )


class CongestionSummary(CongestionState):
    cell_id: Uuid = Field(alias="netzzelleUuid")
    cascade: bool = Field(alias="vdeArN4140")
    start: Time = Field(alias="startzeit")
    end: Time = Field(alias="endzeit")


class CongestionOut(CongestionIn, CongestionState):
    """The data as posted, and its state."""

    model_config = ConfigDict(json_schema_extra=None, extra="ignore")


def congestion_json(state: CongestionState, document: bytes) -> bytes:
    """A `CongestionOut`, without parsing a document of many MB only to write it again."""
    return b"".join((state.to_json()[:-1], b",", memoryview(document)[1:]))

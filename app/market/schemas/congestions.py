"""Congestion data."""

from array import array
from typing import Annotated, Any, Self

import numpy as np
import orjson
from numpy.typing import NDArray
from pydantic import (
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    TypeAdapter,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
    with_config,
)
from typing_extensions import TypedDict

from app.accounts.schemas.accounts import Rate
from app.core.coded import MessageOut, Text, Warned
from app.core.validation import message_of
from app.core.wire import (
    BY_VALUE,
    EXAMPLE_UUID,
    In,
    Money,
    Name,
    Numeric,
    Percent,
    Span,
    Stamped,
    Time,
    Uuid,
    example,
    few_fields,
)
from app.market.model import Status
from app.market.schemas.common import EffectOut
from app.messages import Message

MAX_NODES = 2000  # with z
MAX_SPARSE_NODES = 20_000  # with the nodal admittance matrix in its place
MAX_ENTRIES = 50_000
MAX_INTERVALS = 400

Volt = Annotated[float, Field(ge=1, le=1e6, description="V, line to line"), Numeric]
Injection = Annotated[float, Field(ge=-1e10, le=1e10), Numeric]
_MAX_CELL = 1e9
Cell = Annotated[float, Field(ge=-_MAX_CELL, le=_MAX_CELL, allow_inf_nan=False), Numeric]
_row = TypeAdapter(list[Cell])


def _dense(rows: object) -> NDArray[np.float64]:
    """Straight into an array: a million values are too many to check one by one."""
    if not isinstance(rows, list) or not all(isinstance(row, list) for row in rows):
        raise ValueError(Message("matrix-not-rows"))
    if len(rows) > MAX_NODES:
        raise ValueError(Message("matrix-too-many-rows", rows=len(rows), most=MAX_NODES))
    matrix = np.empty((len(rows), len(rows)))
    for i, row in enumerate(rows):
        if len(row) != len(rows):
            raise ValueError(Message("matrix-not-square", rows=len(rows), values=len(row), row=i))
        try:
            matrix[i] = array("d", row)
        except (TypeError, OverflowError):
            matrix[i] = np.nan
        if not (np.abs(matrix[i]) <= _MAX_CELL).all():
            try:
                matrix[i] = _row.validate_python(row)  # numbers may come as strings
            except ValidationError as error:
                fault = error.errors()[0]
                raise ValueError(
                    Message(
                        "matrix-cell-wrong",
                        row=i,
                        column=fault["loc"][0],
                        value=repr(fault["input"])[:40],
                        cause=message_of(fault),
                    )
                ) from None
    return matrix


Dense = Annotated[
    NDArray[np.float64],
    PlainValidator(_dense, json_schema_input_type=list[list[float]]),
    PlainSerializer(lambda matrix: matrix.tolist(), return_type=list[list[float]]),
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
            raise ValueError(Message("operating-point-incomplete"))
        return self


class Violation(Span):
    nodes: list[NodeState] = Field(
        [], alias="knotenspannungen", max_length=MAX_SPARSE_NODES, description="On one entry of an interval"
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
            raise ValueError(Message("band-reversed"))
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
            raise ValueError(Message("branch-to-itself"))
        return end_node_id

    @property
    def violated(self) -> bool:
        return self.current_a > self.limit_a


@with_config(ConfigDict(extra="forbid", allow_inf_nan=False, serialize_by_alias=True))
class Pair(TypedDict):
    """One entry of a matrix. A pair given once counts for both orders."""

    row: Annotated[Name, Field(alias="knotenId1")]
    column: Annotated[Name, Field(alias="knotenId2")]
    real: Annotated[Cell, Field(alias="realTeil")]
    imaginary: Annotated[Cell, Field(alias="imaginaerTeil")]


Pairs = list[Annotated[Pair, BeforeValidator(few_fields)]]


class Matrix(Span):
    """Either a list of pairs, or dense: `knotenIds`, `realTeil` and `imaginaerTeil`."""

    pairs: Pairs | None = None
    node_ids: list[Name] | None = Field(None, alias="knotenIds", max_length=MAX_NODES)
    real: Dense | None = Field(None, alias="realTeil")
    imaginary: Dense | None = Field(None, alias="imaginaerTeil")

    @field_validator("node_ids")
    @classmethod
    def _each_once(cls, node_ids: list[str]) -> list[str]:
        if len(set(node_ids)) < len(node_ids):
            raise ValueError(
                Message("node-named-twice", node=next(n for n in node_ids if node_ids.count(n) > 1))
            )
        return node_ids

    @field_validator("real", "imaginary")
    @classmethod
    def _one_row_each(cls, matrix: NDArray[np.float64], info: ValidationInfo) -> NDArray[np.float64]:
        if (node_ids := info.data.get("node_ids")) is not None and len(matrix) != len(node_ids):
            raise ValueError(Message("matrix-size-differs", rows=len(matrix), nodes=len(node_ids)))
        return matrix

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        missing = sum(part is None for part in (self.node_ids, self.real, self.imaginary))
        if missing in (1, 2):
            raise ValueError(Message("dense-matrix-incomplete"))
        if self.pairs and not missing:
            raise ValueError(Message("matrix-in-two-forms"))
        return self


class SensitivityMatrix(Matrix):
    """The bus impedance matrix with the slack grounded, in ohm; as pairs or dense."""

    pairs: Pairs | None = Field(None, alias="knotenSensitivitaeten")


class AdmittanceMatrix(Matrix):
    """Branch or nodal admittances, in siemens; as pairs or dense.

    The nodal matrix, with its diagonal, can stand in for the sensitivities.
    """

    pairs: Pairs | None = Field(None, alias="knotenAdmitanzen")
    slack_ids: list[Name] | None = Field(
        None,
        alias="slackKnotenIds",
        max_length=MAX_SPARSE_NODES,
        description="Of a nodal matrix: the nodes whose voltage is fixed",
    )
    tied: Pairs | None = Field(
        None,
        alias="verbundeneKnoten",
        max_length=MAX_SPARSE_NODES,
        description="Of a nodal matrix: `knotenId1` is not in it, and has the voltage of `knotenId2` times "
        "this factor. A closed switch has the factor 1",
    )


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


class CongestionState(Stamped, EffectOut, Warned):
    id: Uuid = Field(alias="netzengpassUuid")
    status: Status
    deadline: Time | None = Field(None, alias="ausschreibungsende", description="Absent in a cascade")
    cost_eur: Money | None = Field(None, alias="kostenEuro", description="EUR, once it is `ABGESCHLOSSEN`")
    failure: str | None = Field(None, alias="fehler", description="Why it is `FEHLGESCHLAGEN`")
    causes: list[MessageOut] | None = Field(None, alias="fehlerDetails", description="`fehler` with its code")
    warnings: list[Text] = Field(alias="warnungen", examples=[[]])
    overlaps: list[Uuid] = Field(
        alias="ueberschneidungen", description="Earlier congestions of the cell that overlap it in time"
    )
    replaced_by_id: Uuid | None = Field(None, alias="ersetztDurchNetzengpassUuid", description="Its revision")


class CongestionIn(In):
    model_config = example(EXAMPLE)
    ignored = frozenset(field.alias or name for name, field in CongestionState.model_fields.items())

    cell_id: Uuid = Field(alias="netzzelleUuid")
    cascade: bool = Field(False, alias="vdeArN4140", description="An emergency: no lead time and no prices")
    budget_eur: Annotated[Money, Field(ge=0)] | None = Field(
        None, alias="maximalpreisEuro", description="EUR, over all intervals"
    )
    ceiling_eur_per_mwh: Rate | None = Field(
        None, alias="hoechstpreisEuroProMwh", description="No dearer bid wins; by default your setting"
    )
    replaces_id: Uuid | None = Field(
        None,
        alias="ersetztNetzengpassUuid",
        description="The congestion that it revises. Post the grid as it is without that one's awards",
    )
    voltages: list[VoltageViolation] = Field([], alias="spannungsbandverletzungen", max_length=MAX_ENTRIES)
    currents: list[CurrentViolation] = Field([], alias="grenzstromverletzungen", max_length=MAX_ENTRIES)
    sensitivities: list[SensitivityMatrix] = Field([], alias="sensitivitaetsMatrizen", max_length=1000)
    admittances: list[AdmittanceMatrix] = Field([], alias="admitanzMatrizen", max_length=1000)

    def to_json(self, *, by_value: bool = False) -> bytes:
        """Dense matrices are written straight from their arrays."""
        dense = {"__all__": {"real", "imaginary"}}
        left_out = {"sensitivities": dense, "admittances": dense}
        data = self.model_dump(
            mode="json", exclude_none=True, exclude=left_out, context=BY_VALUE if by_value else None
        )
        written = data["sensitivitaetsMatrizen"] + data["admitanzMatrizen"]
        for matrix, entry in zip((*self.sensitivities, *self.admittances), written, strict=True):
            if matrix.node_ids is not None:
                entry |= {"realTeil": matrix.real, "imaginaerTeil": matrix.imaginary}
        return orjson.dumps(data, option=orjson.OPT_SERIALIZE_NUMPY)


class CongestionSummary(CongestionState):
    cell_id: Uuid = Field(alias="netzzelleUuid")
    cascade: bool = Field(alias="vdeArN4140")
    replaces_id: Uuid | None = Field(None, alias="ersetztNetzengpassUuid")
    start: Time = Field(alias="startzeit")
    end: Time = Field(alias="endzeit")


class CongestionOut(CongestionIn, CongestionState):
    """The data as posted, and its state."""

    model_config = ConfigDict(json_schema_extra=None, extra="ignore")


def congestion_json(state: CongestionState, document: bytes) -> bytes:
    """A `CongestionOut`, without parsing a document of many MB only to write it again."""
    return b"".join((state.to_json()[:-1], b",", memoryview(document)[1:]))

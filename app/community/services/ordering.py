"""The procedure that a request chose, with the order of its communities."""

import secrets
from collections.abc import Sequence
from typing import Any

from app.community.engine import procedures
from app.community.engine.procedures import Community, Contradiction, Points, Procedure
from app.community.schemas.allocation import ProcedureIn
from app.core.errors import BadInput, Fault, Path
from app.messages import Message


class Ordering:
    def __init__(self, body: ProcedureIn, names: Sequence[str], path: Path = ()) -> None:
        self.procedure, self._names, self._path = body.procedure, names, path
        self._seed: int | None = None
        self._order: list[int] = []
        self.warnings: dict[str, None] = {}
        if body.procedure is Procedure.SEQUENCE:
            if not (sequence := body.sequence):
                self._seed = secrets.randbelow(10**9) if body.seed is None else body.seed
                sequence = procedures.random_order(names, self._seed)
            if sorted(sequence) != sorted(names):
                raise BadInput(
                    Fault((*path, "sequence"), None, Message("sequence-incomplete", communities=names))
                )
            self._order = [names.index(name) for name in sequence]
        elif body.sequence:
            self.warnings[Message("sequence-unused", procedure=Procedure.SEQUENCE)] = None

    def order(self, points: Points, communities: Sequence[Community]) -> list[int]:
        try:
            self._order, warnings = procedures.turn_order(self.procedure, points, communities, self._order)
        except Contradiction as error:
            raise BadInput(
                *(Fault((*self._path, "procedure"), self.procedure, cause) for cause in error.args)
            ) from None
        self.warnings |= dict.fromkeys(warnings)
        return self._order

    def fields(self) -> dict[str, Any]:
        """For a `ProcedureOut`."""
        sequence = None if self.procedure is Procedure.SPLIT else [self._names[i] for i in self._order]
        return {
            "procedure": self.procedure,
            "sequence": sequence,
            "seed": self._seed,
            "warnings": list(self.warnings)[:100],
        }

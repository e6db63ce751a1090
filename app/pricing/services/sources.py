"""Makes two calculations of each method: one on a JSON request, and one on an uploaded table."""

import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

from pydantic import ValidationError

from app.community.services import meters
from app.core.database import Tx
from app.core.errors import BadInput, Fault
from app.core.jobs.calculation import Calculation, Progress, Task
from app.core.paths import causes_of, fields_in, follow
from app.formats import answers
from app.formats.reading import read_file
from app.messages import Message
from app.pricing.schemas.common import PeersFileIn, PeersIn
from app.pricing.services import peers as peer_service
from app.pricing.services.peers import Peers

Request = TypeVar("Request", bound=PeersIn)


@dataclass(frozen=True)
class Method(Generic[Request]):
    name: str
    request_type: type[Request]
    is_long: Callable[[Tx, Task[Request], Peers], bool]  # it also refuses what cannot be computed
    compute: Callable[[Tx, Task[Request], Peers, Progress], answers.Tabular]  # and so does this
    # A solver gets a lower one, since how long it takes shows only after the file is read.
    direct_file_bytes: int = meters.DIRECT_FILE_BYTES

    def request_of(self, form: PeersFileIn) -> Request:
        try:
            request = json.loads(form.request or "{}")
            fields = form.model_dump(include={"retail", "export", "mechanism"}, exclude_none=True)
            return self.request_type.model_validate(
                request | fields if isinstance(request, dict) else request
            )
        except ValidationError as error:
            raise BadInput(*(Fault(("request",), None, cause) for cause in causes_of(error))) from None
        except (ValueError, RecursionError):
            raise BadInput(Fault(("request",), form.request, Message("field-not-json"))) from None

    def on_file(self, tx: Tx, upload: Task[PeersFileIn], progress: Progress) -> tuple[Any, Peers]:
        task = Task[Any](owner_id=upload.owner_id, order=self.request_of(upload.order))
        hints = upload.order.hints()
        try:
            peers = peer_service.load(tx, task, (read_file(upload.order.content, hints), hints.zone))
            return self.compute(tx, task, peers, progress), peers
        except BadInput as refusal:  # its paths lead into the request, not the form
            fields = fields_in(self.request_type)
            faults = (replace(f, path=(follow(fields, f.path)[0],)) if f.path else f for f in refusal.faults)
            raise BadInput(*faults) from None

    def on_request(self, tx: Tx, task: Task[Request], progress: Progress) -> tuple[Any, Peers]:
        peers = task.once(peer_service.load, tx)
        return self.compute(tx, task, peers, progress), peers

    def calculations(self) -> tuple[Calculation[Request], Calculation[PeersFileIn]]:
        def written(
            run: Callable[[Tx, Any, Progress], tuple[Any, Peers]],
        ) -> Callable[[Tx, Any, Progress], bytes]:
            def compute(tx: Tx, task: Task[Any], progress: Progress) -> bytes:
                result, peers = run(tx, task, progress)
                return answers.written(result, task.format, peers.zone)

            return compute

        def request_is_long(tx: Tx, task: Task[Request]) -> bool:
            return self.is_long(tx, task, task.once(peer_service.load, tx))

        def file_is_long(_tx: Tx, task: Task[PeersFileIn]) -> bool:
            self.request_of(task.order)
            return len(task.order.content) > self.direct_file_bytes or meters.is_large_file(
                task.order.content
            )

        return (
            Calculation(self.name, self.request_type, request_is_long, written(self.on_request)),
            Calculation(f"{self.name}_DATEI", PeersFileIn, file_is_long, written(self.on_file)),
        )


def header(peers: Peers) -> dict[str, Any]:
    return {
        "start": peers.start,
        "step_minutes": peers.step_minutes,
        "steps": peers.steps,
        "warnings": peers.warnings,
    }

"""How a route reaches the database: one read, one write or one poll, each giving the answer."""

import re
import time
from collections.abc import Callable, Sequence
from datetime import datetime
from typing import Any, TypeVar
from uuid import UUID

from fastapi import Request, Response
from fastapi.concurrency import run_in_threadpool

from app.core import stamps
from app.core.clock import iso
from app.core.database import Database, Tx
from app.core.errors import BadInput, Fault, Refusal
from app.core.http import downloads
from app.core.http.arrivals import Arrivals
from app.core.idempotency import Attempt
from app.core.jobs import queue
from app.core.jobs.calculation import Calculation, Format, Order, Task
from app.core.settings import Settings
from app.core.wire import In, Out, Page, Stamped, json_list
from app.messages import Message

Answer = Out | Sequence[Out] | bytes
Plan = TypeVar("Plan")


def _json(answer: Answer) -> bytes:
    if isinstance(answer, bytes):
        return answer
    return answer.to_json() if isinstance(answer, Out) else json_list(answer)


def _response(answer: Answer) -> Response:
    return Response(_json(answer), headers={"Cache-Control": "no-store"}, media_type="application/json")


class Call:
    """One request of `owner_id`, which scopes its idempotency keys and receives its polls."""

    def __init__(self, request: Request, owner_id: UUID, expires_at: datetime | None = None) -> None:
        self.expires_at = expires_at  # of its credential
        self.request = request
        self.owner_id = owner_id
        self.database: Database = request.app.state.database
        self.settings: Settings = request.app.state.settings
        self.idempotency_key = request.headers.get("idempotency-key")

    def read(self, query: Callable[[Tx], Answer]) -> Response:
        with self.database.read() as tx:
            return _response(query(tx))

    def write(self, action: Callable[[Tx], Answer]) -> Response:
        """Run the action in one transaction. The answer leaves only after the commit."""
        with self.database.write() as tx:
            return _response(action(tx))

    def create(self, body: In, action: Callable[[Tx], Answer]) -> Response:
        """A POST: like `write`, but a retry under the same `Idempotency-Key` gets the first answer."""
        return self.create_planned(body, lambda _: None, lambda tx, _: action(tx))

    def create_planned(
        self, body: In, plan: Callable[[Tx], Plan], action: Callable[[Tx, Plan], Answer], variant: str = ""
    ) -> Response:
        """Like `create`, with the slow part, `plan`, done before any lock is taken."""
        attempt = self._attempt(body, variant)
        with self.database.read() as tx:
            if attempt and (earlier := attempt.earlier_answer(tx)):
                return _response(earlier)
            try:
                planned = plan(tx)
            except Refusal:
                # A twin request may have committed just now, and be the very cause of the refusal.
                if attempt and (earlier := attempt.earlier_answer(tx)):
                    return _response(earlier)
                raise
        with self.database.write() as tx:
            if attempt and (earlier := attempt.begin(tx)):
                return _response(earlier)
            answer = _json(action(tx, planned))
            if attempt:
                attempt.finish(tx, answer)
        return _response(answer)

    def calculate(
        self, calculation: Calculation[Order], order: Order, *formats: Format, subject_id: UUID | None = None
    ) -> Response:
        """Answer directly, or with 202 and a job if it is long or `Prefer: respond-async` asks for one."""
        format_ = downloads.chosen(self.request, *formats or (Format.JSON,))
        task = Task[calculation.order_type](  # type: ignore[name-defined]
            owner_id=self.owner_id, order=order, subject_id=subject_id, format=format_
        )

        def plan(tx: Tx) -> Any:
            if (
                calculation.is_long(tx, task)
                or "respond-async" in self.request.headers.get("prefer", "").lower()
            ):
                return None
            return calculation.compute(tx, task, lambda _: None)

        def action(tx: Tx, result: Any) -> Answer:
            if result is None:
                return queue.enqueue(tx, calculation.name, task)
            return calculation.store(tx, task, result) if calculation.store else result

        content = bytes(self.create_planned(order, plan, action, variant=format_).body)
        if job := queue.job_in(content):  # a retry's stored answer can be either kind, too
            location = {"Location": f"{self.request.scope.get('root_path', '')}/Auftraege/{job}"}
            return Response(content, 202, location, Format.JSON.media_type)
        return downloads.answer(content, format_, calculation.name)

    def _attempt(self, body: In, variant: str) -> Attempt | None:
        if (key := self.idempotency_key) is None:
            return None
        if not re.fullmatch(r"[ -~]{1,255}", key):
            raise BadInput(Fault(("Idempotency-Key",), key, Message("bad-idempotency-key")))
        route = self.request.scope["route"].path
        prefix = f"{self.request.path_params}{variant}".encode()
        return Attempt(
            owner_id=self.owner_id,
            route=route,
            key=key,
            content=prefix + body.to_json(by_value=True),
            has_password=body.has_password,
            answers_token=body.answers_token,
            as_written=lambda: prefix + body.to_json(),
        )

    async def poll(self, page: Page, query: Callable[[Tx], Sequence[Stamped]]) -> Response:
        """Answer a list. While it is empty and `wait` lasts, hold the request, but no connection."""
        arrivals: Arrivals = self.request.app.state.arrivals
        until = time.monotonic() + page.wait_s

        def look() -> tuple[datetime | None, int, Response]:
            with self.database.read() as tx:
                # The stamp is read first, so that whatever the query misses changes it.
                seen = stamps.latest(tx, [self.owner_id]).get(self.owner_id) if page.wait_s else None
                items = query(tx)
            response = _response(items[: page.limit])
            if len(items) > page.limit:
                after = iso(items[page.limit - 1].created_at)
                url = self.request.url.include_query_params(afterCreationTime=after)
                response.headers["Link"] = f'<{url}>; rel="next"'
            return seen, len(items), response

        while True:
            seen, count, response = await run_in_threadpool(look)
            left_s = until - time.monotonic()
            if not (count or page.wait_s or page.depends_on_time or self.request.path_params):
                self.request.app.state.quiet_polls.note_empty(
                    self.request.scope, self.owner_id, self.expires_at
                )
            if count or left_s <= 0 or arrivals.closing:
                return response
            await arrivals.wait(self.owner_id, seen, left_s)

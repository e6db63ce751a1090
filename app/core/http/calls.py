"""How a route reaches the database: one read, one write or one poll, each giving the answer."""

import re
import time
from collections.abc import Callable, Sequence
from datetime import datetime
from functools import cached_property
from typing import Any, TypeVar
from uuid import UUID

import sqlalchemy as sa
from fastapi import Request, Response
from fastapi.concurrency import run_in_threadpool

from app import interruption
from app.core import idempotency, ledger, stamps, trail
from app.core.clock import iso
from app.core.database import Database, Tx
from app.core.errors import BadInput, Fault, Refusal, TooLarge
from app.core.http import downloads
from app.core.http.arrivals import Arrivals
from app.core.http.turns import MB
from app.core.idempotency import Attempt
from app.core.jobs import queue
from app.core.jobs.calculation import Calculation, Format, Order, Task
from app.core.settings import Settings
from app.core.trail import Actor
from app.core.wire import In, Out, Page, Stamped, json_list
from app.messages import Message

Answer = Out | Sequence[Out] | bytes
Plan = TypeVar("Plan")
_ENTRY_BYTES = 300  # of a write's entry in the trail


def _json(answer: Answer) -> bytes:
    if isinstance(answer, bytes):
        return answer
    return answer.to_json() if isinstance(answer, Out) else json_list(answer)


def _response(answer: Answer) -> Response:
    return Response(_json(answer), headers={"Cache-Control": "no-store"}, media_type="application/json")


class Call:
    """One request of `owner_id`, which scopes its idempotency keys and receives its polls.

    Each of its writes is entered in the `actor`'s trail, and counted against that account's quota.
    """

    def __init__(self, request: Request, owner_id: UUID, expires_at: datetime | None = None) -> None:
        self.expires_at = expires_at  # of its credential
        self.request = request
        self.owner_id = owner_id
        self.actor = Actor(owner_id)
        self.is_essential = False  # money or the grid's safety hang on it, so it may use twice the quota
        self.objects = {name: str(value) for name, value in request.path_params.items()}  # for the trail
        self._concerned_id: UUID | None = None
        self.database: Database = request.app.state.database
        self.settings: Settings = request.app.state.settings
        self.idempotency_key = request.headers.get("idempotency-key")

    def require_admitted(self, tx: Tx) -> None:
        """Raises if the request's credential has ended since it was checked. A stranger has none."""

    def require_may_act(self) -> None:
        """Raises if the request's credential may only read."""

    def read(self, query: Callable[[Tx], Answer]) -> Response:
        with self.database.read() as tx:
            return _response(query(tx))

    def write(self, action: Callable[[Tx], Answer]) -> Response:
        """Run the action in one transaction. The answer leaves only after the commit."""
        self.require_may_act()
        return _response(self.database.transact(lambda tx: self._acted(tx, action, has_quota=False)))

    def create(self, body: In, action: Callable[[Tx], Answer]) -> Response:
        """A POST: like `write`, but a retry under the same `Idempotency-Key` gets the first answer."""
        return self.create_planned(body, lambda _: None, lambda tx, _: action(tx))

    def create_planned(
        self, body: In, plan: Callable[[Tx], Plan], action: Callable[[Tx, Plan], Answer], variant: str = ""
    ) -> Response:
        """Like `create`, with the slow part, `plan`, done before any lock is taken."""
        self.require_may_act()
        attempt = self._attempt(body, variant)

        def commit(tx: Tx, planned: Plan) -> bytes:
            answer = self._acted(tx, lambda tx: action(tx, planned), is_kept=bool(attempt))
            if attempt:
                attempt.finish(tx, answer)
            return answer

        return _response(self._once(attempt, plan, commit))

    @property
    def wants_job(self) -> bool:
        return "respond-async" in self.request.headers.get("prefer", "").lower()

    def calculate(
        self, calculation: Calculation[Order], order: Order, *formats: Format, subject_id: UUID | None = None
    ) -> Response:
        """Answer directly, or with 202 and a job if it is long or `Prefer: respond-async` asks for one."""
        format_ = downloads.chosen(self.request, *formats or (Format.JSON,))
        task = Task[calculation.order_type](  # type: ignore[name-defined]
            owner_id=self.owner_id, order=order, subject_id=subject_id, format=format_
        )

        def plan(tx: Tx) -> Any:
            if calculation.is_long(tx, task) or self.wants_job:
                return None
            result = calculation.compute(tx, task, lambda _: interruption.stop_if_abandoned())
            interruption.stop_if_abandoned()
            return result

        def action(tx: Tx, result: Any) -> Answer:
            if result is None:
                return queue.enqueue(tx, calculation.name, task)
            return calculation.store(tx, task, result) if calculation.store else result

        if calculation.changes_data:
            content = bytes(self.create_planned(order, plan, action, variant=format_).body)
        else:
            content = self._calculated(self._attempt(order, format_), plan, action)
        if job := queue.job_in(content):  # a retry's stored answer can be either kind, too
            location = {"Location": f"{self.request.scope.get('root_path', '')}/Auftraege/{job}"}
            return Response(content, 202, location, Format.JSON.media_type)
        return downloads.answer(content, format_, calculation.name)

    def _calculated(
        self, attempt: Attempt | None, plan: Callable[[Tx], Any], action: Callable[[Tx, Any], Answer]
    ) -> bytes:
        """A calculation that changes no data: readers may ask for it, and the trail leaves it out."""

        def commit(tx: Tx, result: Any) -> bytes:
            answer = _json(action(tx, result))
            if attempt:
                attempt.finish_calculation(tx, answer)
                self._count(tx, min(len(answer), idempotency.LARGE_BYTES), has_quota=True)
            return answer

        return self._once(attempt, plan, commit)

    def _once(
        self, attempt: Attempt | None, plan: Callable[[Tx], Plan], commit: Callable[[Tx, Plan], bytes]
    ) -> bytes:
        """Plan and commit, unless the attempt's key has an answer already."""
        with self.database.read() as tx:
            if attempt and (earlier := attempt.earlier_answer(tx)):
                return earlier
            try:
                planned = plan(tx)
            except Refusal:
                # A twin request may have committed just now, and be the very cause of the refusal.
                if attempt and (earlier := attempt.earlier_answer(tx)):
                    return earlier
                raise
        return self.database.transact(lambda tx: (attempt and attempt.begin(tx)) or commit(tx, planned))

    def _acted(
        self, tx: Tx, action: Callable[[Tx], Answer], *, has_quota: bool = True, is_kept: bool = False
    ) -> bytes:
        self.require_admitted(tx)
        answer = _json(action(tx))
        stored_bytes = tx.inserted_bytes + self.request.scope.get("vfh.json_bytes", 0)
        stamp = self._count(tx, stored_bytes + (len(answer) if is_kept else 0), has_quota=has_quota)
        objects = self.objects | trail.ids_in(answer)
        trail.append(tx, self.actor, stamp, self.action, objects)
        if (other_id := self._concerned_id) and other_id != self.actor.account_id:
            trail.append(tx, Actor(other_id), ledger.add(tx, other_id).stamp, self.action, objects)
        return answer

    def _count(self, tx: Tx, stored_bytes: int, *, has_quota: bool) -> datetime:
        totals = ledger.add(tx, self.actor.account_id, stored_bytes + _ENTRY_BYTES)
        most_mb = self.settings.daily_quota_mb * (2 if self.is_essential else 1)
        if has_quota and totals.stored_bytes > most_mb * MB:
            raise TooLarge(Message("daily-quota-used", most_mb=most_mb))
        return totals.stamp

    @cached_property
    def action(self) -> str:
        """As the trail names it."""
        return f"{self.request.method} {self.request.scope['route'].path_format}"

    def concerns(self, account_id: UUID, **objects: str) -> None:
        """The platform operator acts on this account, so its trail gets the entry too."""
        self._concerned_id = account_id
        self.objects |= objects

    def _attempt(self, body: In, variant: str) -> Attempt | None:
        if (key := self.idempotency_key) is None:
            return None
        if not re.fullmatch(r"[ -~]{1,255}", key):
            raise BadInput(Fault(("Idempotency-Key",), key, Message("bad-idempotency-key")))
        route = self.request.scope["route"].path
        prefix = f"{self.request.path_params}{variant}".encode()
        # A secret in the answer goes only to the person, or the API token, that has asked for it.
        asker_id = self.actor.token_id or self.actor.person_id
        if body.answers_token and asker_id not in (None, self.owner_id):
            prefix += str(asker_id).encode()
        return Attempt(
            owner_id=self.owner_id,
            route=route,
            key=key,
            content=prefix + body.to_json(by_value=True),
            has_password=body.has_password,
            answers_token=body.answers_token,
            as_written=lambda: prefix + body.to_json(),
        )

    async def poll(
        self, page: Page, query: Callable[[Tx], Sequence[Stamped]], table: sa.Table | None = None
    ) -> Response:
        """Answer a list. While it is empty and `wait` lasts, hold the request, but no connection.

        `table` has the list's items as rows. Naming it lets more empty polls get the quick answer.
        """
        arrivals: Arrivals = self.request.app.state.arrivals
        until = time.monotonic() + page.wait_s

        def look(has_waited: bool) -> tuple[datetime | None, Sequence[Stamped], Response]:
            with self.database.read() as tx:
                # The stamp is read first, so that whatever the query misses changes it.
                seen = stamps.latest(tx, [self.owner_id]).get(self.owner_id) if page.wait_s else None
                if has_waited:
                    self.require_admitted(tx)
                items = query(tx)
            response = _response(items[: page.limit])
            if len(items) > page.limit:
                after = iso(items[page.limit - 1].created_at)
                url = self.request.url.include_query_params(afterCreationTime=after)
                response.headers["Link"] = f'<{url}>; rel="next"'
            return seen, items, response

        seen, items, response = await run_in_threadpool(look, False)
        if len(items) <= page.limit and not (page.wait_s or page.depends_on_time or self.request.path_params):
            last_item_at = items[-1].created_at if items else None
            quiet_polls = self.request.app.state.quiet_polls
            quiet_polls.note_end(self.request.scope, self.owner_id, self.expires_at, last_item_at, table)
        while not items and (left_s := until - time.monotonic()) > 0 and not arrivals.closing:
            await arrivals.wait(self.owner_id, seen, min(left_s, 1) if page.depends_on_time else left_s)
            seen, items, response = await run_in_threadpool(look, True)
        return response

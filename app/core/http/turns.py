"""Heavy requests take turns, so that together they exhaust neither memory, threads nor connections."""

import asyncio
import itertools
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from typing import Any

from fastapi import Depends, Request
from starlette.types import Receive

from app import interruption
from app.core.errors import Unavailable
from app.messages import Message

MB = 1_000_000
CALCULATION_BYTES = 35 * MB  # what one weighs at least: two run at once, and leave room for a congestion
_ANSWER_BYTES = 25 * MB
_IN_HAND_BYTES, _WAITING_BYTES = 100 * MB, 1000 * MB
_ACCOUNT_WAITING_BYTES = _WAITING_BYTES // 2
# A solver can take minutes. After a while it steps aside: it runs on, and its turn goes to the next request.
_STEP_ASIDE_S, _MOST_ASIDE = 1, 4


@dataclass(eq=False)
class _Turn:
    owner: object
    weight: int  # the bytes that it counts as, once it has begun
    body_bytes: int
    is_called: asyncio.Event = field(default_factory=asyncio.Event)
    work: interruption.Work = field(default_factory=interruption.Work)


class Turns:
    """One process's line. Whoever waits in it holds no thread, and has its body on disk."""

    def __init__(self) -> None:
        self._waiting: list[_Turn] = []
        self._in_hand: list[_Turn] = []
        self._aside: list[_Turn] = []
        self._last_served: dict[object, int] = {}  # of the accounts that are waiting or being served
        self._numbers = itertools.count(1)

    @asynccontextmanager
    async def take(
        self, body_bytes: int, least_bytes: int = 0, owner: object = None, receive: Receive | None = None
    ) -> AsyncIterator[None]:
        """With `receive`, whose body has been read, the waiting and the work end when the client leaves."""
        body_bytes = body_bytes if body_bytes > MB else 0
        turn = _Turn(owner or object(), max(body_bytes, least_bytes), body_bytes)
        if not turn.weight:
            yield
            return
        self._line_up(turn)
        interruption.current.set(turn.work)
        helpers = [asyncio.create_task(self._let_solver_step_aside(turn))]
        if receive:
            helpers.append(asyncio.create_task(self._notice_leaving(turn, receive)))
        try:
            await turn.is_called.wait()
            interruption.stop_if_abandoned()
            yield
        finally:
            for helper in helpers:
                helper.cancel()
            for turns in (self._waiting, self._in_hand, self._aside):
                if turn in turns:
                    turns.remove(turn)
            self._call_next()

    def _line_up(self, turn: _Turn) -> None:
        of_all = [*self._waiting, turn]
        of_account = [other for other in of_all if other.owner == turn.owner]
        for turns, most in ((of_all, _WAITING_BYTES), (of_account, _ACCOUNT_WAITING_BYTES)):
            if sum(other.body_bytes for other in turns) > most:
                raise Unavailable(Message("too-many-large-requests", most_mb=most // MB))
        self._waiting.append(turn)
        self._call_next()

    def _fits(self, turn: _Turn) -> bool:
        """There is one more calculation's room for an account that has no turn, so no account holds all."""
        has_turn = any(other.owner == turn.owner for other in self._in_hand)
        spare = CALCULATION_BYTES if not has_turn and turn.weight <= CALCULATION_BYTES else 0
        return sum(other.weight for other in self._in_hand) + turn.weight <= _IN_HAND_BYTES + spare

    def _call_next(self) -> None:
        """The account that was served longest ago comes first, however many requests the others have sent."""
        while fitting := [turn for turn in self._waiting if self._fits(turn)]:
            turn = min(fitting, key=lambda turn: self._last_served.get(turn.owner, 0))
            self._waiting.remove(turn)
            self._in_hand.append(turn)
            self._last_served[turn.owner] = next(self._numbers)
            turn.is_called.set()
        present = {turn.owner for turn in (*self._waiting, *self._in_hand)}
        self._last_served = {owner: n for owner, n in self._last_served.items() if owner in present}

    async def _let_solver_step_aside(self, turn: _Turn) -> None:
        await turn.is_called.wait()
        while turn in self._in_hand:
            await asyncio.sleep(_STEP_ASIDE_S)
            has_place = len(self._aside) < _MOST_ASIDE and all(t.owner != turn.owner for t in self._aside)
            if turn.work.has_reached_solver and has_place:
                self._in_hand.remove(turn)
                self._aside.append(turn)
                self._call_next()

    async def _notice_leaving(self, turn: _Turn, receive: Receive) -> None:
        while (await receive())["type"] != "http.disconnect":
            pass
        turn.work.is_abandoned = True
        turn.is_called.set()


def owner_of(request: Request) -> object:
    """The account whose share of the turns a request uses. Strangers share one."""
    account = getattr(request.state, "account", None) or getattr(request.state, "logged_in", None)
    return account.id if account else "strangers"


async def _turn_to_answer(request: Request) -> AsyncIterator[None]:
    async with request.app.state.turns.take(0, _ANSWER_BYTES, owner_of(request)):
        yield


# The `dependencies` of a route whose answer can have many MB; the second if it is written while it is sent.
LARGE_ANSWER: list[Any] = [Depends(_turn_to_answer, scope="function")]
STREAMED_ANSWER: list[Any] = [Depends(_turn_to_answer, scope="request")]

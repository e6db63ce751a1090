"""Heavy requests take turns, so that together they exhaust neither memory, threads nor connections."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from fastapi import Depends, Request

from app.core.errors import Unavailable
from app.messages import Message

MB = 1_000_000
CALCULATION_BYTES = 35 * MB  # what one weighs at least: two run at once, and leave room for a congestion
_ANSWER_BYTES = 25 * MB
_IN_HAND_BYTES, _WAITING_BYTES = 100 * MB, 1000 * MB


class Turns:
    """One process's line. Whoever waits in it holds no thread, and has its body on disk."""

    def __init__(self) -> None:
        self._in_hand = self._waiting = 0
        self._freed = asyncio.Event()

    @asynccontextmanager
    async def take(self, body_bytes: int, least_bytes: int = 0) -> AsyncIterator[None]:
        body_bytes = body_bytes if body_bytes > MB else 0
        weight = max(body_bytes, least_bytes)
        if self._waiting + body_bytes > _WAITING_BYTES:
            raise Unavailable(Message("too-many-large-requests", most_mb=_WAITING_BYTES // MB))
        self._waiting += body_bytes
        try:
            while self._in_hand + weight > _IN_HAND_BYTES:
                await self._freed.wait()
        finally:
            self._waiting -= body_bytes
        self._in_hand += weight
        try:
            yield
        finally:
            self._in_hand -= weight
            if weight:
                self._freed.set()
                self._freed = asyncio.Event()


async def _turn_to_answer(request: Request) -> AsyncIterator[None]:
    async with request.app.state.turns.take(0, _ANSWER_BYTES):
        yield


# The `dependencies` of a route whose answer can have many MB.
LARGE_ANSWER: list[Any] = [Depends(_turn_to_answer, scope="function")]

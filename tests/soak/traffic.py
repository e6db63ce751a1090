"""HTTP for thousands of connections (httpx would take most of the machine), with a note of every answer."""

import asyncio
import time
from base64 import b64encode
from collections import defaultdict
from contextlib import suppress
from typing import NamedTuple
from uuid import uuid4

import orjson

from tests.proof.depth import CHANCE

_TOO_LATE = (
    b"The tender is closed",
    b"The time for a verdict ended",
    b"the tender would end at",
    b"The congestion is already ABGEBROCHEN",
)


class Answer(NamedTuple):
    sent: float
    received: float
    status: int  # 0 if the connection broke
    retry_after: str | None
    request: str


class Traffic:
    def __init__(self, ports):
        self.answers, self.unanswered = [], set()
        self._ports, self._idle = ports, defaultdict(list)

    async def once(self, port, request):
        """The answer and its body."""
        sent, status, headers, body, writer = time.monotonic(), 0, {}, b"", None
        self.unanswered.add(mark := object())
        try:
            with suppress(OSError, asyncio.IncompleteReadError):
                idle = self._idle[port]
                reader, writer = idle.pop() if idle else await asyncio.open_connection("127.0.0.1", port)
                writer.write(request)
                first, *lines = (await reader.readuntil(b"\r\n\r\n")).decode().lower().strip().split("\r\n")
                headers = dict(line.split(": ", 1) for line in lines)
                body = await reader.readexactly(int(headers["content-length"]))
                status = int(first.split()[1])
                idle.append((reader, writer))
        finally:
            self.unanswered.remove(mark)
            if writer and not status:
                writer.close()
        line = request[: request.index(b" HTTP/")].decode()
        self.answers.append(Answer(sent, time.monotonic(), status, headers.get("retry-after"), line))
        return self.answers[-1], body

    async def _until_answered(self, request):
        while True:
            answer, body = await self.once(CHANCE.choice(list(self._ports.values())), request)
            if answer.status == 200:
                return orjson.loads(body)
            if answer.status in (400, 409) and any(words in body for words in _TOO_LATE):
                return None
            assert answer.status in (0, 429) or answer.status >= 500, (answer, body)
            await asyncio.sleep(float(answer.retry_after or 0.05) * CHANCE.uniform(1, 1.5))

    async def get(self, party, target):
        return await self._until_answered(request("GET", target, party))

    async def post(self, party, path, body):
        """Repeats it under one key, as the API asks. None if it came too late."""
        message = request("POST", path, party, orjson.dumps(body))
        if CHANCE.random() < 0.05:  # an impatient client, whose repeat overtakes its first try
            twins = await asyncio.gather(self._until_answered(message), self._until_answered(message))
            assert twins[0] == twins[1], f"One key got two answers: {twins}"
            return twins[0]
        return await self._until_answered(message)

    def close(self):
        for connections in self._idle.values():
            for _, writer in connections:
                writer.close()


def request(method, target, party, body=b""):
    auth = party.auth
    auth = (
        f"Bearer {auth}" if isinstance(auth, str) else f"Basic {b64encode(':'.join(auth).encode()).decode()}"
    )
    lines = [f"{method} {target} HTTP/1.1", "Host: 127.0.0.1", f"Authorization: {auth}"]
    if body:
        lines += ["Content-Type: application/json", f"Content-Length: {len(body)}"]
        lines += [f"Idempotency-Key: {uuid4()}"]
    return "\r\n".join([*lines, "", ""]).encode() + body

"""The worker's part that sends webhooks and mail: one event loop, with a task for each receiver in hand."""

import asyncio
import logging
import sys
import threading
import time
from collections import Counter
from datetime import timedelta
from functools import partial

from app.core.database import OUTAGES, Database, Tx, log_outage
from app.core.settings import Settings
from app.links import news
from app.outgoing import mail, queue
from app.outgoing.guard import Guard
from app.outgoing.model import Attempt, Channel, Reply
from app.outgoing.queue import Parcel, Turn
from app.outgoing.webhook import WebhookSender

_MOST_IN_HAND = {Channel.WEBHOOK: 2000, Channel.MAIL: 8}
_CLAIMED_AT_ONCE = 100
_TURN_S = 2  # after this, a turn begins no further attempt, so that it ends within its lease
_IDLE_S, _LOOK_AT_ALL_S, _RECENT = 0.04, 1, timedelta(seconds=2)
log = logging.getLogger("vfh.sender")


def _new_loop() -> asyncio.AbstractEventLoop:
    if sys.platform == "win32":
        return asyncio.new_event_loop()
    import uvloop

    return uvloop.new_event_loop()


class Sender:
    def __init__(self, settings: Settings, database: Database, webhooks: WebhookSender | None = None) -> None:
        self._settings, self._database = settings, database
        self._webhooks = webhooks or WebhookSender(Guard(settings.outbound_allow))
        self._looked_at_all = float("-inf")

    def run(self, stop: threading.Event) -> None:
        """Send until `stop` is set, then finish what is in hand."""
        with asyncio.Runner(loop_factory=_new_loop) as runner:
            runner.run(self._run(stop))

    def catch_up(self) -> None:
        """Do all that is due, in this thread."""

        async def send_all(turns: list[Turn]) -> None:
            await asyncio.gather(*map(self._send, turns))

        while turns := self._take(_MOST_IN_HAND, look_at_all=True):
            asyncio.run(send_all(turns))
            self._database.transact(partial(queue.finish, turns=turns))

    async def _run(self, stop: threading.Event) -> None:
        in_hand: dict[asyncio.Task[None], Turn] = {}
        while in_hand or not stop.is_set():
            taken = []
            try:
                if done := [in_hand.pop(task) for task in list(in_hand) if task.done()]:
                    await asyncio.to_thread(self._database.transact, partial(queue.finish, turns=done))
                if not stop.is_set():
                    busy = Counter(turn.receiver.channel for turn in in_hand.values())
                    room = {channel: most - busy[channel] for channel, most in _MOST_IN_HAND.items()}
                    taken = await asyncio.to_thread(self._take, room)
            except OUTAGES as error:  # what was in hand is sent again when its lease has run out
                log_outage(log, error)
                await asyncio.sleep(1)
            except Exception:
                log.exception("Sending failed, and will be tried again")
                await asyncio.sleep(1)
            in_hand |= {asyncio.create_task(self._send(turn)): turn for turn in taken}
            if in_hand:
                await asyncio.wait(in_hand, timeout=0.001 if taken else _IDLE_S)
            else:
                await asyncio.sleep(_IDLE_S)

    def _take(self, room: dict[Channel, int], look_at_all: bool = False) -> list[Turn]:
        """Claim the receivers that are due, each with its messages."""
        if (
            time.monotonic() - self._looked_at_all > _LOOK_AT_ALL_S
        ):  # a stamp can be committed long after its time
            self._looked_at_all, look_at_all = time.monotonic(), True
        with self._database.read() as tx:
            idle = queue.with_news(tx, None if look_at_all else tx.now() - _RECENT)
            channels = queue.due_channels(tx) | {receiver.channel for receiver in idle}
        if not (idle or any(room[channel] for channel in channels)):
            return []

        def claim(tx: Tx) -> list[Turn]:
            turns = []
            for channel in channels:
                # A mail waits a little, so that a burst becomes one.
                wait = timedelta(seconds=self._settings.mail_seconds if channel is Channel.MAIL else 0)
                if woken := [receiver.id for receiver in idle if receiver.channel is channel]:
                    queue.wake(tx, woken, tx.now() + wait)
                turns += queue.claim(tx, channel, min(room[channel], _CLAIMED_AT_ONCE))
            return turns

        return self._with_news(self._database.transact(claim))

    def _with_news(self, turns: list[Turn]) -> list[Turn]:
        """A receiver gets new messages only when it has taken the earlier ones."""
        if not (hungry := [turn.receiver for turn in turns if turn.receiver.read_until and not turn.parcels]):
            return turns
        found, failed = {}, set()
        with self._database.read() as tx:
            owners = news.owners_of(tx, hungry)
            for receiver in hungry:
                try:
                    found[receiver.id] = news.news_for(
                        tx, receiver, owners[receiver.account_id], self._settings
                    )
                except OUTAGES:
                    raise
                except Exception:  # it is tried again after its lease, and holds up no other
                    log.exception("The messages for receiver %s could not be written", receiver.id)
                    failed.add(receiver.id)
        held = self._database.transact(lambda tx: queue.store_news(tx, turns, found)) - failed
        for turn in turns:
            if gained := found.get(turn.receiver.id):
                turn.parcels, turn.has_backlog = gained.parcels, gained.has_backlog
        return [turn for turn in turns if turn.receiver.id in held]

    async def _send(self, turn: Turn) -> None:
        """In order, and no further than the first failure."""
        until = time.monotonic() + _TURN_S
        for parcel in turn.parcels:
            reply = await self._attempt(turn, parcel)
            turn.attempts.append(Attempt(self._database.now(), parcel.kind, reply))
            if not reply.is_delivered or time.monotonic() > until:
                return

    async def _attempt(self, turn: Turn, parcel: Parcel) -> Reply:
        receiver = turn.receiver
        try:
            if receiver.channel is Channel.MAIL:
                return await mail.send(self._settings, receiver.address, parcel)
            return await self._webhooks.send(receiver.address, receiver.secret, parcel)
        except Exception as error:
            log.exception("An attempt for receiver %s failed", receiver.id)
            return Reply(error=type(error).__name__)

"""Live values of the plants that have an award running. They are sent at once or not at all."""

from collections.abc import Iterable
from datetime import datetime, timedelta

from app.actors.bidder.account import Account, Site
from app.actors.bidder.notes import Block, Place
from app.actors.bidder.proofs import power_fields
from app.actors.bidder.sources import Meters, Reading
from app.actors.client import Away, Client
from app.actors.errors import ToolError
from app.core.clock import iso


class LiveValues:
    def __init__(self, client: Client, account: Account, meters: Meters, pause: timedelta) -> None:
        self._client, self._account, self._meters, self._pause = client, account, meters, pause
        self._sent: dict[Place, tuple[datetime, tuple[datetime, Reading]]] = {}

    def send(self, awards: Iterable[Block], now: datetime) -> list[ToolError]:
        """Gives the faults that concern one plant alone."""
        faults = []
        for place in {award.place for award in awards if self._pause and award.start <= now < award.end}:
            try:
                if place in self._account.sites and self._account.holds(place):
                    self._send(self._account.sites[place], now)
            except Away:
                raise
            except ToolError as fault:
                faults.append(fault)
        return faults

    def _send(self, site: Site, now: datetime) -> None:
        last = self._sent.get(site.place)
        if last and now < last[0] + self._pause:
            return
        if (value := self._meters.live(site.plant, now)) and not (last and value == last[1]):
            body = {"netzzelleUuid": site.place[0], "anschlussId": site.place[1], "zeitpunkt": iso(value[0])}
            self._client.post("/MomentanDaten", body | power_fields(value[1]))
            self._sent[site.place] = now, value

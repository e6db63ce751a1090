"""What a cell's VNB has bought and called, as its journal keeps it."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from uuid import UUID

from app.actors.client import Client, Json, Refused, span_of
from app.actors.errors import ToolError
from app.actors.grid import Change
from app.actors.journal import Journal, log
from app.calls import holding_calls
from app.core.clock import iso

KEPT_FOR = timedelta(hours=25)  # after its end; a measurement can be a day old
OPEN = "open"  # the kind of a note that lasts until the result of the congestion that is its key


def power_of(entry: Json) -> complex:
    return complex(entry["deltaPWatt"], entry["deltaQVar"])


def change_of(entry: Json) -> Change:
    return Change(entry["anschlussId"], entry["knotenId"], power_of(entry))


def own_cell(client: Client, wanted: UUID | None) -> Json:
    """The cell that the file names, or else the account's only one."""
    cells = {cell["netzzelleUuid"]: cell for cell in client.items("/NetzzellenDaten")}
    if str(wanted) in cells or (wanted is None and len(cells) == 1):
        return cells[str(wanted or next(iter(cells)))]
    if not cells:
        raise ToolError("The account has no grid cell yet. `vfh vnb register` makes one from the grid.")
    raise ToolError(f"The key `cell` must name one of the account's grid cells: {', '.join(cells)}.")


@dataclass(frozen=True)
class _Order:
    start: datetime
    end: datetime
    change: Change
    fix: bool
    congestion_id: str | None

    @classmethod
    def of(cls, entry: Json) -> "_Order":
        return cls(
            *span_of(entry), change_of(entry), entry.get("gebotsart") == "FIX", entry.get("netzengpassUuid")
        )


class Orders:
    def __init__(self, journal: Journal, cell_id: str) -> None:
        self._journal, self._cell_id = journal, cell_id
        self._awards = {key: _Order.of(entry) for key, entry in journal.notes("award").items()}
        self._calls = [_Order.of(entry) for entry in journal.notes("call").values()]

    def follow(self, now: datetime) -> list[str]:
        """Take in the cell's new results, and give their congestions' ids."""
        finished = []

        def take(result: Json) -> None:
            won = [entry for entry in result["ausschreibungsErgebnisEintraege"] if entry["angenommen"]]
            for entry in won:
                entry["startzeit"] = iso(max(now, span_of(entry)[0]))  # a cascade's result can come later
                entry["netzengpassUuid"] = result["netzengpassUuid"]
                self._awards[entry["knotengebotUuid"]] = order = _Order.of(entry)
                self._journal.note("award", entry["knotengebotUuid"], entry, order.end + KEPT_FOR)
            finished.append(result["netzengpassUuid"])
            self._journal.forget(OPEN, finished[-1])
            log.info("Congestion %s is %s; %d node bids won", finished[-1], result["status"], len(won))

        self._journal.receive("/AusschreibungsErgebnisse", take, netzzelleUuid=self._cell_id)
        self._journal.receive("/FlexibilitaetsAbrufe", self._note_call, netzzelleUuid=self._cell_id)
        if finished:
            self._awards = {key: o for key, o in self._awards.items() if o.end > now - KEPT_FOR}
            self._calls = [order for order in self._calls if order.end > now - KEPT_FOR]
            self._journal.prune(now)
        return finished

    def _note_call(self, call: Json) -> None:
        """From the platform's list, which also has a call whose answer was lost."""
        nodes = {order.change.id: order.change.node_id for order in self._awards.values()}
        if call["anschlussId"] in nodes:
            call["knotenId"] = nodes[call["anschlussId"]]
            self._calls.append(order := _Order.of(call))
            self._journal.note("call", call["flexibilitaetsAbrufUuid"], call, order.end + KEPT_FOR)

    def changes_within(self, start: datetime, end: datetime) -> list[datetime]:
        """`start`, and the later moments of the interval at which an award begins."""
        return [start, *{order.start for order in self._awards.values() if start < order.start < end}]

    def awarded(
        self,
        start: datetime,
        end: datetime | None = None,
        *,
        fix_only: bool = False,
        without: Collection[str] = (),
    ) -> list[Change]:
        """The awards that last from `start` to `end`, with the flex bids as if called in full.

        `without` names congestions whose awards are left out.
        """
        lasting = (o for o in self._awards.values() if o.start <= start < o.end and (end or start) <= o.end)
        return [
            order.change
            for order in lasting
            if (order.fix or not fix_only) and order.congestion_id not in without
        ]

    def in_force(self, moment: datetime) -> list[Change]:
        """The fix awards and the calls of that moment."""
        called = holding_calls(self._calls, moment, lambda order: order.change.id)
        return self.awarded(moment, fix_only=True) + [order.change for order in called]

    def last_change(self, now: datetime) -> datetime | None:
        """When a fix award or a call last began or ended."""
        orders = (*(order for order in self._awards.values() if order.fix), *self._calls)
        return max(
            (time for order in orders for time in (order.start, order.end) if time <= now), default=None
        )

    def callable(self) -> list[Json]:
        return self._journal.client.get("/Aktorpriorisierung", netzzelleUuid=self._cell_id)

    def call(self, listed: Sequence[Json], wanted_va: Mapping[str, complex], slack: float = 0) -> None:
        """Bring the listed connections to these calls, unless that frees only a `slack` share of one.

        The list says what is called already, so nothing is sent twice, and no call comes late from a queue.
        """
        called_va: dict[str, complex] = defaultdict(complex)
        for entry in listed:
            called_va[entry["anschlussId"]] += complex(entry["abgerufenPWatt"], entry["abgerufenQVar"])
        for connection_id, old_va in called_va.items():
            new_va = wanted_va.get(connection_id, 0j)
            if abs(new_va - old_va) <= (slack * abs(old_va) if abs(new_va) < abs(old_va) else 0):
                continue
            body = {"netzzelleUuid": self._cell_id, "anschlussId": connection_id}
            body_va = {"deltaPWatt": round(new_va.real), "deltaQVar": round(new_va.imag)}
            try:
                self._journal.client.post("/FlexibilitaetsAbrufe", body | body_va)
            except Refused as refusal:  # its interval has just ended
                log.warning("Refused: %s", refusal)
                continue
            log.info("Called %.1f kW, %.1f kvar at %s", new_va.real / 1e3, new_va.imag / 1e3, connection_id)

"""The account's connections, and which plant stands at each."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from app.actors.bidder.config import Plant
from app.actors.bidder.notes import Block, Notes, Place, kw
from app.actors.client import Json, NotAdmitted, Refused
from app.actors.config import suggestion
from app.actors.errors import ToolError
from app.actors.journal import Journal, log


@dataclass(frozen=True)
class Site:
    plant: Plant
    place: Place
    node_id: str
    controllable: bool
    cap_w: int | None
    baseline: str = "NACHWEIS"
    has_bounds: bool = False  # then a flex award is paid only with a baseline, even if it is not called


@dataclass(frozen=True)
class Redemption:
    """Noted before it is sent: the answer lists all connections, so only `before` tells which is new."""

    new_account: bool
    before: list[Place]
    gave: list[Place] | None = None


def _place(connection: Json) -> Place:
    return connection["netzzelleUuid"], connection["anschlussId"]


class Account:
    def __init__(self, plants: list[Plant], journal: Journal) -> None:
        self._plants, self._journal, self._client = plants, journal, journal.client
        self._redemptions = Notes(journal, "permission", Redemption)
        self._held: list[Json] = journal.notes("connections").get("held", [])
        self.id: str | None = None
        self.sites: dict[Place, Site] = {}
        self._match()  # so that set-points need no answer from the platform

    def connect(self) -> None:
        """Once: log in, redeem what is left to redeem, and make sure that each plant has its connection."""
        if self.id:
            return
        permitted = [plant for plant in self._plants if plant.permission]
        try:
            account = self._journal.account()
        except NotAdmitted as refusal:
            if not (permitted and self._client.config.username) or self._journal.notes("account"):
                raise
            try:
                self._redeem(permitted[0], new_account=True)
            except Refused as cause:
                raise NotAdmitted(f"{refusal} Nor can the account be made. {cause}") from None
            account = self._journal.account()
        if account["rolle"] == "VNB" or not account.get("bieterUuid"):
            raise ToolError(f"[platform] names an account of the role {account['rolle']}, which cannot bid.")
        self._read(account["bieterUuid"])
        for plant in permitted:
            try:
                self._redeem(plant)
            except Refused as refusal:
                is_used = refusal.status == 409
                if not (is_used and plant.connection):
                    advice = " If this account has redeemed it, name its connection." if is_used else ""
                    raise ToolError(f"Plant '{plant.name}': {refusal}{advice}") from None
        if faults := self._match():
            raise ToolError("\n".join(faults))
        self.id = account["bieterUuid"]

    def refresh(self) -> None:
        """The VNB can change or revoke a connection at any time."""
        if self.id and self._read(self.id):
            for fault in self._match():
                log.warning("%s It makes no more bids.", fault)

    def holds(self, place: Place) -> bool:
        return any(_place(connection) == place for connection in self._held)

    def name(self, place: Place) -> str:
        return self.sites[place].plant.name if place in self.sites else f"connection {place[1]} (no plant)"

    def describe(self, blocks: Iterable[Block]) -> str:
        """For the log, such as `Wind -50 kW flex, Wind -50 kW fix`."""
        sums: Counter[tuple[Place, bool]] = Counter()
        for block in blocks:
            sums[block.place, block.fix] += block.power_w
        return ", ".join(
            f"{self.name(at)} {kw(w)} {'fix' if fix else 'flex'}" for (at, fix), w in sums.items()
        )

    def _read(self, bidder_id: str) -> bool:
        return self._hold(self._client.get(f"/BieterDaten/{bidder_id}")["anschluesse"])

    def _hold(self, connections: list[Json]) -> bool:
        if changed := connections != self._held:
            self._journal.note("connections", "held", connections)
            self._held = connections
        return changed

    def _redeem(self, plant: Plant, new_account: bool = False) -> None:
        key, config = str(plant.permission), self._client.config
        if key not in self._redemptions.all:
            self._redemptions.put(key, Redemption(new_account, [_place(held) for held in self._held]))
        if (begun := self._redemptions.all[key]).gave is not None:
            return
        body: Json = {"berechtigungUuid": key}
        if begun.new_account:
            body["anmeldeDaten"] = {"benutzername": config.username, "passwort": config.secret()}
        try:
            answer = self._client.post("/BieterDaten", body, f"redeem-{key}", anonymous=begun.new_account)
        except Refused:
            self._redemptions.drop(key)
            raise
        gave = [place for place in map(_place, answer["anschluesse"]) if place not in begun.before]
        self._redemptions.put(key, Redemption(begun.new_account, begun.before, gave))
        self._read(answer["bieterUuid"])
        for cell, connection in gave:
            log.info("Redeemed the permission of %s: connection %s in cell %s", plant.name, connection, cell)

    def _find(self, plant: Plant) -> Json:
        redemption = self._redemptions.all.get(str(plant.permission))
        gave = redemption and redemption.gave
        if not (gave or plant.connection):
            raise ToolError("its permission was redeemed before. Name its connection.")
        held = [c for c in self._held if not gave or _place(c) in gave]
        held = [c for c in held if not plant.cell or c["netzzelleUuid"] == str(plant.cell)]
        found = [c for c in held if plant.connection in (None, c["anschlussId"])]
        if len(found) > 1:
            raise ToolError(f"set its cell, to one of {', '.join(c['netzzelleUuid'] for c in found)}.")
        if not found:
            name = plant.connection or ", ".join(connection for _, connection in gave or ())
            where = " that its permission gave" if gave else f" in cell {plant.cell}" if plant.cell else ""
            hint = suggestion(name, [c["anschlussId"] for c in held])
            raise ToolError(f"the account holds no connection '{name}'{where}. {hint}")
        return found[0]

    def _match(self) -> list[str]:
        """A plant that has lost its connection keeps its site, for the awards that it has."""
        sites: dict[Place, Site] = {}
        faults = []
        for plant in self._plants:
            try:
                found = self._find(plant)
                if (place := _place(found)) in sites:
                    raise ToolError(
                        f"'{sites[place].plant.name}' has the same connection. Make them one plant."
                    )
                sites[place] = Site(
                    plant,
                    place,
                    node_id=found["knotenId"],
                    controllable=found["regelbarkeit"],
                    cap_w=found.get("flexibilitaetWatt"),
                    baseline=found.get("basislinie", "NACHWEIS"),
                    has_bounds="mindestleistungWatt" in found or "hoechstleistungWatt" in found,
                )
            except ToolError as fault:
                faults.append(f"Plant '{plant.name}': {fault}")
        self.sites = self.sites | sites if self.id else sites
        return faults

"""The recorded cases: setting up their parties, and playing them up to the deadline."""

import gzip
import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from pathlib import Path

from app.demo.client import Json, Party, forwarding_body, quarter_hour

DATA = Path(__file__).parent / "data"
LEAD_TIME = timedelta(minutes=30)
_TIMED = ("spannungsbandverletzungen", "grenzstromverletzungen", "sensitivitaetsMatrizen", "admitanzMatrizen")


def load(path: Path) -> Json:
    content = path.read_bytes()
    return json.loads(gzip.decompress(content) if path.suffix == ".gz" else content)


def timed(data: Json, cell_id: str, start: datetime, minutes: float = 15) -> Json:
    """Congestion data with its cell, and with this interval wherever it has none."""
    span = {"startzeit": start.isoformat(), "endzeit": (start + timedelta(minutes=minutes)).isoformat()}
    lists = {name: [span | entry for entry in data.get(name, [])] for name in _TIMED}
    return data | lists | {"netzzelleUuid": cell_id}


def feeder_congestion(cell_id: str, start: datetime, too_much_w: Sequence[float]) -> Json:
    """A made-up 20 kV feeder with one node, `end`, where 10 kW of feed-in raise the voltage by 1 V.

    It has so much too much feed-in in each quarter hour from `start`.
    """
    spans = [quarter_hour(start + index * timedelta(minutes=15)) for index in range(len(too_much_w))]
    node = {"knotenId": "end", "spannungVolt": 20_000}
    violation = node | {"spannungDeltaFixGeboteProzent": 100, "unteresSpannungsbandVolt": 18_000}
    sensitivity = {"knotenId1": "end", "knotenId2": "end", "realTeil": 2, "imaginaerTeil": 0}
    return {
        "netzzelleUuid": cell_id,
        "spannungsbandverletzungen": [
            span
            | violation
            | {"oberesSpannungsbandVolt": 20_000 - power_w / 10_000, "knotenspannungen": [node]}
            for span, power_w in zip(spans, too_much_w, strict=True)
        ],
        "sensitivitaetsMatrizen": [span | {"knotenSensitivitaeten": [sensitivity]} for span in spans],
    }


class FieldTest:
    """Three VNBs: the congested cell's, and two neighbours that forward to a battery and a wind park."""

    def __init__(self, operator: Party, **settings: Json) -> None:
        self.case = load(DATA / "field-test.json")
        self.vnbs = {name: operator.invite(**settings) for name in self.case["cells"]}
        self.parties = dict(self.vnbs)
        self.cell_ids: dict[str, str] = {}
        self.tenders: dict[tuple[str, str], Json] = {}  # by cell and party
        self.bids: dict[str, tuple[Json, Json]] = {}  # by knotengebotUuid: the recorded bid and node bid
        for name, cell in self.case["cells"].items():
            connections = [_without(connection, "owner") for connection in cell["connections"]]
            body = {"spannungsebene": cell["spannungsebene"], "anschlussZugangsberechtigungen": connections}
            made = self.vnbs[name].post("/NetzzellenDaten", body | {"name": f"Field test, {name}"})
            self.cell_ids[name] = made["netzzelleUuid"]
            for recorded, created in zip(
                cell["connections"], made["anschlussZugangsberechtigungen"], strict=True
            ):
                owner = recorded["owner"]
                self.parties[owner] = self.vnbs[name].hand_over(created, self.parties.get(owner))

    def play(self, start: datetime) -> Json:
        data = timed(self.case["netzengpassDaten"], self.cell_ids["primary"], start)
        congestion = self.vnbs["primary"].post("/NetzengpassDaten", data)
        for name in ("low", "medium"):
            tender = self.tenders["primary", name] = self.vnbs[name].tender(congestion)
            body = forwarding_body(tender, self.cell_ids[name], self.case["handelsarbitrageProzent"])
            self.vnbs[name].post("/AusschreibungsWeitergaben", body)
        for recorded in self.case["bids"]:
            bidder, cell = self.parties[recorded["bidder"]], recorded["cell"]
            tender = self.tenders[cell, recorded["bidder"]] = bidder.tender(congestion, self.cell_ids[cell])
            kinds = ("fixGebote", "flexGebote")
            bid = bidder.bid(tender, *([_without(b, "angenommen") for b in recorded[kind]] for kind in kinds))
            for kind in kinds:
                for stored, node_bid in zip(bid[kind], recorded[kind], strict=True):
                    self.bids[stored["knotengebotUuid"]] = (recorded, node_bid)
        return congestion


class GridCase:
    """One cell of a real grid, whose connections go to `bidders` accounts in turn."""

    def __init__(
        self,
        operator: Party,
        case: Json,
        bidders: int,
        vnb: Party | None = None,
        *,
        accounts: Mapping[int, Party] | None = None,
        **settings: Json,
    ) -> None:
        self.case = case
        self.vnb = vnb or operator.invite(**settings)
        cell = self.vnb.post("/NetzzellenDaten", {"name": "SimBench"} | case["netzzellenDaten"])
        self.cell_id = cell["netzzelleUuid"]
        self.bidders: dict[int, Party] = dict(accounts or {})
        self._holder = {}
        for i, connection in enumerate(cell["anschlussZugangsberechtigungen"]):
            self.bidders[i % bidders] = self.vnb.hand_over(connection, self.bidders.get(i % bidders))
            self._holder[connection["anschlussId"]] = i % bidders

    def holder_of(self, connection_id: str) -> Party:
        return self.bidders[self._holder[connection_id]]

    def data(self, start: datetime) -> Json:
        return timed(self.case["netzengpassDaten"], self.cell_id, start)

    def bid(self, congestion: Json) -> None:
        by_holder = defaultdict(list)
        for node_bid in self.case["fixGebote"]:
            by_holder[self._holder[node_bid["anschlussId"]]].append(node_bid)
        for holder, node_bids in by_holder.items():
            if tender := self.bidders[holder].tender(congestion):
                self.bidders[holder].bid(tender, node_bids)

    def play(self, start: datetime) -> Json:
        congestion = self.vnb.post("/NetzengpassDaten", self.data(start))
        self.bid(congestion)
        return congestion


def _without(entry: Json, name: str) -> Json:
    return {key: value for key, value in entry.items() if key != name}

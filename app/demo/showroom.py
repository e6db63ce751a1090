"""A service with something on every page: a market's past, its present, and an energy community."""

import itertools
from collections.abc import Callable
from datetime import datetime, timedelta

from app.demo import community
from app.demo.cases import DATA, FieldTest, GridCase, load
from app.demo.client import Json, Party, series_body

_QUARTER, _HOUR = timedelta(minutes=15), timedelta(hours=1)
_LEAD = 3 * _HOUR  # so that a clearing can wait some hours for its verdict
HISTORY = timedelta(hours=60)
_SETTINGS: Json = {
    "ausschreibungsendeVorlaufzeit": "PT3H",
    "bewertungsfrist": "PT3H",
    "poenaleProzent": 20,
    "lieferpruefung": {},
}


class Showroom:
    """`move_to` sets the service's clock, which starts `HISTORY` ago, and lets its worker catch up."""

    def __init__(self, operator: Party, move_to: Callable[[datetime], None]) -> None:
        self._operator, self._move_to = operator, move_to
        self._test = FieldTest(operator, **_SETTINGS)
        self._vnb = self._test.vnbs["primary"]
        self._case = GridCase(operator, load(DATA / "mv-rural.json.gz"), 3, self._vnb)
        self._shares = itertools.cycle((1, 1, 1.1, 1, 0.8, 1, 1))  # of its order, that a plant delivers
        self._events: list[tuple[datetime, Callable[[], object]]] = []

    def _approve(self, vnbs: list[Party], congestion: Json, now: datetime) -> None:
        for vnb in vnbs:
            for clearing in vnb.get("/ClearingErgebnisse", netzengpassUuid=congestion["netzengpassUuid"]):
                vnb.post(
                    "/ClearingBewertungen",
                    {"clearingUuid": clearing["clearingUuid"], "clearingAkzeptanz": True},
                )
            self._move_to(now)

    def _call(self) -> None:
        for name, cell_id in self._test.cell_ids.items():
            vnb = self._test.vnbs[name]
            for entry in vnb.get("/Aktorpriorisierung", netzzelleUuid=cell_id):
                amount = {field: entry[field] for field in ("anschlussId", "deltaPWatt")}
                vnb.post("/FlexibilitaetsAbrufe", amount | {"netzzelleUuid": cell_id})

    def _report(self, start: datetime, live: bool) -> None:
        """Each plant's live value, or its proof and its meter value."""
        span = {"startzeit": start.isoformat(), "endzeit": (start + _QUARTER).isoformat()}
        plants = [party for name, party in self._test.parties.items() if name not in self._test.vnbs]
        for bidder in (*plants, *self._case.bidders.values()):
            lines = bidder.get("/Abrechnungen", **span)["positionen"]
            for cell_id, connection_id in {(line["netzzelleUuid"], line["anschlussId"]) for line in lines}:
                order_w = sum(line["deltaPWatt"] for line in lines if line["anschlussId"] == connection_id)
                powers = {
                    "fahrplanwertPWatt": -2 * order_w,
                    "istwertPWatt": round(order_w * (next(self._shares) - 2)),
                }
                place, reading = (
                    {"netzzelleUuid": cell_id, "anschlussId": connection_id},
                    {"leistungsDaten": powers},
                )
                if live:
                    bidder.post("/MomentanDaten", place | reading)
                else:
                    bidder.post("/Erfuellungsnachweise", place | {"zeitschritte": [span | reading]})
                    metered = series_body(cell_id, connection_id, start, [powers["istwertPWatt"]])
                    self._vnb_of(cell_id).post("/Zaehlwerte", metered)

    def _vnb_of(self, cell_id: str) -> Party:
        names = (name for name, own_id in self._test.cell_ids.items() if own_id == cell_id)
        return self._test.vnbs[next(names, "primary")]

    def _plan(self, case: FieldTest | GridCase, start: datetime, now: datetime) -> None:
        """All of a congestion's life. The clearing of one that is still to come is left for the visitor."""
        posted: Json = {}
        deadline = start - _LEAD
        neighbours = [self._test.vnbs["low"], self._test.vnbs["medium"]] if case is self._test else []
        judges = [*neighbours, self._vnb] if start <= now else neighbours
        self._events += [
            (min(deadline - _HOUR, now), lambda: posted.update(case.play(start))),
            (deadline, lambda: self._approve(judges, posted, deadline)),
            (start, self._call),
            (start, lambda: self._report(start, live=True)),
            (start + _QUARTER, lambda: self._report(start, live=False)),
        ]

    def fill(self, now: datetime) -> dict[str, Party]:
        """Gives the parties that are worth logging in as."""
        quarter = now - timedelta(seconds=now.timestamp() % 900)
        for steps in (-196, -100, -99, -8, -7, 0, 11, 24):
            self._plan(self._test, quarter + steps * _QUARTER, now)
        for steps in (-98, -14, -13, -12, 10):
            self._plan(self._case, quarter + steps * _QUARTER, now)
        # The clock then jumps over its deadline, as if no worker had run.
        failing = quarter - 170 * _QUARTER
        self._events.append((failing - _LEAD - _HOUR, lambda: self._test.play(failing)))
        for time, event in sorted(self._events, key=lambda entry: entry[0]):
            if time <= now:
                self._move_to(time)
                event()
        self._move_to(now)
        self._operator.post("/AuthentifizierungsDaten", {})
        manager = self._operator.invite("GEMEINSCHAFT")
        community.set_up(manager)
        bidder = self._test.parties["wind"]
        return {
            "grid operator": self._vnb,
            "neighbour": self._test.vnbs["medium"],
            "bidder": bidder,
            "community manager": manager,
        }

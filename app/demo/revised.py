"""A forecast that is revised after its result, and a delivery that the meter does not bear out."""

from collections.abc import Callable
from datetime import datetime, timedelta
from decimal import Decimal

from rich.console import Console

from app.demo.cases import LEAD_TIME, feeder_congestion
from app.demo.client import Json, Party, quarter_hour, series_body
from app.terminal import print_table

_HOUR = timedelta(hours=1)
_PLANNED_W, _CLAIMED_W, _METERED_W = 900_000, 350_000, 650_000


class Story:
    """`move_to` sets the service's clock and lets its worker catch up. The delivery begins at `start`."""

    def __init__(self, operator: Party, move_to: Callable[[datetime], None], start: datetime) -> None:
        self._move_to, self._start = move_to, start
        self._vnb = operator.invite(
            automatischeFreigabe=True,
            ausschreibungsendeVorlaufzeit="02:00:00",
            lieferpruefung={"poenaleEuroProMwh": 200},
        )
        connection = {"anschlussId": "chp", "knotenId": "end", "basislinie": "FAHRPLAN"}
        cell = self._vnb.post(
            "/NetzzellenDaten",
            {"name": "Windpark", "spannungsebene": 20, "anschlussZugangsberechtigungen": [connection]},
        )
        self._place = cell["netzzelleUuid"], "chp"
        self._bidder = self._vnb.hand_over(cell["anschlussZugangsberechtigungen"][0])

    def _buy(self, name: str, too_much_w: int, **fields: Json) -> tuple[str, list[str]]:
        """Gives the congestion's id, and its row of the table."""
        body = feeder_congestion(self._place[0], self._start, [too_much_w]) | fields
        congestion = self._vnb.post("/NetzengpassDaten", body)
        tender = self._bidder.tender(congestion)
        need_w = tender["flexibilitaetsbedarfe"][0]["knotenflexibilitaetsbedarfe"][0]["deltaPMaxWatt"]
        offer = {"knotenId": "end", "deltaPWatt": need_w, "festpreisEuro": str(Decimal(-need_w) / 5000)}
        self._bidder.bid(tender, [offer])
        self._move_to(datetime.fromisoformat(congestion["ausschreibungsende"]))
        state = self._vnb.get(f"/NetzengpassDaten/{congestion['netzengpassUuid']}")
        row = [name, f"{too_much_w / 1000:g}", f"{need_w / 1000:g}", f"{Decimal(state['kostenEuro']):.2f}"]
        return congestion["netzengpassUuid"], row

    def revise(self, console: Console) -> None:
        self._bidder.post("/Fahrplaene", series_body(*self._place, self._start, [_PLANNED_W]))
        first_id, first = self._buy("first", 500_000)
        shorter = {"ausschreibungsendeVorlaufzeit": f"PT{LEAD_TIME.seconds}S"}
        self._vnb.call("PATCH", f"/VnbDaten/{self._vnb.id}", json=shorter)
        _, second = self._buy("revised", 550_000, ersetztNetzengpassUuid=first_id)
        columns = "Forecast,>Too much kW,>Ordered kW,>EUR"
        print_table(console, "A revision buys only the rest", columns, [first, second])

    def _settled(self, name: str) -> list[str]:
        statement = self._bidder.get("/Abrechnungen")
        lines = statement["positionen"]
        powers = (f"{lines[0][field] / 1000:g}" for field in ("basislinieWatt", "istwertWatt"))
        delivered_kwh = sum(line["geliefertKwh"] for line in lines)
        penalty_eur = sum(Decimal(line["poenaleEuro"]) for line in lines)
        return [name, *powers, f"{delivered_kwh:g}", f"{penalty_eur:.2f}", statement["saldoEuro"]]

    def verify(self, console: Console) -> None:
        self._move_to(self._start + _HOUR)
        cell_id, connection_id = self._place
        claim = {"leistungsDaten": {"fahrplanwertPWatt": _PLANNED_W, "istwertPWatt": _CLAIMED_W}}
        place = {"netzzelleUuid": cell_id, "anschlussId": connection_id}
        self._bidder.post(
            "/Erfuellungsnachweise", place | {"zeitschritte": [quarter_hour(self._start) | claim]}
        )
        rows = [self._settled("the proof")]
        self._vnb.post("/Zaehlwerte", series_body(*self._place, self._start, [_METERED_W]))
        rows.append(self._settled("the meter"))
        columns = "Judged by,>Schedule kW,>Actual kW,>Delivered kWh,>Penalty,>Paid EUR"
        print_table(console, "The delivery, checked against the meter", columns, rows)
        for conduct in self._vnb.get("/Marktbeobachtung"):
            console.print(f"The watch for gaming flags {conduct['anschlussId']}: {conduct['begruendung']}")


def show(console: Console, operator: Party, move_to: Callable[[datetime], None], now: datetime) -> None:
    console.print("\n[bold]4. A revised forecast, and a delivery checked against the meter[/]")
    console.print("A made-up feeder with one CHP unit, on a fast clock. A shortfall costs 200 EUR/MWh.\n")
    story = Story(operator, move_to, now.replace(minute=0, second=0, microsecond=0) + 4 * _HOUR)
    story.revise(console)
    story.verify(console)

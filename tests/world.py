"""A small market to test on.

Its grid has round numbers: every node is at 20 kV, and node "a" is 50 V over its band. A sensitivity of
10 ohm then means a need of −100 kW.
"""

from datetime import UTC, datetime, timedelta

import sqlalchemy as sa

from app import calculations
from app.core.clock import iso
from app.core.columns import metadata
from app.core.jobs import queue, runner
from app.demo.cases import timed
from app.demo.client import Party, forwarding_body
from app.worker import Worker

OPERATOR_TOKEN = "the-test-operator"
QUARTER = timedelta(minutes=15)
BEGINNING = datetime(2031, 3, 4, 10, tzinfo=UTC)


def made_up_names(name):
    """In place of a name server, which no test may ask. Nothing is ever sent to this address."""
    if name != "hooks.example.org":
        raise OSError(name)
    return ["93.184.215.14"]


def span(start, length=QUARTER):
    return {"startzeit": iso(start), "endzeit": iso(start + length)}


def voltages(*node_ids):
    return [{"knotenId": node_id, "spannungVolt": 20_000} for node_id in node_ids]


def over(node_id="a", volts=50, fix=100, **more):
    band = {"oberesSpannungsbandVolt": 20_000 - volts, "unteresSpannungsbandVolt": 18_000}
    return {"knotenId": node_id, "spannungVolt": 20_000, "spannungDeltaFixGeboteProzent": fix} | band | more


def under(node_id, volts=50, fix=100, **more):
    return over(node_id, -2000, fix, unteresSpannungsbandVolt=20_000 + volts, **more)


def pairs(**rows):
    """pairs(a={"a": 10, "b": 5 + 1j})"""
    return [
        {"knotenId1": row, "knotenId2": column, "realTeil": z.real, "imaginaerTeil": z.imag}
        for row, entries in rows.items()
        for column, z in entries.items()
    ]


def grid(*violations, **rows):
    rows = rows or {"a": {"a": 10, "b": 5, "c": 0}}
    first, *others = violations or [over()]
    nodes = voltages(*dict.fromkeys(node for entries in rows.values() for node in entries))
    return {
        "spannungsbandverletzungen": [first | {"knotenspannungen": nodes}, *others],
        "sensitivitaetsMatrizen": [{"knotenSensitivitaeten": pairs(**rows)}],
    }


def fix(kw, euro=None, node="a", **more):
    price = {} if euro is None else {"festpreisEuro": str(euro)}
    return {"knotenId": node, "deltaPWatt": round(kw * 1000)} | price | more


def flex(kw, euro_per_mwh=100, node="a", **more):
    prices = {"leistungspreisEuroProWatt": "0", "arbeitspreisEuroProWattstunde": f"{euro_per_mwh}e-6"}
    return fix(kw, None, node) | prices | more


def ids(*bids):
    return [b["knotengebotUuid"] for bid in bids for b in bid["fixGebote"] + bid["flexGebote"]]


def reasons(result):
    return {e["knotengebotUuid"]: e["grund"] for e in result["ausschreibungsErgebnisEintraege"]}


def refused(response, status, *words):
    """The answer is problem details with this status, and names all these words."""
    assert response.status_code == status, response.text
    assert response.headers["content-type"] == "application/problem+json"
    problem = response.json()
    assert problem["status"] == status
    for word in words:
        assert word in response.text, response.text
    return problem


class Cell:
    """A cell whose connections are named by keyword: `a=None` goes to a new bidder at node "a",
    `a=party` to that party, and `a={…}` sets fields, with "holder" among them."""

    def __init__(self, world, vnb, kv=20, **connections):
        self.world, self.vnb = world, vnb
        specs = {k: dict(v) if isinstance(v, dict) else {"holder": v} for k, v in connections.items()}
        holders = [spec.pop("holder", None) for spec in specs.values()]
        listed = [{"anschlussId": k, "knotenId": k, "regelbarkeit": True} | spec for k, spec in specs.items()]
        self.made = vnb.post(
            "/NetzzellenDaten", {"spannungsebene": kv, "anschlussZugangsberechtigungen": listed}
        )
        self.id = self.made["netzzelleUuid"]
        self.path = f"/NetzzellenDaten/{self.id}"
        for name, holder, made in zip(
            specs, holders, self.made["anschlussZugangsberechtigungen"], strict=True
        ):
            setattr(self, name, vnb.hand_over(made, holder))

    def body(self, data=None, start=None, minutes=15, **fields):
        return timed(data or grid(), self.id, start or self.world.start, minutes) | fields

    def post(self, *args, **fields):
        return self.vnb.post("/NetzengpassDaten", self.body(*args, **fields))

    def forward(self, congestion, arbitrage=0, from_cell=None):
        tender = self.vnb.tender(congestion, from_cell and from_cell.id)
        return self.vnb.post("/AusschreibungsWeitergaben", forwarding_body(tender, self.id, arbitrage))

    def state(self, congestion):
        return self.vnb.get(f"/NetzengpassDaten/{congestion['netzengpassUuid']}")

    def clearings(self, congestion):
        return self.vnb.get(
            "/ClearingErgebnisse", netzengpassUuid=congestion["netzengpassUuid"], netzzelleUuid=self.id
        )

    def verdict_body(self, congestion, accept=True, exclude=()):
        return {
            "clearingUuid": self.clearings(congestion)[-1]["clearingUuid"],
            "clearingAkzeptanz": accept,
            "clearingEintragAusschluesse": [{"knotengebotUuid": id_} for id_ in exclude],
        }

    def judge(self, congestion, accept=True, exclude=()):
        verdict = self.vnb.post("/ClearingBewertungen", self.verdict_body(congestion, accept, exclude))
        self.world.work()
        return verdict

    def results(self, congestion):
        return self.vnb.get("/AusschreibungsErgebnisse", netzengpassUuid=congestion["netzengpassUuid"])

    def outcome(self, congestion, *bids):
        """The reason of each node bid of these bids."""
        [result] = self.results(congestion)
        return [reasons(result)[id_] for id_ in ids(*bids)]


class World:
    def __init__(self, http, database, app):
        self.http, self.database, self.app, self.clock = http, database, app, database.clock
        self.operator, self.stranger = Party(http, OPERATOR_TOKEN), Party(http)
        self.worker = Worker(app.state.settings, database)
        self.start = self.clock.now() + timedelta(hours=1)

    def vnb(self, auto=True, **settings):
        return self.operator.invite(automatischeFreigabe=auto, **settings)

    def cell(self, vnb=None, kv=20, **connections):
        return Cell(self, vnb or self.vnb(), kv, **(connections or {"a": None, "b": None, "c": None}))

    def work(self):
        self.worker.catch_up()

    def run_jobs(self):
        while True:
            with self.database.write() as tx:
                if not (claim := queue.claim(tx)):
                    return
            runner.execute(self.database, claim, calculations.BY_NAME[claim.name])

    def close(self, congestion):
        """Move to the tender's deadline, and let the worker run."""
        self.clock.time = datetime.fromisoformat(congestion["ausschreibungsende"])
        self.work()

    def contents(self):
        """Every row of every table."""
        with self.database.read() as tx:
            return {
                name: sorted(map(repr, tx.all(sa.text(f"SELECT * FROM {name}")))) for name in metadata.tables
            }

"""The parties of a market, as thin clients of the public API."""

import secrets
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

import httpx

Json = Any

_QUARTER_HOUR = timedelta(minutes=15)


def connect(url: str) -> httpx.Client:
    return httpx.Client(base_url=url, timeout=90, trust_env=False)  # a proxy cannot reach our loopback


def new_credentials(name: str) -> dict[str, str]:
    return {"benutzername": f"{name}-{secrets.token_hex(4)}", "passwort": secrets.token_urlsafe()}


@dataclass
class Party:
    http: httpx.Client
    auth: tuple[str, str] | str | None = None  # a name and password, or a bearer token
    id: str = ""

    def send(self, method: str, path: str, **options: Any) -> httpx.Response:
        if isinstance(self.auth, str):
            options["headers"] = {"Authorization": f"Bearer {self.auth}"} | options.get("headers", {})
        elif self.auth:
            options["auth"] = self.auth
        return self.http.request(method, path, **options)

    def call(self, method: str, path: str, **options: Any) -> Json:
        response = self.send(method, path, **options)
        if response.status_code != 200:
            raise RuntimeError(f"{method} {path} answered {response.status_code}: {response.text}")
        return response.json()

    def get(self, path: str, **query: Any) -> Json:
        return self.call("GET", path, params=query or None)

    def post(self, path: str, body: Json) -> Json:
        return self.call("POST", path, json=body)

    def upload(self, path: str, content: bytes, **form: Any) -> Json:
        return self.call("POST", path, files={"datei": ("file", content)}, data=form)

    def log_in(self) -> None:
        """From now on send a bearer token in place of the password."""
        assert isinstance(self.auth, tuple)
        form = {"username": self.auth[0], "password": self.auth[1]}
        self.auth = Party(self.http).call("POST", "/token", data=form)["access_token"]

    def _register(self, path: str, name: str, body: Json, id_field: str) -> "Party":
        credentials = new_credentials(name)
        account = Party(self.http).post(path, body | {"anmeldeDaten": credentials})
        return Party(self.http, (credentials["benutzername"], credentials["passwort"]), account[id_field])

    def invite(self, role: str = "VNB", **settings: Any) -> "Party":
        """As the operator: a new VNB or community manager."""
        invitation = self.post("/AuthentifizierungsDaten", {"rolle": role})
        body = {"vnbUuid": invitation["uuid"], "ausschreibungsendeVorlaufzeit": "00:30:00"} | settings
        return self._register("/VnbDaten", role.lower(), body, "vnbUuid")

    def hand_over(self, connection: Json, holder: "Party | None" = None) -> "Party":
        """As a VNB: let the holder, or else a new bidder, redeem the connection's permission."""
        body = {"berechtigungUuid": connection["berechtigungUuid"]}
        if holder is None:
            return self._register("/BieterDaten", "bidder", body, "bieterUuid")
        holder.post("/BieterDaten", body)
        return holder

    def tender(self, congestion: Json, cell_id: str | None = None) -> Json:
        """This party's tender for the congestion, or None."""
        for tender in self.get("/Ausschreibungen", bieterUuid=self.id):
            same_cell = cell_id in (None, tender["netzzelleUuid"])
            if same_cell and tender["ursprungsEngpassUuid"] == congestion["netzengpassUuid"]:
                return tender
        return None

    def bid_body(self, tender: Json, fix: Json = (), flex: Json = (), need: int = 0) -> Json:
        return {
            "bieterUuid": self.id,
            "netzzelleUuid": tender["netzzelleUuid"],
            "flexibilitaetsbedarfUuid": tender["flexibilitaetsbedarfe"][need]["flexibilitaetsbedarfUuid"],
            "fixGebote": list(fix),
            "flexGebote": list(flex),
        }

    def bid(self, tender: Json, fix: Json = (), flex: Json = (), need: int = 0) -> Json:
        return self.post("/Gebote", self.bid_body(tender, fix, flex, need))


def forwarding_body(tender: Json, cell_id: str, arbitrage_percent: float = 0) -> Json:
    """Pass on all of a tender, at each of its nodes."""
    return {
        "ausschreibungUuid": tender["ausschreibungUuid"],
        "netzzelleUuid": cell_id,
        "handelsarbitrageProzent": arbitrage_percent,
        "kupplungsFlexibilitaetsbedarfe": [
            node
            | {"flexibilitaetsbedarfUuid": need["flexibilitaetsbedarfUuid"]}
            | {"fixGeboteAnteilProzent": need["fixGeboteProzent"]}
            for need in tender["flexibilitaetsbedarfe"]
            for node in need["knotenflexibilitaetsbedarfe"]
        ],
    }


def series_body(cell_id: str, connection_id: str, start: datetime, powers_w: Iterable[float]) -> Json:
    """For `/Fahrplaene` and `/Zaehlwerte`: one quarter hour after the other."""
    steps = [
        quarter_hour(start + index * _QUARTER_HOUR) | {"leistungPWatt": round(float(power_w))}
        for index, power_w in enumerate(powers_w)
    ]
    return {"netzzelleUuid": cell_id, "anschlussId": connection_id, "zeitschritte": steps}


def quarter_hour(start: datetime) -> Json:
    return {"startzeit": start.isoformat(), "endzeit": (start + _QUARTER_HOUR).isoformat()}

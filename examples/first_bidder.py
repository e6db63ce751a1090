"""Makes an account, waits for a tender, and bids.

Call: python first_bidder.py URL PERMISSION NAME PASSWORD
"""

import sys
from datetime import datetime

import httpx

EUR_PER_MWH = 90
url, permission, name, password = sys.argv[1:]
api = httpx.Client(base_url=url, timeout=70, event_hooks={"response": [httpx.Response.raise_for_status]})
login = {"benutzername": name, "passwort": password}
api.post("/BieterDaten", json={"berechtigungUuid": permission, "anmeldeDaten": login})
api.auth = (name, password)
print("Waiting for a tender.", flush=True)

while not (tenders := api.get("/Ausschreibungen", params={"offen": True, "wait": 60}).json()):
    pass
for need in tenders[0]["flexibilitaetsbedarfe"]:
    node = need["knotenflexibilitaetsbedarfe"][0]
    watts = round(1.1 * node["deltaPMaxWatt"])  # a tenth more than the need, for the AC check
    length = datetime.fromisoformat(need["endzeit"]) - datetime.fromisoformat(need["startzeit"])
    price = f"{abs(watts) / 1e6 * length.total_seconds() / 3600 * EUR_PER_MWH:.2f}"
    bid = {"knotenId": node["knotenId"], "deltaPWatt": watts, "festpreisEuro": price, "teilbar": True}
    need_id = need["flexibilitaetsbedarfUuid"]
    api.post("/Gebote", json={"flexibilitaetsbedarfUuid": need_id, "fixGebote": [bid]})

while not (results := api.get("/AusschreibungsErgebnisse", params={"wait": 60}).json()):
    pass
for entry in results[0]["ausschreibungsErgebnisEintraege"]:
    print(entry["grund"], entry["deltaPWatt"] / 1000, "kW for", entry.get("kostenEuro", 0), "EUR")

"""A manager with nothing but one EDA report: its audit, a key suggestion and draft statements."""

from rich.console import Console

from app.demo.cases import DATA
from app.demo.client import Json, Party
from app.terminal import print_table

_TARIFF = {
    "verbrauch": {"euroProKwh": "0.11", "umsatzsteuerProzent": "20", "lieferantEuroProKwh": "0.19"},
    "erzeugung": {"euroProKwh": "0.09", "lieferantEuroProKwh": "0.05"},
}


def set_up(manager: Party) -> tuple[Json, Json]:
    """The import's answer, and the draft statements."""
    made = manager.upload("/Gemeinschaften/Import", (DATA / "eda-report.xlsx").read_bytes())
    return made, manager.post(f"/Gemeinschaften/{made['gemeinschaftUuid']}/Abrechnungen", {"tarif": _TARIFF})


def show(console: Console, operator: Party) -> None:
    console.print("\n[bold]3. An energy community[/]")
    console.print("Its manager uploads a made-up EDA report, and asks for statements.\n")
    manager = operator.invite("GEMEINSCHAFT")
    made, billing = set_up(manager)
    path, audit = f"/Gemeinschaften/{made['gemeinschaftUuid']}", made["pruefung"]
    stored, suggested = manager.post(f"{path}/Vorschlaege", {})["varianten"]
    fields = ("verbrauchKwh", "eigendeckungKwh", "lieferungKwh")
    rows = (
        (
            f"…{member['mitgliedId'][-4:]}",
            *(f"{member[f]:.1f}" for f in fields),
            statement["summeEuro"],
            statement["ersparnisEuro"],
        )
        for member, statement in zip(stored["mitglieder"], billing["mitglieder"], strict=True)
    )
    title = f"Draft statements, {billing['von']} to {billing['bis']}"
    print_table(console, title, "Point,>Used kWh,>Covered kWh,>Delivered kWh,>Pays EUR,>Saves EUR", rows)
    console.print(
        f"The audit finds {audit['abweichendeViertelstunden']} of {audit['geprueftViertelstunden']} "
        f"quarter hours wrong, by up to {audit['maxAbweichungKwh']:g} kWh."
    )
    shared = (variant["gesamt"]["eigendeckungKwh"] for variant in (stored, suggested))
    console.print(
        "Its {} key shares {:.1f} kWh, the best static keys {:.1f} kWh.".format(audit["verteilung"], *shared)
    )
    prices = {"bezugspreisEuroProKwh": 0.19, "einspeisepreisEuroProKwh": 0.05}
    priced = manager.post("/P2pPreise", prices | {"gemeinschaftUuid": made["gemeinschaftUuid"]})
    bills = zip(
        priced["teilnehmer"], *(priced_by["teilnehmer"] for priced_by in priced["vergleich"]), strict=True
    )
    compared = (
        (
            f"…{member['teilnehmerId'][-4:]}",
            member["rechnungOhneGemeinschaftEuro"],
            *(b["rechnungEuro"] for b in by_mechanism),
        )
        for member, *by_mechanism in bills
    )
    console.print()
    print_table(console, "Bills in EUR, by price mechanism", "Point,>Alone,>SDR,>MMR,>Bill sharing", compared)

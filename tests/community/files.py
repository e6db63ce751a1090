"""Meter files and communities for the tests."""

from datetime import UTC, datetime, timedelta
from io import BytesIO
from pathlib import Path
from zoneinfo import ZoneInfo

import openpyxl

SAMPLES = Path(__file__).parents[1] / "formats/samples"
VIENNA = ZoneInfo("Europe/Vienna")


def sample(name):
    return (SAMPLES / name).read_bytes()


def point(number):
    return f"AT009999{number:025}"


def midnight(day):
    return datetime.fromisoformat(day).replace(tzinfo=VIENNA).astimezone(UTC)


def record(number, day, values, quality="L1", direction="VERBRAUCH"):
    """A ConsumptionRecord from that local midnight on. None leaves a quarter hour out."""
    code = "1-1:1.9.0 G.01" if direction == "VERBRAUCH" else "1-1:2.9.0 G.01"
    entries = "".join(
        f"<EP><DTF>{(midnight(day) + timedelta(minutes=15 * i)).isoformat()}</DTF>"
        f"<MM>{quality}</MM><BQ>{value}</BQ></EP>"
        for i, value in enumerate(values)
        if value is not None
    )
    return (
        f"<ConsumptionRecord><ProcessDirectory><MeteringPoint>{point(number)}</MeteringPoint><Energy>"
        f'<MeteringIntervall>QH</MeteringIntervall><EnergyData MeterCode="{code}" UOM="KWH">{entries}'
        "</EnergyData></Energy></ProcessDirectory></ConsumptionRecord>"
    ).encode()


def upload(manager, day, consumption, generation=None):
    """Values by the number of their point."""
    for direction, series in (("VERBRAUCH", consumption), ("ERZEUGUNG", generation or {})):
        for number, values in series.items():
            manager.upload("/Lastgaenge", record(number, day, values, direction=direction))


def taking_part(number, since="2026-01-01", **terms):
    return {"zaehlpunktId": point(number), "gueltigAb": since, "mitgliedId": str(number)} | terms


def community(manager, *participations, name="Sonnenhof", **fields):
    """Returns its path."""
    entries = [taking_part(entry) if isinstance(entry, int) else entry for entry in participations]
    body = {"name": name, "typ": "EEG", "verteilung": "DYNAMISCH", "teilnahmen": entries} | fields
    return "/Gemeinschaften/" + manager.post("/Gemeinschaften", body)["gemeinschaftUuid"]


def send_file(party, path, content, headers=None, **form):
    return party.send("POST", path, files={"datei": ("file", content)}, data=form, headers=headers or {})


def workbook(content):
    return openpyxl.load_workbook(BytesIO(content))


def saved(book):
    content = BytesIO()
    book.save(content)
    return content.getvalue()

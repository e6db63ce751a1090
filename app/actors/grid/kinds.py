"""What a grid's unit is, as far as the words in its type, its profile and its name tell."""

import re
from typing import Literal

from app.actors.grid.model import Unit

Kind = Literal["pv", "wind", "plant", "storage", "heat_pump", "charger", "load"]

_PLANTS: dict[Kind, str] = {
    "wind": r"wind|\b(wp|wt|wka|wea)\b",
    "pv": r"pv|solar|photo|foto",
}
_LOADS: dict[Kind, str] = {
    "heat_pump": r"heat ?pump|w(ä|ae|a)rmepumpe|\b(hp|wp)\b|\b(air|soil) (alternative|parallel|semi)",
    "charger": r"charg|wallbox|\blade|\b(ev|hls|apls)\b",
}
_WITH_PRIORITY = ("wind", "wp", "wt", "pv", "solar", "res", "bio", "hydro")  # as grid files name renewables


def kind_of(unit: Unit) -> Kind:
    if unit.kind == "storage":
        return "storage"
    for text in (unit.profile, unit.type, unit.name):
        words = re.sub(r"[\W\d_]+", " ", text.lower())
        for kind, pattern in (_LOADS if unit.kind == "load" else _PLANTS).items():
            if re.search(pattern, words):
                return kind
    return "load" if unit.kind == "load" else "plant"


def room_w(unit: Unit, power_w: float) -> tuple[float, float]:
    """How far it can lower and raise its feed-in from this power. Nobody can order more sun or demand."""
    if unit.kind == "load":
        return 0, max(-power_w, 0)
    lowest_w = -unit.rating_w if unit.kind == "storage" else 0
    highest_w = power_w if kind_of(unit) in _PLANTS else unit.rating_w
    return max(power_w - lowest_w, 0), max(highest_w - power_w, 0)


def has_priority(unit: Unit) -> bool:
    """Whether its feed-in is curtailed last."""
    is_renewable = kind_of(unit) in _PLANTS or any(word in unit.type.lower() for word in _WITH_PRIORITY)
    return unit.kind == "generator" and is_renewable

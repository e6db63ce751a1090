"""An inverter that speaks SunSpec. Offsets count from a model's first register after its id and length."""

import math
from dataclasses import dataclass

from app.actors.links.registers import Connection, DeviceFault, NoAnswer

_BASES, _MARKER, _END = (40_000, 0, 50_000), [0x5375, 0x6E53], 0xFFFF  # the marker spells "SunS"
_NO_UNSIGNED, _NO_SIGNED = 0xFFFF, 0x8000  # what a device holds for a value that it does not have
_MOST_MODELS = 200
# Each is a model, and the offsets of a value and its scale factor. The first that the device has is used.
_POWER = [(701, 8, 114), (103, 12, 13), (102, 12, 13), (101, 12, 13)]
_RATING = [(702, 24, 43), (702, 0, 43), (121, 0, 20)]


@dataclass(frozen=True)
class _Controls:
    model: int
    percent: int
    factor: int
    enable: int
    revert_time: int
    revert_words: int
    enable_after_revert: int | None = None


_CONTROLS = [
    _Controls(704, percent=13, factor=52, enable=12, revert_time=16, revert_words=2, enable_after_revert=15),
    _Controls(123, percent=3, factor=21, enable=7, revert_time=5, revert_words=1),
]


def _signed(word: int) -> int:
    return word - 0x10000 if word & 0x8000 else word


def _scale(word: int) -> float | None:
    return 10.0 ** _signed(word) if abs(_signed(word)) <= 10 else None


def _scan(connection: Connection) -> dict[int, int]:
    """Where the first model of each kind begins."""
    address = None
    for base in _BASES:
        try:
            if connection.read(base, 2) == _MARKER:
                address = base + 2
                break
        except NoAnswer:
            raise
        except DeviceFault:
            continue
    if address is None:
        raise DeviceFault(
            "the device has no SunSpec marker at register 40000. Check unit, or name its registers"
        )
    models: dict[int, int] = {}
    while len(models) < _MOST_MODELS and address < 65_534:
        try:
            model, length = connection.read(address, 2)
        except NoAnswer:
            raise
        except DeviceFault:  # some devices end without an end marker
            break
        if model in (_END, 0):
            break
        models.setdefault(model, address + 2)
        address += 2 + length
    return models


class SunSpecDevice:
    """It can only be limited, and lifts the limit by itself when its revert time runs out."""

    def __init__(self, connection: Connection, revert_s: int) -> None:
        self._connection, self._revert_s = connection, revert_s
        self._models = _scan(connection)

    def _scaled(self, places: list[tuple[int, int, int]], name: str, *, is_signed: bool) -> float:
        """A value is read together with its scale factor, which a device may change at any time."""
        for model, offset, factor in places:
            if model in self._models:
                words = self._connection.read(self._models[model] + offset, factor - offset + 1)
                scale = _scale(words[-1])
                if scale and words[0] != (_NO_SIGNED if is_signed else _NO_UNSIGNED):
                    return (_signed(words[0]) if is_signed else words[0]) * scale
        models = ", ".join(sorted({str(place[0]) for place in places}))
        raise DeviceFault(f"the device gives no {name} in the SunSpec models {models}")

    def power_w(self) -> float:
        return self._scaled(_POWER, "W", is_signed=True)

    def _controls(self) -> tuple[_Controls, int, float]:
        """With its model's address, and the percent that one count stands for."""
        for controls in _CONTROLS:
            at = self._models.get(controls.model)
            if at is not None and (scale := _scale(self._connection.read(at + controls.factor)[0])):
                return controls, at, scale
        raise DeviceFault("the device has no power limit: it lacks the SunSpec models 704 and 123")

    def hold(self, target_w: float) -> None:
        """The revert time is written and read back first: a limit without it would outlive the tool."""
        (controls, at, scale), write = self._controls(), self._connection.write
        if not (rating_w := self._scaled(_RATING, "WMax", is_signed=False)):
            raise DeviceFault("the device gives a WMax of 0")
        percent = min(max(100 * target_w / rating_w, 0), 100)
        counts = math.floor(percent / scale + 1e-6)  # rounded down, so that the order is met in full
        if counts >= _NO_UNSIGNED:
            raise DeviceFault("the device's scale factor for WMaxLimPct is too fine for the limit")
        write(at + controls.revert_time, [0, self._revert_s][-controls.revert_words :])
        if controls.enable_after_revert and self._connection.read(at + controls.enable_after_revert) == [1]:
            write(at + controls.enable_after_revert, [0])
        write(at + controls.percent, [counts])
        write(at + controls.enable, [1])

    def release(self, free_w: float | None) -> None:
        controls, at, _ = self._controls()
        if self._connection.read(at + controls.enable) != [0]:
            self._connection.write(at + controls.enable, [0])

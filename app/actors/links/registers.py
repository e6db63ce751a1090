"""A Modbus connection that reads back what it writes, and a device whose registers the tool's file names."""

import logging
import math
import struct
from collections.abc import Callable, Sequence
from typing import Any

from app.actors.errors import ToolError
from app.actors.links.config import ModbusConfig, PowerRegister, Register
from app.actors.links.model import needs_library

_FORMATS = {"int16": ">h", "uint16": ">H", "int32": ">i", "uint32": ">I", "float32": ">f"}


class DeviceFault(ToolError):
    """The device refuses, or holds something else than it should."""


class NoAnswer(DeviceFault):
    pass


class Connection:
    def __init__(self, config: ModbusConfig) -> None:
        with needs_library("pymodbus"):
            from pymodbus.client import ModbusTcpClient
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # each fault is logged by the link, once
        self._unit = config.unit
        self._client = ModbusTcpClient(config.host, port=config.port, timeout=3, retries=0)

    def _ask(self, what: str, request: Callable[[], Any]) -> Any:
        from pymodbus.exceptions import ModbusException

        try:
            answer = request()
        except (ModbusException, OSError):
            self.close()
            raise NoAnswer("the device does not answer") from None
        if answer.isError():
            raise DeviceFault(f"the device refuses to {what} (Modbus exception {answer.exception_code})")
        return answer

    def read(self, address: int, count: int = 1, *, is_input: bool = False) -> list[int]:
        read = self._client.read_input_registers if is_input else self._client.read_holding_registers
        answer = self._ask(
            f"read register {address}", lambda: read(address, count=count, device_id=self._unit)
        )
        if len(answer.registers) != count:
            raise DeviceFault(
                f"the device answers {len(answer.registers)} registers for {count} at {address}"
            )
        return answer.registers

    def write(self, address: int, words: Sequence[int], *, read_back: bool = True) -> None:
        what = f"write register {address}"
        self._ask(what, lambda: self._client.write_registers(address, list(words), device_id=self._unit))
        if read_back and (found := self.read(address, len(words))) != list(words):
            raise DeviceFault(f"register {address} reads back {found}, and not what was written")

    def close(self) -> None:
        self._client.close()  # type: ignore[no-untyped-call]


def _words(register: Register, value: float) -> list[int]:
    try:
        packed = struct.pack(_FORMATS[register.type], value if register.type == "float32" else round(value))
    except (struct.error, OverflowError):
        raise DeviceFault(
            f"register {register.address} is too small for the value, as {register.type}"
        ) from None
    words = list(struct.unpack(f">{len(packed) // 2}H", packed))
    return words if register.word_order == "big" else words[::-1]


class NamedDevice:
    """It takes any power as its set-point, and returns to its schedule when its watchdog is no longer
    written.
    """

    def __init__(self, connection: Connection, config: ModbusConfig, power: PowerRegister) -> None:
        self._connection, self._config, self._power = connection, config, power
        self._beats = 0

    def power_w(self) -> float:
        register = self._power
        size = struct.calcsize(_FORMATS[register.type]) // 2
        words = self._connection.read(register.address, size, is_input=register.input)
        packed = struct.pack(f">{size}H", *(words if register.word_order == "big" else words[::-1]))
        if not math.isfinite(value := struct.unpack(_FORMATS[register.type], packed)[0]):
            raise DeviceFault(f"register {register.address} holds no number")
        return value * register.scale * register.sign

    def _write_setpoint(self, power_w: float) -> None:
        if register := self._config.setpoint:
            self._connection.write(
                register.address, _words(register, power_w * register.sign / register.scale)
            )

    def hold(self, target_w: float) -> None:
        """The watchdog comes first, so that the set-point never stands without it."""
        watchdog, enable = self._config.watchdog, self._config.enable
        if watchdog:
            self._beats = self._beats % 32_767 + 1
            beat = self._beats if watchdog.value is None else watchdog.value
            self._connection.write(
                watchdog.address, _words(watchdog, beat), read_back=False
            )  # it can count down
        self._write_setpoint(target_w)
        if enable:
            self._connection.write(enable.address, _words(enable, enable.on))

    def release(self, free_w: float | None) -> None:
        """Without a switch, `free_w` is written: the set-point at which the plant is on its schedule."""
        if enable := self._config.enable:
            self._connection.write(enable.address, _words(enable, enable.off))
        elif free_w is not None:
            self._write_setpoint(free_w)

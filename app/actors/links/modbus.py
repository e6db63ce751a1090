"""A Modbus link: a thread that holds a plant at its target, and measures it."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

from app.actors.errors import ToolError
from app.actors.journal import log
from app.actors.links.config import ModbusConfig
from app.actors.links.model import Faults, Now, OnSample, Sample, Stretch, change_at
from app.actors.links.registers import Connection, DeviceFault, NamedDevice, NoAnswer
from app.actors.links.sunspec import SunSpecDevice

Device = NamedDevice | SunSpecDevice


@dataclass(frozen=True)
class Control:
    """What a link must know to steer a plant. Powers have the generator sign."""

    schedule_w: Callable[[datetime], float]  # raises a `ToolError` if it is not known
    least_w: float
    most_w: float
    follows_weather: bool  # then its set-point is an upper limit, and without one it feeds in all that it can


class ModbusLink:
    def __init__(
        self, name: str, config: ModbusConfig, now: Now, on_sample: OnSample, control: Control | None = None
    ) -> None:
        """Without `control` it only measures."""
        self._name, self._config, self._now, self._on_sample = name, config, now, on_sample
        self._control, self._connection = control, Connection(config)
        self.faults = Faults(f"{name} ({config})")
        self._device: Device | None = None
        self._plan: Sequence[Stretch] = ()
        self._held: tuple[float, datetime] | None = None  # the target that the device has confirmed, and when
        self._needs_release = True  # an earlier run of the tool may have left a limit
        self._free_w: float | None = None  # the last power that was measured without an order
        self._wake, self._is_stopping = threading.Event(), False
        self._thread = threading.Thread(target=self._run, daemon=True)

    def start(self) -> None:
        self._thread.start()

    def follow(self, plan: Sequence[Stretch]) -> None:
        self._plan = plan
        self._wake.set()

    def stop(self) -> None:
        self._is_stopping = True
        self.follow(())
        if self._thread.is_alive():
            self._thread.join()
        if self._control and self._needs_release:
            self.poll()
        self._connection.close()

    def _run(self) -> None:
        while not self._is_stopping:
            self._wake.clear()
            try:
                self.poll()
            except Exception:  # the plant must not be left to itself because of one round
                log.exception("The link of %s has failed, and goes on", self._name)
            self._wake.wait(min(self._config.poll_seconds, self._config.refresh_seconds))

    def poll(self) -> None:
        """One round: steer, then measure.

        It looks at the clock itself, so an order ends on time by itself.
        """
        try:
            self._device = device = self._device or self._find_device()
            schedule_w = self._steer(device, self._control) if self._control else None
            actual_w = device.power_w()
        except DeviceFault as fault:
            self.faults.report("reading", str(fault))
            if isinstance(fault, NoAnswer):  # it may restart meanwhile, and forget its limit
                self._device = self._held = None
            return
        self.faults.clear("reading")
        if not self._needs_release:
            self._free_w = actual_w
        if self._control and self._control.follows_weather and not self._held:
            schedule_w = actual_w  # no limit is confirmed, so nothing counts as curtailed
        self._on_sample(Sample(self._now(), actual_w, schedule_w))

    def _find_device(self) -> Device:
        if self._config.power:
            return NamedDevice(self._connection, self._config, self._config.power)
        return SunSpecDevice(self._connection, self._config.revert_seconds)

    def _steer(self, device: Device, control: Control) -> float | None:
        """Gives the schedule. A refusal is reported, and the plant is measured all the same."""
        now = self._now()
        change_w, schedule_w = change_at(self._plan, now), None
        try:
            schedule_w = control.schedule_w(now)
            self.faults.clear("the schedule")
        except ToolError as fault:
            if change_w:
                self.faults.report("the schedule", f"{fault} The order is followed, but cannot be proven.")
        try:
            if change_w:
                self._hold(device, control, self._free_w if schedule_w is None else schedule_w, change_w)
            elif self._needs_release:
                self._held = None
                device.release(control.most_w if control.follows_weather else schedule_w)
                self._needs_release = False
            self.faults.clear("steering")
        except NoAnswer:
            raise
        except DeviceFault as fault:
            self._held = None
            self.faults.report("steering", str(fault))
        return schedule_w

    def _hold(self, device: Device, control: Control, base_w: float | None, change_w: int) -> None:
        if base_w is None:
            raise DeviceFault("neither its schedule nor its power before the order is known")
        target_w, now = min(max(base_w + change_w, control.least_w), control.most_w), self._now()
        refresh = timedelta(seconds=self._config.refresh_seconds)
        if self._held and self._held[0] == target_w and timedelta(0) <= now - self._held[1] < refresh:
            return
        self._needs_release = True
        device.hold(target_w)
        self._held = target_w, now

"""An MQTT 5 link: it publishes a plant's set-points, and receives the plant's measurements."""

import math
import os
import threading
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from hashlib import sha256
from typing import Any
from urllib.parse import unquote, urlsplit

import orjson

from app.actors.errors import ToolError
from app.actors.links.config import MqttConfig
from app.actors.links.model import Faults, Now, OnSample, Sample, Stretch, change_at, listed, needs_library
from app.core.clock import iso

_RELEASED = b'{"delta_kw":0,"plan":[]}'
_CLOCK_SKEW, _MOST_BYTES, _MOST_KW = timedelta(minutes=1), 10_000, 1e7


def _watts(message: dict[str, Any], key: str) -> float:
    if type(kw := message.get(key)) not in (int, float) or not abs(kw) <= _MOST_KW:  # type: ignore[arg-type]
        raise ValueError(f"its {key} is missing, or no number of kW")
    return kw * 1000  # type: ignore[operator]


def sample_of(payload: bytes, *, needs_schedule: bool) -> Sample:
    """Raises a `ValueError` that says what is wrong with the message."""
    try:
        message = orjson.loads(payload) if len(payload) <= _MOST_BYTES else None
    except orjson.JSONDecodeError:
        message = None
    if not isinstance(message, dict):
        raise ValueError("it is no JSON object with time, schedule_kw and actual_kw")
    try:
        time = message.get("time")
        at = (
            datetime.fromtimestamp(time, UTC)
            if isinstance(time, int | float)
            else datetime.fromisoformat(str(time))
        )
        at = at.astimezone(UTC) if at.tzinfo else at.replace(tzinfo=UTC)
    except (ValueError, OverflowError, OSError):
        raise ValueError("its time is neither ISO 8601 nor seconds since 1970") from None
    return Sample(
        at, _watts(message, "actual_kw"), _watts(message, "schedule_kw") if needs_schedule else None
    )


class MqttLink:
    def __init__(self, name: str, config: MqttConfig, now: Now, on_sample: OnSample, *, steers: bool) -> None:
        with needs_library("paho-mqtt"):
            from paho.mqtt.client import Client
            from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
        self._config, self._now, self._on_sample, self._steers = config, now, on_sample, steers
        self.faults = Faults(f"{name} ({config})")
        self._setpoint_topic, self._measurement_topic = (
            f"{config.topic}/setpoint",
            f"{config.topic}/measurement",
        )
        self._plan: Sequence[Stretch] = ()
        self._lock = threading.Lock()
        self._newest: datetime | None = None
        # With a lasting id, the broker publishes the will of an earlier run before our set-point.
        client_id = f"vfh-{sha256(config.topic.encode()).hexdigest()[:16]}" if steers else ""
        self._client = client = Client(
            CallbackAPIVersion.VERSION2, client_id, protocol=MQTTProtocolVersion.MQTTv5
        )
        self._url = url = urlsplit(config.url)
        if url.username:
            client.username_pw_set(unquote(url.username), self._password())
        if url.scheme == "mqtts":
            try:
                client.tls_set(str(config.ca_file) if config.ca_file else None)
            except OSError as error:
                raise ToolError(f"{config.ca_file}: cannot be read as a certificate: {error}") from None
        if steers:
            client.will_set(self._setpoint_topic, _RELEASED, qos=1, retain=True)
        client.reconnect_delay_set(1, 10)
        client.on_connect, client.on_message = self._connected, self._received
        client.on_connect_fail, client.on_disconnect = self._not_reached, self._disconnected
        client.on_publish, client.on_subscribe = self._published, self._subscribed

    def _password(self) -> str | None:
        if not (name := self._config.password_env):
            return self._url.password and unquote(self._url.password)
        if name not in os.environ:
            raise ToolError(f"The environment variable {name}, which a link names, is not set.")
        return os.environ[name]

    def start(self) -> None:
        port = self._url.port or (8883 if self._url.scheme == "mqtts" else 1883)
        self._client.connect_async(
            self._url.hostname or "", port, self._config.keepalive_seconds, clean_start=True
        )
        self._client.loop_start()

    def follow(self, plan: Sequence[Stretch]) -> None:
        self._plan = plan
        self._publish()

    def stop(self) -> None:
        from paho.mqtt.packettypes import PacketTypes
        from paho.mqtt.reasoncodes import ReasonCode

        self._client.on_disconnect = None
        self._client.disconnect(ReasonCode(PacketTypes.DISCONNECT, "Disconnect with will message"))
        self._client.loop_stop()

    def _publish(self) -> None:
        """Nothing is queued while the broker is away: each new connection gets the state of its own time."""
        from paho.mqtt.packettypes import PacketTypes
        from paho.mqtt.properties import Properties

        with self._lock:
            if not (self._steers and self._client.is_connected()):
                return
            now = self._now()
            plan = [stretch for stretch in self._plan if stretch[1] > now]
            properties = Properties(PacketTypes.PUBLISH)  # type: ignore[no-untyped-call]
            if plan:
                properties.MessageExpiryInterval = math.ceil((plan[-1][1] - now).total_seconds())
            entry = {"time": iso(now), "delta_kw": change_at(plan, now) / 1000, "plan": listed(plan)}
            self._client.publish(self._setpoint_topic, orjson.dumps(entry), 1, True, properties)

    def _connected(self, _client: object, _data: object, _flags: object, reason: Any, _more: object) -> None:
        if reason.is_failure:
            self.faults.report("the login", f"the broker refuses the connection: {reason}")
            return
        self.faults.clear("the login")
        self.faults.clear("the connection")
        self._client.subscribe(self._measurement_topic, 1)
        # The library first repeats what the last connection left unconfirmed. The present must come last.
        threading.Timer(0.1, self._publish).start()

    def _not_reached(self, *_: object) -> None:
        self.faults.report("the connection", "the broker does not answer")

    def _disconnected(self, *_: object) -> None:
        self._not_reached()

    def _published(self, _client: object, _data: object, _id: int, reason: Any, _more: object) -> None:
        if reason.is_failure:
            self.faults.report("publishing", f"the broker refuses the set-point: {reason}")
        else:
            self.faults.clear("publishing")

    def _subscribed(self, _client: object, _data: object, _id: int, reasons: Any, _more: object) -> None:
        if reasons[0].is_failure:
            self.faults.report("subscribing", f"the broker refuses the subscription: {reasons[0]}")
        else:
            self.faults.clear("subscribing")

    def _received(self, _client: object, _data: object, message: Any) -> None:
        try:
            sample, now = sample_of(message.payload, needs_schedule=self._steers), self._now()
            if not now - timedelta(seconds=self._config.gap_seconds) <= sample.at <= now + _CLOCK_SKEW:
                raise ValueError("its time is stale or in the future. Check the plant's clock")
        except ValueError as fault:
            self.faults.report("measuring", f"a measurement is dropped: {fault}")
            return
        self.faults.clear("measuring")
        if self._newest is None or sample.at > self._newest:
            self._newest = sample.at
            self._on_sample(sample)

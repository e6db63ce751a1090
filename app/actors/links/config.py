"""A `link` in a tool's file: with `host` it is Modbus TCP, and with `url` it is MQTT."""

from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import Discriminator, Field, Tag, field_validator, model_validator

from app.actors.config import Config, ConfigPath


class Register(Config):
    """A number on a device that does not speak SunSpec."""

    address: int = Field(ge=0, le=65_534)  # as it is sent, so counted from 0
    type: Literal["int16", "uint16", "int32", "uint32", "float32"] = "int16"
    word_order: Literal["big", "little"] = "big"


class PowerRegister(Register):
    scale: float = Field(1, gt=0)  # W per count
    sign: Literal[1, -1] = 1  # −1 if the device counts consumption as positive
    input: bool = False  # it is an input register, and not a holding register


class Switch(Register):
    on: int = 1
    off: int = 0


class Watchdog(Register):
    value: int | None = None  # without it, a counter is written


class ModbusConfig(Config):
    host: str = Field(min_length=1)
    port: int = Field(502, ge=1, le=65_535)
    unit: int = Field(1, ge=0, le=255)
    poll_seconds: float = Field(2, ge=0.05, le=300)
    gap_seconds: float = Field(15, gt=0, le=900)  # a longer time without a value is a gap
    refresh_seconds: float = Field(30, gt=0, le=900)
    revert_seconds: int = Field(120, ge=1, le=3600)
    power: PowerRegister | None = None  # without it, the device speaks SunSpec
    setpoint: PowerRegister | None = None
    enable: Switch | None = None
    watchdog: Watchdog | None = None

    @model_validator(mode="after")
    def _is_safe(self) -> Self:
        if (self.setpoint or self.enable or self.watchdog) and not self.power:
            raise ValueError("a device with named registers needs power too.")
        if self.setpoint and not self.watchdog:
            raise ValueError("setpoint needs a watchdog, by which the device notices that the tool is gone.")
        if self.revert_seconds < 2 * max(self.refresh_seconds, self.poll_seconds):
            raise ValueError("revert_seconds must be at least twice refresh_seconds and poll_seconds.")
        if self.gap_seconds <= self.poll_seconds:
            raise ValueError("gap_seconds must be more than poll_seconds.")
        return self

    def __str__(self) -> str:
        return f"Modbus {self.host}:{self.port} unit {self.unit}"


class MqttConfig(Config):
    url: str = Field(repr=False)
    topic: str = Field(min_length=1, max_length=1000)
    password_env: str | None = None
    ca_file: ConfigPath | None = None
    gap_seconds: float = Field(120, gt=0, le=1800)  # an older value is stale
    keepalive_seconds: int = Field(15, ge=1, le=600)

    @field_validator("url")
    @classmethod
    def _names_a_broker(cls, text: str) -> str:
        url = urlsplit(text)
        if url.scheme not in ("mqtt", "mqtts") or not url.hostname or url.port == 0:
            raise ValueError("must look like mqtt://host:1883 or mqtts://user@host.")
        return text

    @field_validator("topic")
    @classmethod
    def _is_one_topic(cls, topic: str) -> str:
        if set(topic) & set("#+\0") or topic.startswith("$"):
            raise ValueError("must be one topic, without # or +, and not begin with $.")
        return topic.rstrip("/")

    def __str__(self) -> str:
        return f"MQTT {urlsplit(self.url).netloc.rpartition('@')[2]} topic {self.topic}"


def _protocol(keys: Any) -> str | None:
    keys = vars(keys) if isinstance(keys, Config) else keys
    if not isinstance(keys, dict):
        return None
    if "host" in keys:
        return "Modbus"
    return "MQTT" if "url" in keys or "topic" in keys else None


LinkConfig = Annotated[
    Annotated[ModbusConfig, Tag("Modbus")] | Annotated[MqttConfig, Tag("MQTT")],
    Discriminator(
        _protocol,
        custom_error_type="unknown_link",
        custom_error_message="needs host (for Modbus TCP), or url and topic (for MQTT).",
    ),
]

"""The neighbour's TOML file."""

from uuid import UUID

from pydantic import Field, field_validator

from app.actors.config import Config, ConfigPath
from app.actors.links.config import MqttConfig
from app.actors.running import ToolConfig
from app.actors.vnb.config import GridConfig


class CouplingConfig(Config):
    """The connection in the other VNB's cell. Its names are needed only if the account holds several."""

    connection: str | None = None
    cell: UUID | None = None
    permission: UUID | None = None
    limit_kw: float = Field(1e7, ge=0)
    limit_kvar: float = Field(0, ge=0, le=1e7)
    setpoints: ConfigPath | None = None
    link: MqttConfig | None = None
    live_seconds: float = Field(60, ge=0, le=86_400)  # 0 sends none

    @field_validator("link", mode="before")
    @classmethod
    def _is_mqtt(cls, keys: object) -> object:
        if isinstance(keys, dict) and "host" in keys:
            raise ValueError(
                "must be MQTT, with url and topic: a Modbus meter cannot tell the coupling's schedule."
            )
        return keys


class NeighbourConfig(GridConfig, ToolConfig):
    cell: UUID | None = None
    arbitrage_percent: float = Field(0, ge=0, le=1000)
    tap_changer: bool = False
    coupling: CouplingConfig = CouplingConfig()

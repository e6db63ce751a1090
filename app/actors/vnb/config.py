"""The VNB's TOML file."""

from pathlib import Path
from typing import Any, Self, get_args
from uuid import UUID

from pydantic import Field, model_validator

from app.actors.client import PlatformConfig
from app.actors.config import Config, ConfigPath, read_config
from app.actors.forecast.config import ForecastConfig
from app.actors.grid import Limits
from app.actors.grid.limits import Level, LimitName
from app.actors.grid.reading import GRID_SUFFIXES
from app.actors.links.config import LinkConfig
from app.actors.running import ToolConfig


class LevelConfig(Config):
    kv: float = Field(gt=0)
    lower_pu: float | None = Field(None, gt=0, lt=2)
    upper_pu: float | None = Field(None, gt=0, lt=2)


class LimitsConfig(Config):
    """What is not set comes from the grid file, if that has it."""

    lower_pu: float = Field(0.95, gt=0, lt=2)
    upper_pu: float = Field(1.05, gt=0, lt=2)
    current_percent: float = Field(100, gt=1, le=1000)
    watch_percent: float = Field(80, ge=0, le=100)
    level: list[LevelConfig] = Field(default_factory=list)

    @model_validator(mode="after")
    def _is_a_band(self) -> Self:
        if self.lower_pu >= self.upper_pu:
            raise ValueError("lower_pu must be below upper_pu.")
        return self

    def plain(self) -> Limits:
        return Limits(
            self.lower_pu,
            self.upper_pu,
            self.current_percent,
            self.watch_percent / 100,
            levels=tuple(Level(level.kv, level.lower_pu, level.upper_pu) for level in self.level),
            from_file=frozenset(get_args(LimitName)) - self.model_fields_set,
        )


class MeasurementConfig(Config):
    unit: str
    link: LinkConfig


class GridConfig(Config):
    """What the tools of a VNB and a neighbour know of their cell's grid."""

    grid: ConfigPath | None = None
    cell_kv: float | None = Field(None, gt=0)
    tap_changer: bool = True
    uncertainty_percent: float = Field(0, ge=0, le=100)
    limits: LimitsConfig = LimitsConfig()
    forecast: ForecastConfig = ForecastConfig()
    measurement: list[MeasurementConfig] = Field(default_factory=list)


class _Keys(GridConfig):
    """All keys of the VNB's file. Each command requires those that it uses."""

    platform: PlatformConfig | None = None
    journal: ConfigPath | None = None
    cell: UUID | None = None
    horizon_hours: float = Field(2, ge=1, le=72)
    bidding_minutes: float = Field(15, ge=1, le=1440)
    reaction_seconds: float = Field(30, ge=0, le=900)
    revise_percent: float = Field(10, ge=0, le=1000)  # of a quarter hour's worst excess; 0 never revises
    leeway: bool | None = None  # by default, if a storage has a connection
    live_values: bool = True  # the bidders' stand in where the VNB has no measurement
    fix_only: bool = False
    cascade: bool = True
    max_eur_per_quarter_hour: int | None = Field(None, ge=0)
    status_file: ConfigPath | None = None


class OfflineConfig(_Keys):
    grid: ConfigPath


class ReportConfig(_Keys):
    platform: PlatformConfig


class VnbConfig(_Keys, ToolConfig):
    grid: ConfigPath
    platform: PlatformConfig

    @model_validator(mode="before")
    @classmethod
    def _taps_need_a_listener(cls, keys: Any) -> Any:
        """A tap position that no automation is told of would only hide the congestion."""
        return {"tap_changer": bool(keys.get("status_file"))} | keys if isinstance(keys, dict) else keys


def read_offline(path: Path) -> OfflineConfig:
    """The tool's file; or a grid alone, with every default."""
    is_grid = path.suffix.lower() in GRID_SUFFIXES or path.is_dir()
    return OfflineConfig(grid=path) if is_grid else read_config(path, OfflineConfig)

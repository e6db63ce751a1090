"""The neighbour's TOML file."""

from uuid import UUID

from pydantic import Field

from app.actors.config import Config
from app.actors.running import ToolConfig
from app.actors.vnb.config import GridConfig


class CouplingConfig(Config):
    """The connection in the other VNB's cell. Its names are needed only if the account holds several."""

    connection: str | None = None
    cell: UUID | None = None
    permission: UUID | None = None
    limit_kw: float = Field(1e7, ge=0)
    limit_kvar: float = Field(0, ge=0, le=1e7)


class NeighbourConfig(GridConfig, ToolConfig):
    cell: UUID | None = None
    arbitrage_percent: float = Field(0, ge=0, le=1000)
    tap_changer: bool = False
    coupling: CouplingConfig = CouplingConfig()

"""The released place of `read_congestion_tables`. It lives apart, since the console reads them too."""

from app.actors.tables.congestion import read_congestion_tables

__all__ = ["read_congestion_tables"]

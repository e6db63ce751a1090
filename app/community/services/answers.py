"""The released place of `app.formats.answers`."""

from app.formats.answers import Tabular, written

__all__ = ["Tabular", "written"]

"""Users' CSV files and workbooks, as tables of named columns and as time series."""

from app.actors.tables.header import name_key, read_table
from app.actors.tables.series import TimeSeries, read_series
from app.actors.tables.table import BERLIN, Table, reading

__all__ = ["BERLIN", "Table", "TimeSeries", "name_key", "read_series", "read_table", "reading"]

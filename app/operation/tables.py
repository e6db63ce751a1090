import sqlalchemy as sa

from app.core.columns import UtcTime, column, metadata

# Each worker's sign of life. Nothing but the operator's view depends on it.
workers = sa.Table(
    "workers",
    metadata,
    column("id", sa.Uuid, primary_key=True),
    column("name", sa.Text),
    column("started_at", UtcTime),
    column("seen_at", UtcTime),
    column("busy", sa.Integer),
    column("clock_ahead_s", sa.Double, nullable=True),  # only while that keeps it from working
)

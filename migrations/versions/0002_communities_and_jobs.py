"""Communities and jobs."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.create_table(
        "jobs",
        sa.Column("id", sa.Uuid(), nullable=False),
        sa.Column("owner_id", sa.Uuid(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("format", sa.String(32), nullable=False),
        sa.Column("status", sa.String(32), nullable=False),
        sa.Column("percent", sa.Integer(), nullable=False),
        sa.Column("failure", sa.Text(), nullable=True),
        sa.Column("due_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("claim", sa.Uuid(), nullable=True),
        sa.Column("attempts", sa.Integer(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_jobs")),
        sa.UniqueConstraint("owner_id", "created_at", name=op.f("uq_jobs_owner_id_created_at")),
    )
    op.create_index(op.f("ix_jobs_due_at"), "jobs", ["due_at"], unique=False)
    op.create_table(
        "communities",
        sa.Column("id", sa.Uuid(), nullable=False),
        sa.Column("owner_id", sa.Uuid(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("external_id", sa.Text(), nullable=True),
        sa.Column("kind", sa.String(32), nullable=False),
        sa.Column("distribution", sa.String(32), nullable=False),
        sa.Column("earlier", sa.Text(), nullable=False),
        sa.Column("zone", sa.Text(), nullable=False),
        sa.Column("tariff", sa.Text(), nullable=True),
        sa.Column("reported_until", sa.Date(), nullable=True),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(["owner_id"], ["accounts.id"], name=op.f("fk_communities_owner_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_communities")),
        sa.UniqueConstraint("owner_id", "created_at", name=op.f("uq_communities_owner_id_created_at")),
        sa.UniqueConstraint("owner_id", "name", name=op.f("uq_communities_owner_id_name")),
    )
    op.create_table(
        "job_contents",
        sa.Column("job_id", sa.Uuid(), nullable=False),
        sa.Column("content", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(
            ["job_id"], ["jobs.id"], name=op.f("fk_job_contents_job_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("job_id", name=op.f("pk_job_contents")),
    )
    op.create_table(
        "metering_points",
        sa.Column("id", sa.Uuid(), nullable=False),
        sa.Column("owner_id", sa.Uuid(), nullable=False),
        sa.Column("point_id", sa.Text(), nullable=False),
        sa.Column("direction", sa.String(32), nullable=False),
        sa.Column("grid_operator_id", sa.Text(), nullable=True),
        sa.Column("renewable", sa.Boolean(), nullable=False),
        sa.Column("reported_name", sa.Text(), nullable=True),
        sa.Column("first_step", sa.Integer(), nullable=True),
        sa.Column("end_step", sa.Integer(), nullable=True),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(["owner_id"], ["accounts.id"], name=op.f("fk_metering_points_owner_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_metering_points")),
        sa.UniqueConstraint("owner_id", "created_at", name=op.f("uq_metering_points_owner_id_created_at")),
        sa.UniqueConstraint(
            "owner_id", "point_id", "direction", name=op.f("uq_metering_points_owner_id_point_id_direction")
        ),
    )
    op.create_table(
        "price_series",
        sa.Column("id", sa.Uuid(), nullable=False),
        sa.Column("owner_id", sa.Uuid(), nullable=False),
        sa.Column("first_step", sa.Integer(), nullable=False),
        sa.Column("end_step", sa.Integer(), nullable=False),
        sa.Column("missing", sa.Integer(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("eur_per_mwh", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["owner_id"], ["accounts.id"], name=op.f("fk_price_series_owner_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_price_series")),
        sa.UniqueConstraint("owner_id", "created_at", name=op.f("uq_price_series_owner_id_created_at")),
    )
    op.create_table(
        "billings",
        sa.Column("id", sa.Uuid(), nullable=False),
        sa.Column("community_id", sa.Uuid(), nullable=False),
        sa.Column("first_day", sa.Date(), nullable=False),
        sa.Column("last_day", sa.Date(), nullable=False),
        sa.Column("status", sa.String(32), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("document", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["community_id"], ["communities.id"], name=op.f("fk_billings_community_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_billings")),
        sa.UniqueConstraint("community_id", "created_at", name=op.f("uq_billings_community_id_created_at")),
    )
    op.create_table(
        "members",
        sa.Column("community_id", sa.Uuid(), nullable=False),
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=True),
        sa.Column("address", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(["community_id"], ["communities.id"], name=op.f("fk_members_community_id")),
        sa.PrimaryKeyConstraint("community_id", "id", name=op.f("pk_members")),
    )
    op.create_table(
        "meter_blocks",
        sa.Column("point_id", sa.Uuid(), nullable=False),
        sa.Column("number", sa.Integer(), nullable=False),
        sa.Column("energy", sa.LargeBinary(), nullable=False),
        sa.Column("quality", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["point_id"], ["metering_points.id"], name=op.f("fk_meter_blocks_point_id")),
        sa.PrimaryKeyConstraint("point_id", "number", name=op.f("pk_meter_blocks")),
    )
    op.create_table(
        "participations",
        sa.Column("community_id", sa.Uuid(), nullable=False),
        sa.Column("point_id", sa.Uuid(), nullable=False),
        sa.Column("first_day", sa.Date(), nullable=False),
        sa.Column("last_day", sa.Date(), nullable=True),
        sa.Column("member_id", sa.Text(), nullable=False),
        sa.Column("factor_percent", sa.Integer(), nullable=False),
        sa.Column("key_percent", sa.Double(), nullable=True),
        sa.Column("priority", sa.Integer(), nullable=True),
        sa.ForeignKeyConstraint(
            ["community_id", "member_id"],
            ["members.community_id", "members.id"],
            name=op.f("fk_participations_community_id_member_id"),
        ),
        sa.ForeignKeyConstraint(
            ["community_id"], ["communities.id"], name=op.f("fk_participations_community_id")
        ),
        sa.ForeignKeyConstraint(
            ["point_id"], ["metering_points.id"], name=op.f("fk_participations_point_id")
        ),
        sa.PrimaryKeyConstraint("community_id", "point_id", "first_day", name=op.f("pk_participations")),
    )
    op.create_index(op.f("ix_participations_point_id"), "participations", ["point_id"], unique=False)
    sqlite = op.get_bind().dialect.name == "sqlite"
    message = "final statements are append-only"
    action = f"BEGIN SELECT RAISE(ABORT, '{message}'); END"
    if not sqlite:
        op.execute("ALTER TABLE meter_blocks ALTER COLUMN energy SET STORAGE EXTERNAL")
        body = f"BEGIN RAISE integrity_constraint_violation USING MESSAGE = '{message}'; END"
        op.execute(f"CREATE FUNCTION refuse_final() RETURNS trigger LANGUAGE plpgsql AS $${body}$$")
        action = "EXECUTE FUNCTION refuse_final()"
    for change in ("update", "delete"):
        when = f"BEFORE {change} ON billings FOR EACH ROW WHEN (OLD.status = 'FINAL')"
        op.execute(f"CREATE TRIGGER billings_no_{change} {when} {action}")

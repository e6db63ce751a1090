"""On PostgreSQL these tests copy in all four directions between the two kinds of database."""

import sqlite3
import tracemalloc
from contextlib import ExitStack, closing
from datetime import timedelta
from uuid import UUID

import pytest
import sqlalchemy as sa

from app.core import backup, copying, schema
from app.core.columns import metadata
from app.core.database import Database
from app.core.errors import CannotStart
from app.core.stamps import enrol
from app.demo import community
from app.main import attach
from tests.world import World, fix


@pytest.fixture
def opened(world):
    with ExitStack() as stack:
        yield lambda url: stack.enter_context(closing(Database(url, world.clock)))


def contents(database):
    """Every value as the application reads it, which is alike on both kinds."""

    def plain(value):
        return (value.shape, value.tobytes()) if hasattr(value, "tobytes") else value

    with database.read() as tx:
        return {
            name: sorted(repr([*map(plain, row)]) for row in tx.all(table.select()))
            for name, table in metadata.tables.items()
        }


def tables_of(database):
    with database.read() as tx:
        return sa.inspect(tx.connection).get_table_names()


def change(path, sql):
    with closing(sqlite3.connect(path)) as file:
        file.executescript(sql)


def test_a_service_goes_on_after_moving_there_and_back(world, opened, empty_url, tmp_path):
    neighbour = world.vnb()
    top, below = world.cell(a=neighbour, b=None), world.cell(neighbour, x=None)
    done, running = top.post(), top.post(start=world.start + timedelta(hours=1))
    below.forward(done)
    below.x.bid(below.x.tender(done), [fix(-100, 1, "x")])
    world.close(done)
    community.set_up(world.operator.invite("GEMEINSCHAFT"))
    top.b.log_in()
    request = {
        "json": top.b.bid_body(top.b.tender(running), [fix(-200, 1, "b")]),
        "headers": {"Idempotency-Key": "1"},
    }
    bid = top.b.call("POST", "/Gebote", **request)
    cursor = top.vnb.get("/AusschreibungsErgebnisse")[-1]["creationTime"]
    before, source = contents(world.database), world.database
    assert all(before[name] for name in ("awards", "grids", "meter_blocks", "tokens", "idempotent_answers"))

    for i, url in enumerate((f"sqlite:///{tmp_path}/between.db", empty_url)):
        path, target = tmp_path / f"{i} ?#%.backup", opened(url)
        saved = backup.write(source, path)
        assert saved == backup.restore(path, target) == {name: len(rows) for name, rows in before.items()}
        assert (contents(target), path.stat().st_mode & 0o777) == (before, 0o600)
        with pytest.raises(sa.exc.IntegrityError, match="append-only"), target.write() as tx:
            tx.change(sa.text("DELETE FROM awards"))
        source = target

    attach(world.app, world.app.state.settings, target)
    assert top.b.call("POST", "/Gebote", **request) == bid
    World(world.http, target, world.app).close(running)
    [result] = top.vnb.get("/AusschreibungsErgebnisse", afterCreationTime=cursor)
    assert (result["netzengpassUuid"], top.outcome(running, bid)) == (
        running["netzengpassUuid"],
        ["ZUSCHLAG"],
    )


def test_a_backup_shows_one_moment_and_holds_up_no_writer(world, opened, tmp_path, monkeypatch):
    cell, copy_rows = world.cell(), copying._copy_rows
    before = contents(world.database)

    def interrupted(table, *rest):
        if table.name == "congestions":
            cell.post()
        return copy_rows(table, *rest)

    monkeypatch.setattr(copying, "_copy_rows", interrupted)
    backup.write(world.database, tmp_path / "b")
    assert contents(opened(f"sqlite:///{tmp_path}/b")) == before != contents(world.database)


def test_memory_does_not_grow_with_the_rows(world, tmp_path, monkeypatch):
    monkeypatch.setattr(copying, "_BATCH_BYTES", 500_000)
    owner = world.vnb().id
    with world.database.write() as tx:
        row = {"owner_id": UUID(owner), "created_at": tx.now(), "size": 1, "content": bytes(500_000)}
        tx.insert(metadata.tables["held_files"], *(row | {"id": UUID(int=i)} for i in range(40)))
    copy_rows, peaks = copying._copy_rows, {}

    def measured(table, *rest):
        tracemalloc.start()
        copy_rows(table, *rest)
        peaks[table.name] = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()

    monkeypatch.setattr(copying, "_copy_rows", measured)
    backup.write(world.database, tmp_path / "b")
    assert 500_000 < peaks["held_files"] < 5_000_000


def test_an_older_schema_is_saved_as_it_is_and_migrated_by_the_restore(opened, empty_url, tmp_path):
    old, new = opened(f"sqlite:///{tmp_path}/old.db"), opened(empty_url)
    with old.write() as tx:
        schema.upgrade(tx, "0002")
        enrol(tx, UUID(int=1))
    assert "awards" not in backup.write(old, tmp_path / "b")
    backup.restore(tmp_path / "b", new)
    schema.require_current(new)
    assert (len(contents(new)["stamps"]), "awards" in tables_of(old)) == (1, False)


def test_a_backup_overwrites_creates_and_leaves_nothing(world, opened, empty_url, tmp_path):
    (folder := tmp_path / "backups").mkdir()
    (folder / "taken").write_text("mine")
    tables_of(empty := opened(empty_url))  # makes SQLite's file
    for database, name, cause in (
        (world.database, "taken", "The file exists"),
        (world.database, "no/folder", "No such file"),
        (opened(f"sqlite:///{folder}/absent.db"), "b", "no such database"),
        (empty, "b", "holds no database"),
    ):
        with pytest.raises(CannotStart, match=cause):
            backup.write(database, folder / name)
    assert {path.name: path.read_text() for path in folder.iterdir()} == {"taken": "mine"}


def test_a_restore_names_what_is_wrong_and_changes_nothing(world, opened, empty_url, tmp_path):
    name = world.cell().vnb.auth[0].encode()
    backup.write(world.database, path := tmp_path / "b")
    with pytest.raises(CannotStart, match="has tables"):
        backup.restore(path, world.database)
    good, target = path.read_bytes(), opened(empty_url)
    unsealed = good[:60] + bytes(4) + good[64:]  # like a service's own file
    for content, sql, cause in (
        (b"", "", "not a backup"),
        (b"a,b\n" * 100, "", "not a backup"),
        (good[:-5000], "", "checksum"),
        (good.replace(name, name.upper()), "", "checksum"),
        (unsealed[:-8192] + bytes(8192), "", "damaged|malformed"),
        (unsealed, "UPDATE alembic_version SET version_num = '9999'", "newer release"),
        (unsealed, "UPDATE alembic_version SET version_num = 'ae1027a6acf'", "another application"),
        (unsealed, "DROP TABLE alembic_version", "holds no database"),
        (unsealed, "DROP TABLE bids", "lacks the table bids"),
        (unsealed, "DELETE FROM cells", "(?i)foreign key"),  # after other tables were filled
    ):
        path.write_bytes(content)
        if sql:
            change(path, sql)
        with pytest.raises(CannotStart, match=cause):
            backup.restore(path, target)
        assert not tables_of(target)

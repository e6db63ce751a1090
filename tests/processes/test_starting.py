"""What the commands say when they cannot start."""

import os
import socket
import subprocess
import sys

import pytest
import sqlalchemy as sa
from typer.testing import CliRunner

from app.cli import cli
from app.core.settings import Settings


@pytest.fixture
def vfh(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    monkeypatch.setattr("app.serve.listen", lambda *_: pytest.fail("It started."))

    def run(*arguments, **settings):
        variables = {f"VFH_{name.upper()}": value for name, value in settings.items()}
        result = CliRunner().invoke(cli, arguments, env=variables, catch_exceptions=False)
        return result.exit_code, result.output

    return run


def assert_refusal(outcome, *words):
    code, output = outcome
    assert (code, output.count("\n"), "secret" in output) == (1, 1, False), output
    assert all(word in output for word in words), output


@pytest.mark.parametrize(
    ("name", "value"),
    [(name, "?") for name in Settings.model_fields if not name.endswith("token")]
    + [("time_zone", "Europe"), ("time_zone", "../x"), ("job_seconds", "nan"), ("live_days", "0")],
)
def test_a_wrong_setting_is_named(vfh, name, value):
    assert_refusal(vfh("serve", **{name: value}), f"VFH_{name.upper()}")


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("mysql://vfh:secret@{closed}/vfh", "must look like"),
        ("postgresql://vfh:secret/vfh", "must look like"),
        ("postgresql://vfh:my@secret@{closed}/vfh", "%40"),
        ("postgresql://vfh:secret@{closed}/vfh", "refused"),
        ("postgresql://vfh@{closed}/vfh?password=secret", "refused"),
        ("postgresql://vfh:secret@{closed}/vfh?sslmood=require", "sslmood"),
        ("sqlite:///vfh.db?timeout=long", "must look like"),
        ("sqlite:///no/such/folder/vfh.db", "unable to open"),
        ("sqlite:///notes.txt", "not a database"),
    ],
)
def test_an_unusable_database_is_named_without_its_password(vfh, tmp_path, url, cause):
    (tmp_path / "notes.txt").write_text("Some notes.\n" * 20)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        url = url.format(closed=f"127.0.0.1:{closed.getsockname()[1]}")
        for command in (["serve"], ["backup", "b"]) if "folder" not in url else (["serve"],):
            assert_refusal(vfh(*command, database_url=url), cause)


def test_every_command_refuses_a_newer_schema(vfh, empty_url):
    vfh("migrate")
    assert vfh("backup", "b")[1].startswith("Saved sqlite:///vfh.db in b: 0 rows")
    assert vfh("restore", "b", database_url=empty_url)[1].startswith("Restored b into")
    engine = sa.create_engine(empty_url, poolclass=sa.NullPool)
    with engine.begin() as connection:
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
    for command in ("serve", "worker", "migrate", "operator-token", "backup c"):
        assert_refusal(vfh(*command.split(), database_url=empty_url), "9999", "newer release")


def test_a_misspelt_name_gets_a_warning_and_a_migration_does_without_the_api(tmp_path):
    variables = os.environ | {"VFH_DATABSE_URL": "secret", "vfh_live_days": "1", "VFH_TEST_ANYTHING": "1"}
    command = [sys.executable, "-X", "importtime", "-m", "app", "migrate"]
    errors = subprocess.run(
        command, env=variables, cwd=tmp_path, capture_output=True, text=True, check=True
    ).stderr
    assert [line for line in errors.splitlines() if not line.startswith("import time:")] == [
        "vfh: warning: VFH_DATABSE_URL is unknown and ignored. The nearest is VFH_DATABASE_URL."
    ]
    assert (" alembic\n" in errors, "fastapi" in errors) == (True, False)

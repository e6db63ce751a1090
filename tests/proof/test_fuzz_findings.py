"""Files that once stopped a reader with something else than its own error."""

import gzip
import json

import pytest

from app.actors.config import read_config
from app.actors.errors import ToolError
from app.actors.grid import read_grid, reading
from app.actors.vnb.config import VnbConfig


def read_toml(path):
    return read_config(path, VnbConfig)


def pandapower(table):
    bus = {"_class": "DataFrame", "_object": table}
    return json.dumps({"_class": "pandapowerNet", "_object": {"bus": bus}})


FINDINGS = {
    "deep JSON": (read_grid, "[" * 100_000, "nested too deeply"),
    "deep table": (read_grid, pandapower("[" * 100_000), "bus is not a table"),
    "long JSON number": (read_grid, "9" * 5000, "thousands of digits"),
    "deep TOML": (read_toml, "a = " + "[" * 5000, "nested too deeply"),
    "long TOML number": (read_toml, "a = " + "9" * 5000, "thousands of digits"),
    "long hexadecimal": (read_toml, "cell_kv = 0x" + "f" * 5000, "thousands of digits"),
    "unknown home": (read_toml, 'grid = "~$grid.json"', "grid: its ~ names no home folder"),
}


@pytest.mark.parametrize("name", FINDINGS)
def test_it_is_refused_with_its_cause(name, tmp_path):
    read, content, cause = FINDINGS[name]
    (tmp_path / "file").write_text(content)
    with pytest.raises(ToolError, match=cause):
        read(tmp_path / "file")


def test_a_grid_is_not_unpacked_without_end(tmp_path, monkeypatch):
    monkeypatch.setattr(reading, "MAX_UNPACKED_BYTES", 1000)
    (tmp_path / "file").write_bytes(
        gzip.compress(b" " * 100_000, mtime=0)[:-4]
    )  # its damaged end is never reached
    with pytest.raises(ToolError, match="unpacks to more than 1,000 bytes"):
        read_grid(tmp_path / "file")

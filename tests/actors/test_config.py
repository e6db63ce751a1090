import pytest

from app.actors.config import Config, ConfigPath, read_config
from app.actors.errors import ToolError


class Plant(Config):
    name: str
    power_kw: float


class Portfolio(Config):
    table: ConfigPath
    plant: list[Plant]


GOOD = "table = 'data\\a.csv'\r\n[[plant]]\r\nname = \"Süd\"\r\npower_kw = 5\r\n"


def read(folder, text, encoding="utf-8"):
    (folder / "tool.toml").write_bytes(text.encode(encoding))
    return read_config(folder / "tool.toml", Portfolio)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_any_encoding_reads_and_paths_lie_beside_the_file(tmp_path, encoding):
    config = read(tmp_path, GOOD, encoding)
    assert (config.table, config.plant) == (tmp_path / "data/a.csv", [Plant(name="Süd", power_kw=5)])


def test_every_fault_is_named_at_once(tmp_path):
    text = GOOD + '[[plant]]\nname = "Nord"\npowr_kw = 1\n[[plant]]\nname = "Ost"\npower_kw = nan'
    with pytest.raises(ToolError) as error:
        read(tmp_path, text)
    assert str(error.value).replace(f"{tmp_path / 'tool.toml'}: ", "").splitlines() == [
        "plant 2 (Nord): power_kw: is missing.",
        "plant 2 (Nord): powr_kw: unknown key. Did you mean 'power_kw'?",
        "plant 3 (Ost): power_kw: Input should be a finite number, not 'nan'.",
    ]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("= 5", "= 5,5", "line 4.*decimal point"),
        ("= 5", "= true", "power_kw: .*number"),
        ('"Süd"', "Süd", "line 3.*needs quotes"),
        ('"Süd"', "„Süd“", "line 3.*plain quotes"),
        ("'data\\a.csv'", '"C:\\Users"', "line 1.*single quotes"),
        ("[[plant]]", "[plant]", r"write \[\[plant\]\]"),
    ],
)
def test_slips_of_the_pen_get_advice(tmp_path, old, new, message):
    with pytest.raises(ToolError, match=f"tool.toml: .*{message}"):
        read(tmp_path, GOOD.replace(old, new))


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(ToolError, match=r"none\.toml: cannot be read: No such file"):
        read_config(tmp_path / "none.toml", Portfolio)

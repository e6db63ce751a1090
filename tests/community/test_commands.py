"""The commands that need no server."""

import json
import subprocess
from pathlib import Path
from unittest.mock import patch

import pytest
from typer.testing import CliRunner

from app.cli import cli
from app.community.schemas.allocation import EXAMPLE
from app.community.services.workbooks import template
from tests.community.files import SAMPLES, point, workbook

TABLE = (
    "Datum von;Datum bis;kWh\n01.06.2026 00:00;01.06.2026 00:15;{}\n01.06.2026 00:15;01.06.2026 00:30;{}\n"
)


@pytest.fixture
def vfh(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*arguments, code=0):
        result = CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == code, result.output
        return " ".join(result.output.split())

    return run


def test_audit_prints_the_deviations_and_writes_a_workbook(vfh, tmp_path):
    output = vfh("audit", SAMPLES / "eda-2026-seven-wrong.xlsx", "-o", "audit.xlsx")
    assert "7 of 288 quarter hours deviate" in output
    assert point(1) in output
    assert (
        len(
            {cell.value for cell in workbook((tmp_path / "audit.xlsx").read_bytes())["Abweichungen"]["A"][1:]}
        )
        == 7
    )


def test_allocate_takes_a_report(vfh, tmp_path):
    assert "Total 330.992 63.984" in vfh("allocate", SAMPLES / "eda-2026-static.xlsx", "--output", "out.xlsx")
    assert [path.name for path in tmp_path.iterdir()] == ["out.xlsx"]


def test_allocate_opens_a_workbook_once(vfh):
    with patch("subprocess.run", wraps=subprocess.run) as reader:
        vfh("allocate", SAMPLES / "eda-2026-static.xlsx")
    assert reader.call_count == 1


@pytest.mark.parametrize("procedure", ["FIXE_PRIORITAET", "OHNE_PRIORITAET", "ohne Priorität"])
def test_the_template_takes_the_procedures_with_an_order(vfh, tmp_path, procedure):
    book = workbook(template())
    book["Einstellungen"]["A2"] = procedure
    book.save(tmp_path / "template.xlsx")
    assert "Served in the order Sonnenhof." in vfh("allocate", "template.xlsx")


def test_a_templates_faulty_setting_names_its_sheet(vfh, tmp_path):
    book = workbook(template())
    book["Einstellungen"]["A2"], book["Einstellungen"]["B2"] = "OHNE_PRIORITAET", "Mondhof"
    book.save(tmp_path / "template.xlsx")
    assert "Sheet 'Einstellungen', row 2: must name each once" in vfh("allocate", "template.xlsx", code=1)


def test_allocate_takes_plain_meter_files(vfh, tmp_path):
    for name, values in (("[flat]", (1, 3)), ("shop", (3, 1)), ("roof", (2, 8))):
        (tmp_path / f"{name}.csv").write_text(TABLE.format(*values))
    files = ("--consumption", "[flat].csv", "--consumption", "shop.csv", "--generation", "roof.csv")
    assert "[flat] 4.000 3.500 0.500" in vfh("allocate", *files)
    assert "[flat] 4.000 4.000 0.000" in vfh("allocate", *files, "--key", "statisch")
    assert "--consumption FILE" in vfh("allocate", "shop.csv", "roof.csv", code=1)


def test_allocate_takes_a_request_or_the_template(vfh, tmp_path):
    (tmp_path / "request.json").write_text(json.dumps(EXAMPLE))
    (tmp_path / "template.xlsx").write_bytes(template())
    assert "Sonnenhof Haus 1 1.020 0.700" in vfh("allocate", "request.json")
    assert vfh("allocate", "template.xlsx") == vfh("allocate", "request.json")


def test_price_compares_the_mechanisms(vfh, tmp_path):
    (tmp_path / "table.csv").write_text(
        "Beginn;A Verbrauch [kWh];B Erzeugung [kWh]\n01.06.2026 00:00;1500;1400\n01.06.2026 00:15;0;0\n"
    )
    (tmp_path / "spot.csv").write_text("Beginn;EUR/MWh\n01.06.2026 00:00;150\n01.06.2026 01:00;0\n")
    row = "A 1500.000 0.000 525.00 253.32 385.00 35.00"
    assert row in vfh("price", "table.csv", "--retail", 0.35, "--export", 0.15, "-o", "bills.xlsx")
    assert row in vfh("price", "table.csv", "--retail", 0.2, "--spot", "spot.csv")
    assert workbook((tmp_path / "bills.xlsx").read_bytes()).sheetnames[:2] == ["Rechnungen", "Preise"]
    assert "--retail" in vfh("price", "table.csv", code=1)


def test_a_bad_file_gets_a_plain_message(vfh, tmp_path):
    (tmp_path / "empty.csv").touch()
    for command in ("allocate", "audit"):
        assert vfh(command, "empty.csv", code=1) == "vfh: empty.csv: The file is empty."
        assert vfh(command, "absent.csv", code=1) == "vfh: absent.csv: No such file or directory"


def test_bill_goes_on_with_its_numbers_and_bills_nothing_twice(vfh, tmp_path):
    example = Path(__file__).parents[2] / "examples/community"
    files = (example / "report.csv", "--members", example / "members.csv", "--output", "out")
    usual = ("bill", *files, "--tariff", example / "tariff.toml")

    def pdfs():
        return {path.stem[0] + path.stem[-1]: path.read_bytes() for path in (tmp_path / "out").glob("*.pdf")}

    assert "Hof Eiche -4.72 -0.59 -5.31" in vfh(*usual, "--draft")
    assert not (tmp_path / "out").exists()
    assert "Wrote 6 PDFs" in vfh(*usual, "--to", "2026-06-04")
    first = pdfs()
    assert "2026-06-05 to 2026-06-07" in vfh(*usual)
    both = pdfs()
    assert sorted(both) == [*(f"G{n}" for n in range(1, 5)), *(f"R{n}" for n in range(1, 9))]
    assert "nothing has changed" in vfh(*usual)
    assert pdfs() == both == both | first

    (tmp_path / "tariff.json").write_text(json.dumps({"verbrauch": {"boerse": True}, "erzeugung": {}}))
    assert "--spot" in vfh("bill", *files, "--tariff", "tariff.json", code=1)
    (tmp_path / "tariff.json").write_text("{")
    assert "neither JSON nor TOML" in vfh("bill", *files, "--tariff", "tariff.json", code=1)


def test_price_describes_a_town(vfh):
    assert "Each household 3.0" in vfh("price", "--households", 150, "--pv-kw", 400)
    assert "PV, wind or biomass" in vfh("price", "--households", 150, code=1)
    assert "Name a file" in vfh("price", code=1)

import csv
import shutil
from datetime import UTC, datetime
from pathlib import Path

import pytest
import xlsxwriter

from app.actors.errors import ToolError
from app.actors.grid import read_congestion_tables
from tests.actors.grid.nets import highest_pu, net_of, solved

EXAMPLE = Path(__file__).parents[3] / "examples/congestion-tables"


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(EXAMPLE, tmp_path / "tables")


def test_the_platform_tenders_what_the_example_needs(world):
    """The example is the two feeders, with 5.5 MW from the wind park in its first quarter hour."""
    world.clock.time = datetime(2035, 6, 1, 10, tzinfo=UTC)
    cell = world.cell(wind={"knotenId": "3"})
    congestion = cell.vnb.post("/NetzengpassDaten", read_congestion_tables(EXAMPLE, cell.id))
    first, second = cell.wind.tender(congestion)["flexibilitaetsbedarfe"]
    assert (first["startzeit"], second["endzeit"]) == ("2035-06-01T12:00:00.000Z", "2035-06-01T12:30:00.000Z")
    need_w = first["knotenflexibilitaetsbedarfe"][0]["deltaPMaxWatt"]
    assert highest_pu(solved(net_of("feeders"), [("3", 5e5 + need_w)])) == pytest.approx(1.05, abs=1e-3)


def test_a_workbook_and_german_csv_files_give_the_same(folder, tmp_path):
    with xlsxwriter.Workbook(tmp_path / "all.xlsx", {"strings_to_numbers": True}) as book:
        for file in folder.iterdir():
            sheet, text = book.add_worksheet(file.stem), file.read_text()
            for i, row in enumerate(csv.reader(text.splitlines())):
                sheet.write_row(i, 0, row)
            german = text.replace(",", ";").replace(".", ",").replace("2035-06-01T12", "01.06.2035 14")
            file.write_text(german.replace(":00Z", ""))
    wanted = read_congestion_tables(EXAMPLE, "cell")
    assert read_congestion_tables(tmp_path / "all.xlsx", "cell") == wanted
    assert read_congestion_tables(folder, "cell") == wanted


def test_a_long_violation_is_cut_where_the_node_voltages_change(folder):
    (folder / "grenzstromverletzungen.csv").unlink()
    (folder / "spannungsbandverletzungen.csv").write_text(
        "startzeit,endzeit,knotenId,spannungVolt,oberesSpannungsbandVolt,unteresSpannungsbandVolt\n"
        "2035-06-01T12:00Z,2035-06-01T12:30Z,3,21300,21000,19000\n"
    )
    first, second = read_congestion_tables(folder, "cell")["spannungsbandverletzungen"]
    assert first["endzeit"] == second["startzeit"] == "2035-06-01T12:15:00.000Z"
    assert [entry["knotenspannungen"][2]["wirkleistungWatt"] for entry in (first, second)] == [5.5e6, 6.5e6]


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        ("spannungsbandverletzungen", ",21000,", ",high,", "verletzungen.csv: Row 2, column.*high"),
        ("spannungsbandverletzungen", ",19000,", ",-1,", "Row 2.*unteresSpannungsbandVolt is -1"),
        ("spannungsbandverletzungen", "12:15:00Z", "11:15:00Z", "Row 2.*not after startzeit"),
        ("spannungsbandverletzungen", "12:00:00Z", "11:45:00Z", "Row 2: knotenspannungen has no rows from"),
        ("knotenspannungen", ",5500000,", ",,", "Row 4: give all of winkelGrad"),
        ("sensitivitaetsMatrizen", "\n1,1,", "\n1,4,", "earlier row has other values for 1, 4"),
    ],
)
def test_a_bad_cell_is_named(folder, name, old, new, words):
    file = folder / f"{name}.csv"
    file.write_text(file.read_text().replace(old, new, 1))
    with pytest.raises(ToolError, match=words):
        read_congestion_tables(folder, "cell")


def test_a_misspelt_or_missing_table_is_named(folder):
    misspelt = (folder / "admitanzMatrizen.csv").rename(folder / "admittanzMatrizen.csv")
    with pytest.raises(ToolError, match=r"not a known table.*admitanzMatrizen"):
        read_congestion_tables(folder, "cell")
    misspelt.unlink()
    with pytest.raises(ToolError, match="admitanzMatrizen is missing"):
        read_congestion_tables(folder, "cell")
    with pytest.raises(ToolError, match="Name its folder"):
        read_congestion_tables(folder / "knotenspannungen.csv", "cell")

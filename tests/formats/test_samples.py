import json

import numpy as np
import pytest

from app.formats.reading import read_file
from tests.formats.files import SAMPLES

EXPECTED = json.loads((SAMPLES / "expected.json").read_text())
FORMATS = {"eda": "EDA", "consumption": "EBUTILITIES_MESSDATEN", "mscons": "MSCONS"}


def summary(series):
    return {
        "zaehlpunktId": series.point_id,
        "richtung": series.direction,
        "startzeit": f"{series.start:%Y-%m-%dT%H:%M:%S}.000Z",
        "anzahl": np.count_nonzero(series.quality),
        "summeKwh": round(np.nansum(series.values_kwh), 6),
    }


@pytest.mark.parametrize("name", EXPECTED)
def test_a_sample_gives_its_expected_series(name):
    reading = read_file((SAMPLES / name).read_bytes())
    assert (reading.format, reading.warnings) == (FORMATS[name.partition("-")[0]], [])
    assert [summary(series) for series in reading.series] == EXPECTED[name]["reihen"]

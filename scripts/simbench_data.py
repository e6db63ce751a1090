"""Writes app/simulation/data/ from SimBench, and holds the result against SimBench's own absolute values.

pip install simbench && python -m scripts.simbench_data
"""

import gzip
import json
import zipfile
from datetime import timedelta
from typing import Any

import numpy as np
import pandapower
import simbench

from app.simulation import dataset

CODE = "1-MV-rural--2-sw"
LEVELS = 250  # over a profile's range, zero included
UNIT_TABLES = {"load": "load", "sgen": "renewables", "storage": "storage"}  # and the tables of their profiles
BALLAST = {"subnet", "substation", "voltLvl", "phys_type"}


def write_grid(net: Any) -> None:
    small = pandapower.create_empty_network(CODE, net.f_hz, net.sn_mva, add_stdtypes=False)
    for table in ("bus", "line", "trafo", "switch", "ext_grid", *UNIT_TABLES):
        extra = set(net[table]) - set(small[table]) - {"profile", "type"}
        empty = {column for column in extra if net[table][column].isna().all()}
        small[table] = net[table].drop(columns=[*empty, *BALLAST], errors="ignore")
    small.line["geo"] = None
    for table in ("line", "trafo"):
        small.std_types[table] = {
            name: net.std_types[table][name] for name in sorted(set(net[table].std_type))
        }
    dataset.GRID_PATH.write_bytes(gzip.compress(pandapower.to_json(small).encode(), mtime=0))


def write_profiles(net: Any) -> None:
    units, profiles = [], {}
    for table, source in UNIT_TABLES.items():
        sign = 1 if table == "sgen" else -1
        for index, unit in net[table].iterrows():
            columns = [unit.profile + end for end in (("_pload", "_qload") if table == "load" else ("", ""))]
            profiles |= {f"{source}/{column}": net.profiles[source][column].to_numpy() for column in columns}
            units.append(
                {
                    "id": f"{table}-{index}",
                    "name": unit["name"],
                    "profile": unit.profile,
                    "type": unit.type if isinstance(unit.type, str) else "",
                    "p_w": round(sign * unit.p_mw * 1e6, 3),
                    "q_var": round(sign * unit.q_mvar * 1e6, 3),
                    "columns": [f"{source}/{column}" for column in columns],
                }
            )
    values = np.array(list(profiles.values()))
    scales = (values.max(axis=1) - values.min(axis=1, initial=0)) / LEVELS
    levels = np.round(values / scales[:, None])
    lowest = levels.min(axis=1)
    # Steps from one value to the next, modulo 256, compress far better than the values.
    changes = np.diff((levels - lowest[:, None]).astype(np.uint8), prepend=np.uint8(0))
    about = {"units": units, "profiles": list(profiles), "scales": scales.tolist(), "lowest": lowest.tolist()}
    with zipfile.ZipFile(dataset.PROFILES_PATH, "w") as archive:
        for name, content in (("about.json", json.dumps(about).encode()), ("changes.bin", changes.tobytes())):
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_LZMA)


def check(net: Any) -> None:
    year = dataset.read_days(dataset.FIRST_DAY, (dataset.LAST_DAY + timedelta(1) - dataset.FIRST_DAY).days)
    stamps = [f"{moment.astimezone(dataset.ZONE):%d.%m.%Y %H:%M}" for moment in year.times]
    assert all(stamps == net.profiles[source].time.tolist() for source in UNIT_TABLES.values())
    absolute = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    loads = absolute["load", "p_mw"] + 1j * absolute["load", "q_mvar"]
    exact = np.hstack([-loads, absolute["sgen", "p_mw"], -absolute["storage", "p_mw"]]) * 1e6
    for part in (np.real, np.imag):
        error = np.abs(part(year.power_va - exact))
        span = part(exact).max(axis=0, initial=0) - part(exact).min(axis=0, initial=0)
        assert (error <= span * 0.5001 / LEVELS).all()
        total = np.abs(part(year.power_va - exact).sum(axis=1)).max()
        print(
            f"{part.__name__}: a unit is off by at most {error.max():.0f}, their sum by {total:.0f} W or var"
        )


if __name__ == "__main__":
    original = simbench.get_simbench_net(CODE)
    write_grid(original)
    write_profiles(original)
    check(original)

"""The tools on the test's server and clock, with a feeder of round numbers."""

from contextlib import ExitStack
from datetime import timedelta
from functools import cache

import pandapower as pp

from app.actors.config import read_config
from app.actors.running import journal_of
from app.core.clock import iso


@cache
def _feeder_json():
    net = pp.create_empty_network(add_stdtypes=False)
    pp.create_buses(net, 3, 20)
    pp.create_ext_grid(net, 0, 1.03)
    pp.create_lines_from_parameters(net, [0, 1], [1, 2], 10, 0.2, 0.1, 0, 0.3)
    pp.create_sgens(net, [2, 1], [1, 0], type="wind")
    return pp.to_json(net)


def highest_pu(kw):
    """pandapower's verdict on this feed-in of sgen-0."""
    net = pp.from_json_string(_feeder_json())
    net.sgen["p_mw"] = [kw / 1000, 0]
    pp.runpp(net, numba=False)
    return net.res_bus.vm_pu.max()


class Desk(ExitStack):
    """A folder with a grid in which sgen-0, at node 2, reaches 1.05 pu at about 2,100 kW."""

    def __init__(self, world, folder):
        super().__init__()
        self.world, self.folder = world, folder
        (folder / "grid.json").write_text(_feeder_json())

    def series(self, name, kw_by_minute, before=-75, step=15):
        """sgen-0's power, by minutes from `world.start`; 1,000 kW where none is given."""
        minutes = range(before, 200 if name != "measured" else max(kw_by_minute) + 1, step)
        rows = [
            f"{iso(self.world.start + timedelta(minutes=m))},{kw_by_minute.get(m, 1000)},0" for m in minutes
        ]
        draft = self.folder / "draft"
        draft.write_text("\n".join(["time,sgen-0,sgen-1", *rows]))
        draft.replace(self.folder / f"{name}.csv")

    def file(self, party, text, name="tool"):
        login = (
            f'url = "{self.world.http.base_url}"\nusername = "{party.auth[0]}"\npassword = "{party.auth[1]}"'
        )
        path = self.folder / f"{name}.toml"
        path.write_text(f"{text}\n[platform]\n{login}\n")
        return path

    def start(self, tool, config_type, path):
        """Ends the tools that run, as a kill would."""
        self.close()
        config = read_config(path, config_type)
        return tool(config, self.enter_context(journal_of(config, path)))

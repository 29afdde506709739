"""A small synthetic town as GMNS files, for tests of the readers to vary.

Zone 1 reaches zone 2 over node 2, then link b (2 minutes) or link c (3 minutes), then node 3.
"""

import numpy as np

from fleetshift.scenario.inputs import read_inputs
from fleetshift.scenario.settings import load_scenario

NODES = """node_id,x_coord,y_coord,zone_id,node_type
1,-87.65,41.88,1,centroid
2,-87.64,41.88,,
3,-87.62,41.88,,
4,-87.61,41.88,2,centroid
"""
LINKS = """link_id,from_node_id,to_node_id,directed,length,free_speed,capacity,lanes
a,1,2,false,0.5,30,1000,2
b,2,3,false,1,30,100,1
c,2,3,true,1.5,30,100,2
d,3,4,false,0.5,30,1000,2
"""
CONFIG = "dataset_name,long_length,speed,crs\ntown,mile,mph,4326\n"
DEMAND = "o_zone_id,d_zone_id,volume\n1,2,100\n2,1,50\n1,1,7\n"
STATIC = "slots = 1\nslot_minutes = 60"


def write_town(folder, *, network="", table="", horizon=STATIC, more="", **files):
    """`files` replaces or adds NAME.csv, and None leaves one out. `table` holds the keys of [demand]."""
    for name, content in ({"node": NODES, "link": LINKS, "config": CONFIG, "demand": DEMAND} | files).items():
        if content is not None:
            (folder / f"{name}.csv").write_text(content, encoding="utf-8")
    text = f'budget = 100\n[network]\npath = "."\n{network}\n[demand]\n{table}\n[horizon]\n{horizon}\n{more}\n'
    (folder / "scenario.toml").write_text(text, encoding="utf-8")
    return folder / "scenario.toml"


def read_town(folder, **changes):
    return read_inputs(load_scenario(write_town(folder, **changes)))


def by_link(network, field):
    return dict(zip(network.link_ids, np.round(getattr(network, field), 9).tolist(), strict=True))


def by_pair(inputs):
    """{(origin id, destination id): trips in each slot}"""
    ids, demand = inputs.network.zone_ids, inputs.demand
    pairs = zip(demand.origins, demand.destinations, np.round(demand.trips, 9).tolist(), strict=True)
    return {(ids[origin], ids[destination]): trips for origin, destination, trips in pairs}

"""The synthetic city of the samples.

A replay must reach the same bits on any machine, so the city keeps to arithmetic that IEEE 754 fixes. Flat demand
spares the baseline its LAPACK solves, and powers of 1 and 4 need no inexact `pow`.
"""

FLEETS = ("acme", "bolt", "cargo")
WINDOWS = 3
MODES = {"open": [], "masked": ["--masked"]}
# Tail, head, capacity, free minutes, alpha, power. Detours through node 4 outlast their window.
LINKS = [(1, 2, 240, 6, 0.5, 4), (1, 4, 240, 7, 0.25, 1), (4, 2, 480, 4, 0.25, 1), (2, 3, 480, 3, 0.25, 4)]
NODES = {1: (-118.30, 34.05), 2: (-118.24, 34.05), 3: (-118.20, 34.06), 4: (-118.27, 34.08)}
SCENARIO = """# A synthetic city.
budget = 12

[network]
path = "net"

[horizon]
slots = 2
slot_minutes = 10

[solver]
tolerance = 0.05
"""


def write_city(folder):
    """scenario.toml for a plan, and programme.toml for consecutive windows."""
    (folder / "net").mkdir(parents=True)
    (folder / "net/tiny_net.tntp").write_text(
        f"<NUMBER OF ZONES> 3\n<NUMBER OF NODES> {len(NODES)}\n<FIRST THRU NODE> 1\n"
        f"<NUMBER OF LINKS> {len(LINKS)}\n<END OF METADATA>\n"
        + "".join(f"{t} {h} {c} 1 {f} {a} {p} 0 0 1 ;\n" for t, h, c, f, a, p in LINKS)
    )
    (folder / "net/tiny_trips.tntp").write_text(
        "<NUMBER OF ZONES> 3\n<TOTAL OD FLOW> 240\n<END OF METADATA>\nOrigin 1\n2 : 120;\n3 : 120;\n"
    )
    (folder / "net/tiny_node.tntp").write_text(
        "node longitude latitude ;\n" + "".join(f"{node} {x} {y} ;\n" for node, (x, y) in NODES.items())
    )
    fleets = ""
    for number, name in enumerate(FLEETS):
        minutes = range(number, 20 * WINDOWS, 4 + number)
        rows = [f"{name}-{minute},1,{2 + trip % 2},07:{minute:02d}\n" for trip, minute in enumerate(minutes)]
        (folder / f"{name}.csv").write_text("trip_id,origin,destination,departure\n" + "".join(rows))
        fleets += f'\n[[fleet]]\nname = "{name}"\ntrips = "{name}.csv"\n'
        fleets += f'value_of_time = {(30, 34, 39)[number]}\noutside_window = "skip"\n'
    (folder / "scenario.toml").write_text(SCENARIO + fleets)
    (folder / "programme.toml").write_text(
        SCENARIO
        + fleets
        + '\n[operate]\nbudgets = [12, 16, 9]\ncompliance = 0.8\n\n[operate.fleet.acme]\ndriven = "driven"\n'
    )
    (folder / "trip-options.toml").write_text('outside_window = "skip"\n')


def write_deal(folder):
    """The same city with a peak, paid at settled times. One fleet is flexible, and one trip of another has a range."""
    write_city(folder)
    (folder / "programme.toml").unlink()
    text = (folder / "scenario.toml").read_text().replace("budget = 12", "budget = 12\nworth_per_hour = 20")
    more = '[demand]\nprofile = [2, 1]\n\n[model]\npayment = "settled-times"\n\n[solver]'
    flexible = 'name = "acme"\nmax_shift_minutes = 10\nvalue_of_waiting = 1'
    (folder / "scenario.toml").write_text(text.replace("[solver]", more).replace('name = "acme"', flexible))
    heading, first, *rows = (folder / "bolt.csv").read_text().splitlines()
    lines = [f"{heading},earliest,latest", f"{first},07:00,07:15", *(f"{row},," for row in rows)]
    (folder / "bolt.csv").write_text("\n".join(lines) + "\n")


def write_calendar(folder):
    """The same programme by a calendar, with a window a day across the end of a month and a cap that binds."""
    write_city(folder)
    text = (folder / "programme.toml").read_text().replace("compliance = 0.8", "compliance = 0.8\nmonthly_cap = 14")
    calendar = '\n[calendar]\ntime_zone = "America/Los_Angeles"\nfirst_day = 2099-03-30\nhours = "07:00-07:20"\n'
    (folder / "programme.toml").write_text(text + calendar)


ROADS = {
    "config.csv": "long_length,speed,crs,currency\nkilometres,km/h,EPSG:4326,USD\n",
    "node.csv": "node_id,zone_id,x_coord,y_coord\n"
    + "".join(f"{node},{node if node < 4 else ''},{x},{y}\n" for node, (x, y) in NODES.items())
    + "5,,-118.25,34.08\n",
    "link.csv": """\
link_id,name,from_node_id,to_node_id,directed,length,free_speed,capacity,lanes,VDF_alpha,VDF_beta,toll,allowed_uses,geometry
a,Main Street,1,2,true,6,60,240,1,0.5,4,,,
b,Hill Road,1,4,true,5,60,240,1,0.25,1,,,"LINESTRING (-118.30 34.05, -118.29 34.075, -118.27 34.08)"
c,Toll Bridge,4,2,true,4,60,480,1,0.25,1,0.25,auto,
d,Main Street,2,3,true,4,60,480,1,0.25,4,,,
e,Ridge Road,4,5,true,2,60,480,1,0.25,1,,,
f,Ridge Road,5,2,true,3,60,480,1,0.25,1,,,
g,School Lane,1,2,true,6,36,240,1,0.25,1,,,
""",
    "movement.csv": "mvmt_id,node_id,ib_link_id,ob_link_id,penalty,allowed_uses\n1,4,b,c,15,\n2,4,b,e,,truck\n",
    "link_tod.csv": "link_id,time_day,lanes,toll\nc,11111111_0710_0720,,0.5\ne,11111111_0720_0900,0,\n",
    "demand.csv": "o_zone_id,d_zone_id,volume\n1,2,120\n1,3,120\n",
}


def write_roads(folder):
    """The same fleets on roads with turn rules, a toll, a closure and a protected street. One fleet drives trucks."""
    write_city(folder)
    for path in (folder / "programme.toml", *(folder / "net").iterdir()):
        path.unlink()
    for name, text in ROADS.items():
        (folder / "net" / name).write_text(text)
    keys = 'path = "net"\nno_detours = ["g"]\ncurrency = "USD"\nvalue_of_time = 157.8'
    text = (folder / "scenario.toml").read_text().replace('path = "net"', keys)
    (folder / "scenario.toml").write_text(text)
    heading, *rows = (folder / "cargo.csv").read_text().splitlines()
    (folder / "cargo.csv").write_text("\n".join([f"{heading},vehicle,pce", *(f"{row},truck,2" for row in rows)]) + "\n")

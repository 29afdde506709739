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

"""`operate` on the city, where one fleet reports its driven routes in files."""

import shutil


def offer(runner, out, window, *flags, scenario="programme.toml"):
    """Run until this window's offers are out, and `operate` stops for want of the driven routes."""
    said = runner.start("operate", scenario, "--windows", window, "--out", out, *flags).finish(code=2)
    assert f"window-{window:03d}.csv" in said, said


def pay(runner, city, out, window, *flags, scenario="programme.toml"):
    """The fleet drives what it was offered, and the window enters the ledger."""
    name = f"window-{window:03d}"
    (city / "driven").mkdir(exist_ok=True)
    shutil.copy(out / name / "fleets/acme/assignments.csv", city / "driven" / f"{name}.csv")
    runner.start("operate", scenario, "--windows", window, "--out", out, *flags).finish()

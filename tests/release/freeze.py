"""Have an installed release write its samples: `python -m tests.release.freeze RELEASE/bin/python FOLDER [KIND]`.

`--deal` writes only those of settled-times pay and shifts, `--roads` those of road rules and dispatch, and
`--calendar` those of dated programmes. Each adds the public surface.
"""

import json
import shutil
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.release import bookings, surface
from tests.release.city import MODES, WINDOWS, write_calendar, write_city, write_deal, write_roads
from tests.release.deployment import ANYWHERE, Deployment
from tests.release.outputs import describe_outputs, write_outputs
from tests.release.programme import offer, pay
from tests.release.recording import write_rounds
from tests.release.runners import Release

BULKY = ("report.html", "offer.html", "links.geojson", "disclosed", "disclosures.jsonl")
"""Kept only in the samples whose tests need them."""


class Freezer:
    def __init__(self, release, work, samples):
        self.release, self.work, self.samples = release, work, samples

    def keep(self, source, name, without=BULKY):
        shutil.copytree(source, self.samples / name, ignore=shutil.ignore_patterns("*.lock", *without))

    def keep_export(self, out, name):
        self.release.start("ledger", out, "--export", self.samples / name).finish()

    def plans(self):
        for mode, flags in MODES.items():
            self.release.start("plan", "scenario.toml", "--out", self.work / mode, *flags).finish()
        self.keep(self.work / "open", "plan-open", without=())
        self.keep(self.work / "masked", "plan-masked")

    def exchanges(self, modes=MODES, without=(), in_step=True, windows=False):
        for mode in modes:
            out = self.work / f"exchange-{mode}"
            deployment = Deployment(self.work / "pki", out, masked=mode == "masked", windows=windows)
            write_rounds(deployment.relay(self.release, in_step=in_step), self.samples / f"exchange-{mode}.jsonl.gz")
            self.keep(deployment.out / "fleets/acme", f"agent-{mode}", without=without)
            said = self.release.start("audit", deployment.out / "fleets/acme").finish().splitlines(keepends=True)
            said = [line for line in said if not line.startswith("Imported from")]
            (self.samples / f"audit-{mode}.txt").write_text("".join(said))

    def killed(self, name, kill_at, without=BULKY, **options):
        deployment = Deployment(self.work / "pki", self.work / name, **options)
        write_rounds(deployment.relay(self.release, kill_at)[-1:], self.samples / f"{name}-unanswered.jsonl.gz")
        self.keep(deployment.out, name, without)

    def checkpoints(self):
        self.killed("killed-plan", ("Step", 4), without=["disclosed"], scenario=ANYWHERE)
        self.killed("killed-windows", ("Observe", 2), windows=True)
        Deployment(self.work / "pki", self.work / "unbroken", windows=True).run(self.release)
        self.keep_export(self.work / "unbroken", "killed-windows-finished")

    def ledgers(self):
        # The checkpoint names the trips files, and must not name the folder that they happened to be in.
        city, scenario = self.work / "city", Path(ANYWHERE).with_name("programme.toml")
        for mode, flags in MODES.items():
            out = self.work / f"ledger-{mode}"
            for window in range(1, WINDOWS + 1):
                offer(self.release, out, window, *flags, scenario=scenario)
                if window == 2:
                    self.keep(out, out.name)
                pay(self.release, city, out, window, *flags, scenario=scenario)
            self.keep_export(out, f"{out.name}-finished")
            shutil.rmtree(city / "driven")

    def dated_ledger(self):
        """Window 1 is paid and corrected, and the offers of window 2 are open."""
        city, out = self.work / "city", self.work / "ledger-open"
        offer(self.release, out, 1)
        pay(self.release, city, out, 1)
        self.release.start(
            "correct", out, "--window", 1, "--fleet", "acme", "--pay", 0.5, "--reason", "Agreed"
        ).finish()
        offer(self.release, out, 2)
        self.keep(out, out.name)
        pay(self.release, city, out, 2)
        offer(self.release, out, 3)
        pay(self.release, city, out, 3)
        self.keep_export(out, "ledger-open-finished")
        self.release.start("statement", out, "--month", "2099-03", "--out", self.samples / "statements").finish()
        self.release.start("pki", "revoke", "gone", "--pki", self.work / "pki/planner").finish()
        shutil.copy(self.work / "pki/planner/revoked.json", self.samples)

    def dispatch(self):
        folder = self.work / "open/fleets/acme"
        self.release.start_python(bookings.__file__, folder, self.samples / "answers.json").finish()
        self.keep(folder, "dispatched")

    def surface(self):
        self.release.start_python(surface.__file__, self.work / "surface.json").finish()
        write_outputs(self.release, self.work / "city", self.work / "pki", self.work / "outputs")
        described = json.loads((self.work / "surface.json").read_text())
        described["outputs"] = describe_outputs(self.work / "outputs")
        (self.samples / "surface.json").write_text(readable(described) + "\n")


def readable(value, indent=""):
    """JSON with a line for each list, and for each dict that is short."""
    text = json.dumps(value)
    if not isinstance(value, dict) or len(text) < 90:
        return text
    lines = [f"{indent} {json.dumps(key)}: {readable(part, indent + ' ')}" for key, part in value.items()]
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"


def freeze(python, samples):
    samples.mkdir()
    write_city(samples / "city")
    with TemporaryDirectory() as work, Release(Path(work, "city"), python) as release:
        shutil.copytree(samples / "city", Path(work, "city"))
        freezer = Freezer(release, Path(work), samples)
        for step in (freezer.plans, freezer.exchanges, freezer.checkpoints, freezer.ledgers, freezer.surface):
            step()


def freeze_feature(python, samples, write):
    samples.mkdir()
    write(samples / "city")
    with TemporaryDirectory() as work, Release(Path(work, "city"), python) as release:
        shutil.copytree(samples / "city", Path(work, "city"))
        freezer = Freezer(release, Path(work), samples)
        if write is write_calendar:
            freezer.exchanges(["open"], without=["disclosed", "window-*"], in_step=False, windows=True)
            freezer.dated_ledger()
        else:
            release.start("plan", "scenario.toml", "--out", Path(work, "open")).finish()
            freezer.keep(Path(work, "open"), "plan-open")
            freezer.exchanges(["open"], without=["disclosed"], in_step=False)
        if write is write_roads:
            freezer.dispatch()
        shutil.rmtree(Path(work, "city"))
        write_city(Path(work, "city"))
        freezer.surface()


if __name__ == "__main__":
    features = {"--deal": write_deal, "--roads": write_roads, "--calendar": write_calendar}
    if len(sys.argv) not in (3, 4) or not set(sys.argv[3:]) <= features.keys():
        sys.exit(__doc__)
    paths = [Path(word).absolute() for word in sys.argv[1:3]]
    freeze_feature(*paths, features[sys.argv[3]]) if sys.argv[3:] else freeze(*paths)

"""Running commands side by side: today's code in threads, and a release in processes."""

import io
import os
import runpy
import subprocess
import sys
import tempfile
import time
import traceback
from contextlib import ExitStack, chdir, redirect_stderr, redirect_stdout
from pathlib import Path
from unittest.mock import patch

from fleetshift import InputError
from fleetshift.cli import app
from tests.helpers.federation import PATIENCE, in_thread

PACKAGES = ("fleetshift", "coordinator", "org_agent", "protos", "roadnet")
LAUNCH = f"""
import runpy, sys
for name in {PACKAGES}:
    print("Imported from", *__import__(name).__path__, file=sys.stderr)
runpy.run_module(sys.argv.pop(1), run_name="__main__", alter_sys=True)
"""


class Job:
    """`code()` is None while the command runs."""

    def __init__(self, code, output, kill=None):
        self.code, self.output, self.kill = code, output, kill

    def finish(self, code=0):
        wait_for(lambda: self.code() is not None)
        assert self.code() == code, self.output()
        return self.output()


def wait_for(find, jobs=()):
    """The first true value of `find()`. Fails as soon as one of the jobs does."""
    latest = time.monotonic() + 2 * PATIENCE
    while not (found := find()):
        for job in jobs:
            assert not job.code(), job.output()
        assert time.monotonic() < latest, [job.output() for job in jobs]
        time.sleep(0.002)
    return found


class Today(ExitStack):
    """Threads share the imports and the compiled kernels, which a process would have to load each time."""

    def __init__(self, folder):
        super().__init__()
        self._folder, self._printed = folder, io.StringIO()

    def __enter__(self):
        self.enter_context(chdir(self._folder))
        self.enter_context(redirect_stdout(self._printed))
        self.enter_context(redirect_stderr(self._printed))
        self.enter_context(patch("signal.signal"))  # Only the main thread may set handlers.
        # typer sets this variable and deletes it again, which threads would do twice.
        self.enter_context(patch.dict(os.environ, PYDANTIC_DISABLE_PLUGINS="1"))
        return self

    def start(self, *words):
        return self._job(lambda: app([*map(str, words)], standalone_mode=False))

    def start_module(self, module, *words):
        self.enter_context(patch.object(sys, "argv", [module, *map(str, words)]))
        return self._job(lambda: runpy.run_module(module, run_name="__main__"))

    def _job(self, command):
        first, future = self._printed.tell(), in_thread(command)

        def code():
            if future.done():
                error = future.exception()
                return 0 if error is None else 2 if isinstance(error, InputError) else getattr(error, "code", 1)

        def output():
            error = future.exception() if future.done() else None
            return self._printed.getvalue()[first:] + ("".join(traceback.format_exception(error)) if error else "")

        return Job(code, output)


class Release(ExitStack):
    """What `python` imports with these variables set. Processes that are still running are killed at the end."""

    def __init__(self, folder, python, **variables):
        super().__init__()
        self._folder, self._python = folder, python
        self._scratch = Path(self.enter_context(tempfile.TemporaryDirectory()))
        # A store of its own, or one side could take the other's baseline.
        own = {"FLEETSHIFT_CACHE": str(self._scratch), "OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": ""}
        self._environment = os.environ | own | variables

    def start(self, *words):
        return self.start_module("fleetshift", *words)

    def start_module(self, module, *words):
        return self.start_python("-c", LAUNCH, module, *words)

    def start_python(self, *words):
        with tempfile.NamedTemporaryFile(dir=self._scratch, delete=False) as log:
            command = [self._python, "-P", "-u", *map(str, words)]
            process = subprocess.Popen(command, cwd=self._folder, env=self._environment, stdout=log, stderr=log)

        def kill():
            process.kill()
            process.wait()

        self.callback(kill)
        return Job(process.poll, lambda: Path(log.name).read_text(encoding="utf-8"), kill)

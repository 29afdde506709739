import subprocess
import sys
from pathlib import Path


def test_three_troubled_days_across_summer_time_agree_to_the_cent(tmp_path):
    script = Path(__file__).parents[2] / "scripts/rehearsal.py"
    run = subprocess.run(
        [sys.executable, script, "--days", "3", "--keep", tmp_path / "run"], capture_output=True, text=True
    )
    assert run.returncode == 0 and run.stdout.startswith("6 windows"), run.stdout + run.stderr
    assert all(kind in run.stdout for kind in ("kill", "outage", "late report", "renewal", "join", "leave"))

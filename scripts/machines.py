"""Test hosts that stand for whole machines: each has its own processes, home and /tmp, and answers SSH.

They work in a folder that holds `shared`, which all of them see as /mnt.
"""

import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

from hosts import Host, Process, require, wait_until

from fleetshift.runtimes.ray_process import QUIET_SETTINGS

USER, USER_ID = "planner", 4242
HOME, SHARED = Path("/home", USER), Path("/mnt")
KEY = "~/.ssh/test-key"
SSHD = "/usr/sbin/sshd"

# /tmp is covered last, since the working folder may lie in it.
_BOOT = f"""
hostname $0
for file in passwd group hosts nsswitch.conf; do mount --bind etc/$file /etc/$file; done
for folder in /dev/shm /var/log; do mount -t tmpfs tmpfs $folder; done
mount -t tmpfs -o mode=755 tmpfs /run
mkdir /run/sshd && cp etc/sshd_config etc/host-key /run
mount --bind shared {SHARED}
mount --no-canonicalize --bind $0/home /home
mount --no-canonicalize --bind $0/tmp /tmp
exec {SSHD} -D -e -f /run/sshd_config
"""


@dataclass(frozen=True)
class Machine:
    host: Host
    first_process: int

    @property
    def home(self) -> Path:
        """As the script sees it."""
        return Path(self.host.name, "home", USER)

    def start(self, command: str, folder: Path = SHARED) -> Process:
        """In the user's interactive shell, as Ray runs its own commands, and with none of the caller's variables."""
        enter = ["nsenter", f"--target={self.first_process}", "--net", "--mount", "--pid", "--uts"]
        enter += [f"--setuid={USER_ID}", f"--setgid={USER_ID}"]
        values = QUIET_SETTINGS | {"HOME": HOME, "USER": USER, "PATH": "/usr/bin:/bin", "LANG": "C.UTF-8"}
        env = ["env", "-i", f"--chdir={folder}", *(f"{name}={value}" for name, value in values.items())]
        return Process(self.host.name, [*enter, *env, "setsid", "--wait", "bash", "+m", "-ic", command])

    def run(self, command: str, folder: Path = SHARED) -> str:
        return self.start(command, folder).finish()


def make_machines(numbers: dict[str, int]) -> list[Machine]:
    hosts = [Host.make(name, number) for name, number in numbers.items()]
    files = {
        "passwd": f"root:*:0:0::/root:/bin/sh\nsshd:*:1:1::/run/sshd:/bin/false\n"
        f"{USER}:*:{USER_ID}:{USER_ID}::{HOME}:/bin/bash\n",
        "group": f"root:*:0:\ntty:*:5:\n{USER}:*:{USER_ID}:\n",
        "hosts": "127.0.0.1 localhost\n" + "".join(f"{host.address} {host.name}\n" for host in hosts),
        "nsswitch.conf": "passwd: files\ngroup: files\nhosts: files\n",  # No name server is asked.
        "sshd_config": "HostKey /run/host-key\nPasswordAuthentication no\n",
    }
    Path("etc").mkdir()
    for name, text in files.items():
        Path("etc", name).write_text(text)
    for key in ("host-key", "user-key"):
        subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", f"etc/{key}"], check=True)
    return [_boot(host) for host in hosts]


def hand_over(folder: Path) -> None:
    """To the machines' user."""
    subprocess.run(["chown", "-R", f"{USER_ID}:{USER_ID}", folder], check=True)


def _boot(host: Host) -> Machine:
    home, tmp = Path(host.name, "home", USER), Path(host.name, "tmp")
    shutil.copytree("/etc/skel", home)
    (home / ".ssh").mkdir(mode=0o700)
    shutil.copy("etc/user-key.pub", home / ".ssh/authorized_keys")
    hand_over(home)
    tmp.mkdir()
    tmp.chmod(0o1777)
    boot = host.start("unshare", "--mount", "--uts", "--pid", "--fork", "--mount-proc", "sh", "-ec", _BOOT, host.name)

    def listeners() -> list[int]:
        if not boot.running:
            require(False, f"{host.name} did not boot: {boot.finish()}")
        return [pid for pid, title in host.processes().items() if title.startswith("sshd") and "[listener]" in title]

    wait_until(lambda: bool(listeners()), f"{host.name} answers SSH", seconds=30)
    return Machine(host, listeners()[0])

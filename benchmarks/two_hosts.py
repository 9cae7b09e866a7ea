"""Run a command on two hosts that are network namespaces of this machine, joined only by TCP.

    python benchmarks/two_hosts.py [-n RANKS] -- pmsossm fit run.toml -o fit.h5

It needs MPICH, iproute2, util-linux, and root or user namespaces; without them it exits with 77. The last
line of standard error gives the bytes that crossed the link. The namespaces have no names and no way out,
and they end with the command, however it ends.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

UNAVAILABLE = 77
FIRST, SECOND = "10.77.0.1", "10.77.0.2"
# Stands in for ssh: options, a host's name, and a command for that host's shell.
REMOTE_SHELL = """#!/bin/sh
while [ "${{1#-}}" != "$1" ]; do shift; done
host=$1; shift
[ "$host" = first ] && exec sh -c "$*"
exec nsenter --target {second} --net --uts sh -c "$*"
"""
OVER_TCP = {"UCX_TLS": "tcp,self", "UCX_NET_DEVICES": "eth0", "FI_PROVIDER": "tcp", "FI_TCP_IFACE": "eth0"}


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("-n", "--ranks", type=int, default=2, help="dealt to the hosts in turn (2)")
    parser.add_argument("--inside", action="store_true", help=argparse.SUPPRESS)
    parser.add_argument("command", nargs=argparse.REMAINDER)
    arguments = parser.parse_args()
    command = arguments.command[1:] if arguments.command[:1] == ["--"] else arguments.command
    if not command:
        parser.error("give a command")
    os.environ["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin"])
    # As the first process of new namespaces, so that the machine's own network is never touched.
    unshare = ["unshare", "--net", "--uts", "--pid", "--mount-proc", "--kill-child"]
    unshare += ["--map-root-user"] if os.geteuid() else []
    try:
        if not (arguments.inside and os.getpid() == 1):
            if "HYDRA" not in _run("mpiexec", "--version"):
                raise OSError("mpiexec is not MPICH's")
            _run(*unshare, "true")
            os.execvp("unshare", [*unshare, sys.executable, __file__, "--inside", *sys.argv[1:]])
        second = _make_hosts()
    except (OSError, subprocess.CalledProcessError) as error:
        print(f"cannot make two hosts: {getattr(error, 'stderr', None) or error}".strip(), file=sys.stderr)
        return UNAVAILABLE
    return _launch(command, arguments.ranks, second)


def _make_hosts() -> int:
    """This process becomes the first host. Returns a process on the second."""
    second = subprocess.Popen(["unshare", "--net", "--uts", "sleep", "infinity"]).pid
    _wait_until(lambda: Path(f"/proc/{second}/comm").read_text() == "sleep\n")
    _run("ip", "link", "add", "eth0", "type", "veth", "peer", "name", "eth0", "netns", str(second))
    hosts = (("first", FIRST, []), ("second", SECOND, ["nsenter", "--target", str(second), "--net", "--uts"]))
    for name, address, enter in hosts:
        _run(*enter, "hostname", name)
        _run(*enter, "ip", "address", "add", f"{address}/24", "dev", "eth0")
        for link in ("lo", "eth0"):
            _run(*enter, "ip", "link", "set", link, "up")
    for _, _, enter in hosts:
        _wait_until(lambda enter=enter: "state UP" in _run(*enter, "ip", "link", "show", "eth0"))
    # UCX reads the devices from /sys, and the launcher looks up the hosts' names.
    _run("mount", "-t", "sysfs", "sysfs", "/sys")
    with tempfile.NamedTemporaryFile("w") as names:
        print(f"127.0.0.1 localhost\n{FIRST} first\n{SECOND} second", file=names, flush=True)
        _run("mount", "--bind", names.name, "/etc/hosts")
    return second


def _launch(command: list[str], ranks: int, second: int) -> int:
    with tempfile.TemporaryDirectory() as folder:
        shell = Path(folder, "remote-shell")
        shell.write_text(REMOTE_SHELL.format(second=second))
        shell.chmod(0o755)
        mpiexec = ["mpiexec", "-launcher", "ssh", "-launcher-exec", str(shell), "-localhost", FIRST]
        mpiexec += ["-hosts", "first,second", "-n", str(ranks)]
        status = subprocess.run([*mpiexec, *command], env=os.environ | OVER_TCP).returncode
    counts = json.loads(_run("ip", "-json", "-statistics", "link", "show", "eth0"))[0]["stats64"]
    print(f"{counts['rx']['bytes'] + counts['tx']['bytes']} bytes crossed the link", file=sys.stderr)
    return status


def _run(*command: str) -> str:
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def _wait_until(condition: Callable[[], bool]) -> None:
    deadline = time.monotonic() + 10
    while not condition():
        if time.monotonic() > deadline:
            raise OSError("the link did not come up")
        time.sleep(0.02)


if __name__ == "__main__":
    sys.exit(main())

"""Hosts for real daemons: namespaces of this machine that can reach nothing outside it."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from pathlib import Path

import psutil
import pytest
from helpers import TINY

PACKAGES = {
    "unshare": "util-linux",
    "nsenter": "util-linux",
    "mount": "mount",
    "hostname": "hostname",
    "ip": "iproute2",
    "munged": "munge",
    "slurmctld": "slurmctld",
    "slurmd": "slurmd",
    "sbatch": "slurm-client",
}
# A host's first process. It reaps orphans, and it ends with its input, so also if pytest is killed.
# The kernel then kills the host's other processes, and removes its interfaces and mounts.
INIT = "import signal as s; s.signal(s.SIGCHLD, s.SIG_IGN); print(flush=True); open(0).read()"


def require(*programs, extra=None):
    """Fail, and say what to install, unless these programs and the launcher `extra` are there."""
    if missing := dict.fromkeys(PACKAGES[each] for each in programs if not shutil.which(each)):
        pytest.fail(f"Programs are missing. Run: apt install {' '.join(missing)}", pytrace=False)
    if extra and not (find_spec(extra) and find_spec(f"hydra_plugins.hydra_{extra}_launcher")):
        pytest.fail(f"A launcher is missing. Run: pip install '.[{extra}]'", pytrace=False)


class Host:
    """Namespaces with a name, processes and a network of their own. Files are shared."""

    def __init__(self, init, folder):
        self.folder, self._init, self._started = folder, init, []
        (self._first,) = psutil.Process(init.pid).children()
        self.pid = self._first.pid
        self.environment = {"OMP_NUM_THREADS": "1", "TMPDIR": str(folder)}

    def start(self, *command, cwd=None):
        """Start a command. The process has the file of its output as `log`."""
        foreign = ("SLURM", "SBATCH", "SQUEUE", "SINFO", "RAY_", "GLOO_", "OMP_NUM_THREADS")
        inherited = {k: v for k, v in os.environ.items() if not k.startswith(foreign)}
        enter = ("nsenter", f"--target={self.pid}", "--net", "--pid", "--mount", "--uts")
        log = self.folder / f"{len(self._started)}_{Path(command[0]).name}.log"
        with log.open("w") as output:
            process = subprocess.Popen(
                [*enter, f"--wd={cwd or self.folder}", *map(str, command)],
                env=inherited | self.environment,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
            )
        process.log = log
        self._started.append(process)
        return process

    def finish(self, process, status=0, seconds=400):
        """Wait for a process to end with this status, and return its output."""
        try:
            process.wait(seconds)
        except subprocess.TimeoutExpired:
            pytest.fail(f"No end after {seconds} s:\n{process.log.read_text()}")
        assert status in (None, process.returncode), process.log.read_text()
        return process.log.read_text()

    def run(self, *command, cwd=None, status=0, seconds=400):
        return self.finish(self.start(*command, cwd=cwd), status, seconds)

    def wait_until(self, condition, *processes, seconds=300):
        """Wait for `condition()`, during which these processes must stay alive."""
        deadline = time.monotonic() + seconds
        while not condition():
            alive = all(each.poll() is None for each in processes) and time.monotonic() < deadline
            assert alive, "\n".join(each.log.read_text() for each in processes)
            time.sleep(0.3)

    def kill(self):
        """Kill every process of this host at once."""
        self._init.stdin.close()
        for process in *self._started, self._init:
            process.wait(60)
        assert not self._first.is_running()


@contextmanager
def running_host(name, known):
    namespaces = ("--net", "--pid", "--uts", "--mount-proc", "--fork", "--kill-child")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with (
        tempfile.TemporaryDirectory() as folder,  # pytest's are too long for the path of a socket
        subprocess.Popen(["unshare", *namespaces, sys.executable, "-c", INIT], **pipes) as init,
    ):
        if not init.stdout.readline():
            cause = init.stderr.read().decode()
            pytest.fail(f"{cause}A container needs CAP_SYS_ADMIN and CAP_NET_ADMIN.", pytrace=False)
        host = Host(init, Path(folder))
        try:
            # As on Debian, a host's own name stands for loopback, unless `known` says otherwise.
            names = {"localhost": "127.0.0.1", name: "127.0.1.1", **known}
            Path(folder, "hosts").write_text("".join(f"{at} {n}\n" for n, at in names.items()))
            host.run("mount", "--no-mtab", "--bind", Path(folder, "hosts"), "/etc/hosts")
            host.run("hostname", name)
            host.run("ip", "link", "set", "lo", "up")
            # With 127.0.0.1 as its only address, glibc takes a host to have no IPv4.
            host.run("ip", "address", "add", "127.0.1.1/8", "dev", "lo")
            yield host
        finally:
            host.kill()


@pytest.fixture
def new_host():
    """Makes hosts, which end with the test. `known` gives the addresses of hosts by name."""
    if sys.platform != "linux" or os.geteuid() != 0:
        pytest.fail("These tests make namespaces, so run them as root on Linux.", pytrace=False)
    with ExitStack() as stack:

        def make(name, *programs, extra=None, known=None):
            require("unshare", "nsenter", "mount", "hostname", "ip", *programs, extra=extra)
            return stack.enter_context(running_host(name, known or {}))

        yield make


@pytest.fixture
def witnessed(cli, tmp_path):
    """The overrides of a tiny run that reports to the working directory, through `witness.py`."""
    shutil.copy(Path(__file__).with_name("witness.py"), tmp_path)
    yield (*TINY, "dt=1", "output.diagnostics_every=1", "+callbacks._target_=witness.report")
    sys.modules.pop("witness", None)

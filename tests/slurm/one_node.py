"""A private SLURM cluster of one node, on the loopback address."""

import os
import pwd
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil
import pytest

PROGRAMS = ("munged", "slurmctld", "slurmd", "sbatch", "scancel", "scontrol", "sinfo", "squeue")
#: The examples use the first `smhdenoise` and `python3` that they find. Daemons are in sbin.
PATH = os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path(), "/usr/sbin"])
#: Only a hang takes this long.
PATIENCE_SECONDS = 180

#: The node claims the most cores that an example asks for, and the memory for the main job of
#: slurm-dask.py and two of its workers. Nothing is enforced, so no cgroup is touched.
CONFIG = """
ClusterName=test
SlurmctldHost={host}({address})
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthInfo=socket={home}/munge.socket
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/spool
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
SlurmdLogFile={home}/slurmstepd.log
MailProg=/bin/true
MpiDefault=none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0,sched_interval=1,sched_min_interval=0
SlurmdParameters=config_overrides
MessageTimeout=60
MinJobAge=0
MaxArraySize=4
GresTypes=gpu
NodeName=node NodeHostname={host} NodeAddr={address} CPUs=32 RealMemory=50000 Gres=gpu:3
PartitionName=all Nodes=node Default=YES State=UP
"""


def obstacle():
    """Why this machine cannot have the cluster, if it cannot."""
    if missing := [name for name in PROGRAMS if not shutil.which(name, path=PATH)]:
        return f"needs SLURM and MUNGE: {', '.join(missing)} not found"
    try:
        if own_address().startswith("127."):
            return None
    except OSError:
        pass
    return "SLURM listens where the host's name points, and that is not a loopback address"


def own_address():
    return socket.gethostbyname(socket.gethostname())


@contextmanager
def running():
    """A cluster that takes jobs. Neither they nor the daemons outlive the block."""
    with ExitStack() as stack:
        # Not pytest's folder: munged wants a short path that everyone may pass through.
        home = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm-"))).resolve()
        home.chmod(0o711)
        cluster = Cluster(home)
        stack.callback(cluster.stop)
        cluster.start()
        stack.callback(cluster.clear)
        yield cluster


class Cluster:
    def __init__(self, home):
        self.home, self.address, self.daemons = home, own_address(), {}
        self.older = set(psutil.process_iter())
        # The caller's own job, cluster and Dask settings stay out.
        foreign = ("SLURM", "SBATCH_", "SCANCEL_", "SINFO_", "SQUEUE_", "DASK_")
        self.environment = {
            name: value for name, value in os.environ.items() if not name.startswith(foreign)
        } | {
            "PATH": PATH,
            "SLURM_CONF": str(home / "slurm.conf"),
            "DASK_CONFIG": str(home / "dask"),
            "DASK_TEMPORARY_DIRECTORY": str(home),
        }

    def start(self):
        self._configure()
        files = {"socket": "socket", "key-file": "key", "pid-file": "pid", "seed-file": "seed"}
        flags = [f"--{flag}={self.home}/munge.{suffix}" for flag, suffix in files.items()]
        self._spawn("munged", "--foreground", f"--origin={self.address}", *flags)
        self.wait_for((self.home / "munge.pid").exists, "munged to start")
        self._spawn("slurmctld", "-D")
        self.wait_for(lambda: self.listening([self.daemons["slurmctld"]]), "slurmctld to listen")
        self._spawn("slurmd", "-D", "-N", "node")
        self.wait_for(lambda: self.run("sinfo", "-h", "-o%t") == "idle", "the node to join")

    def stop(self):
        for process in (*self.processes(), *self.daemons.values()):
            with suppress(psutil.NoSuchProcess):
                process.kill()
        for daemon in self.daemons.values():
            daemon.wait()

    def run(self, *command, cwd=None, **variables):
        """The output of a command that must succeed."""
        result = subprocess.run(
            list(map(str, command)),
            cwd=cwd or self.home,
            env=self.environment | variables,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=PATIENCE_SECONDS,
        )
        assert result.returncode == 0, f"{command}: {result.stderr}\n{self._logs()}"
        return result.stdout.strip()

    def submit(self, *arguments, cwd, **variables):
        return self.run("sbatch", "--parsable", *arguments, cwd=cwd, **variables)

    def queue(self):
        """The state of each job that has not ended."""
        return dict(map(str.split, self.run("squeue", "-h", "-o%i %T").splitlines()))

    def finish(self, job, state="COMPLETED"):
        """Waits for a job to end in the given state, and returns its log."""
        self.wait_for(lambda: job not in self.queue(), f"job {job} to end")
        record = self.run("scontrol", "show", "job", job)
        log = Path(re.search("StdOut=(.*)", record)[1])
        text = log.read_text() if log.exists() else ""
        assert f"JobState={state} " in record, f"{record}\n{text}"
        return text

    def clear(self):
        self.run("scancel", "--partition=all")
        self.wait_for(lambda: not self.queue(), "the cancelled jobs to end")

    def processes(self):
        """The daemons and all that they started, although jobs leave their process tree."""
        return list(filter(self._owns, set(psutil.process_iter()) - self.older))

    def listening(self, processes):
        """The address and port of each TCP socket on which the processes listen."""
        found = set()
        for process in processes:
            with suppress(psutil.NoSuchProcess):
                sockets = process.net_connections("tcp")
                found |= {each.laddr for each in sockets if each.status == psutil.CONN_LISTEN}
        return found

    def wait_for(self, condition, what):
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not condition():
            dead = [name for name, daemon in self.daemons.items() if daemon.poll() is not None]
            if dead or time.monotonic() > deadline:
                pytest.fail(f"Gave up waiting for {what}. Dead daemons: {dead}\n{self._logs()}")
            time.sleep(0.2)

    def _owns(self, process):
        with suppress(psutil.Error):
            if process.name() == "slurmstepd":  # it overwrites its environment
                return any(Path(file.path).parent == self.home for file in process.open_files())
            return process.environ().get("SLURM_CONF") == self.environment["SLURM_CONF"]
        return False

    def _configure(self):
        with socket.socket() as first, socket.socket() as second:
            first.bind((self.address, 0))
            second.bind((self.address, 0))
            ports = [first.getsockname()[1], second.getsockname()[1]]
        host, user = socket.gethostname().split(".")[0], pwd.getpwuid(os.getuid()).pw_name
        (self.home / "slurm.conf").write_text(
            CONFIG.format(home=self.home, host=host, address=self.address, ports=ports, user=user)
        )
        (self.home / "gres.conf").write_text(f"Name=gpu File={self.home}/gpu[0-2]\n")
        for index in range(3):
            (self.home / f"gpu{index}").touch()
        for name in "state", "spool":
            (self.home / name).mkdir()
        (self.home / "munge.key").touch(0o600)
        (self.home / "munge.key").write_bytes(os.urandom(128))

    def _spawn(self, name, *arguments):
        with (self.home / f"{name}.log").open("w") as log:
            self.daemons[name] = psutil.Popen(
                ["setpriv", "--pdeathsig=KILL", name, *arguments],  # in case pytest is killed
                cwd=self.home,
                env=self.environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )

    def _logs(self):
        logs = sorted(self.home.glob("*.log"))
        return "\n".join(f"{log.name}:\n{log.read_text()[-2000:]}" for log in logs)

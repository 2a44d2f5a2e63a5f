"""A real SLURM on 127.0.0.1, without systemd or cgroups, that lives in a temporary folder."""

import getpass
import os
import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

SEARCH = os.environ.get("PATH", "") + os.pathsep + "/usr/sbin"
# The node claims more processors than it has, so that a driver and several workers fit.
CONFIGURATION = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
SlurmUser={user}
SlurmdUser={user}
AuthType=auth/munge
AuthInfo=socket={folder}/munge.sock
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=2
SlurmdParameters=config_overrides
ReturnToService=2
KillWait=3
NodeName={host} NodeAddr=127.0.0.1 CPUs=8 RealMemory=20000 State=UNKNOWN
PartitionName=debug Nodes=ALL Default=YES MaxTime=INFINITE State=UP
PartitionName=short Nodes=ALL MaxTime=5 State=UP
"""


def absent():
    """The first program that is needed and not installed."""
    for name in ("munged", "slurmctld", "slurmd", "sbatch"):
        if not shutil.which(name, path=SEARCH):
            return name
    return None


def wait_for(condition, what, seconds=300):
    """The first true value of `condition`."""
    end = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < end, f"waited {seconds} s for {what}"
        time.sleep(0.2)
    return value


@contextmanager
def running():
    """Yields the path of slurm.conf."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm-", ignore_cleanup_errors=True)))
        for name in ("state", "spool"):
            (folder / name).mkdir()
        (folder / "munge.key").touch(mode=0o600)
        (folder / "munge.key").write_bytes(os.urandom(1024))
        # Two free ports, which the system chooses.
        with socket.create_server(("127.0.0.1", 0)) as first, socket.create_server(("127.0.0.1", 0)) as second:
            ports = [server.getsockname()[1] for server in (first, second)]
        values = {"host": socket.gethostname().split(".")[0], "user": getpass.getuser(), "ports": ports}
        (folder / "slurm.conf").write_text(CONFIGURATION.format(folder=folder, **values))
        environment = os.environ | {"SLURM_CONF": str(folder / "slurm.conf"), "PATH": SEARCH}
        log = stack.enter_context((folder / "daemons.log").open("w"))

        def start(*command):
            daemon = stack.enter_context(subprocess.Popen(command, env=environment, stdout=log, stderr=log, cwd=folder))
            stack.callback(daemon.terminate)

        def ask(*command):
            return subprocess.run(command, env=environment, capture_output=True, text=True).stdout

        files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
        start("munged", "--foreground", "--force", f"--socket={folder}/munge.sock", *files)
        try:
            wait_for((folder / "munge.sock").exists, "munged", 30)
            start("slurmctld", "-D")
            start("slurmd", "-D")
            wait_for(lambda: "idle" in ask("sinfo", "--noheader", "--format=%T").split(), "SLURM's node", 60)
        except AssertionError as error:
            raise AssertionError(f"{error}:\n{(folder / 'daemons.log').read_text()[-2000:]}") from None
        try:
            yield folder / "slurm.conf"
        finally:
            ask("scancel", f"--user={os.getuid()}")
            wait_for(lambda: not ask("squeue", "--noheader"), "the last jobs to end", 60)

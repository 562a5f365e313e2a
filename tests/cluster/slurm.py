"""A private Slurm of two nodes on the loopback address, without systemd or control groups."""

import getpass
import os
import pty
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from mpi.conftest import ENVIRONMENT

TEMPLATE = Path(__file__).parents[2] / "scripts" / "slurm.sbatch"
# Far more than anything here takes, even on busy cores.
PATIENCE_SECONDS = 240
CONFIGURATION = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmUser={user}
SlurmdUser={user}
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
MessageTimeout=60
# cred_expire is also the wait before a requeued job starts again.
AuthInfo=socket={home}/munge.sock,cred_expire=15
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/%n
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/%n.pid
ProctrackType=proctrack/linuxproc
TaskPlugin={task_plugin}
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SlurmdParameters=config_overrides
SchedulerParameters=sched_interval=1,batch_sched_delay=0
MinJobAge=3600
# No MPI starts unless srun names its plugin.
MpiDefault=none
# PMIx needs a folder of its own for each node.
TmpFS={home}/%n
ReturnToService=2
NodeName=n1 NodeHostname={host} NodeAddr=127.0.0.1 Port={ports[1]} CPUs={cores} RealMemory=70000
NodeName=n2 NodeHostname={host} NodeAddr=127.0.0.1 Port={ports[2]} CPUs={cores} RealMemory=70000
PartitionName=main Nodes=n1,n2 Default=YES MaxTime=INFINITE State=UP
"""
# The two nodes share a host name, which would confuse Open MPI's shared memory.
NETWORK = {"OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "self,tcp", "OMPI_MCA_btl_tcp_if_include": "lo"}


class Slurm:
    def __init__(self, home):
        self.home = home
        # Nothing of a real Slurm around these tests may reach the private one's commands.
        outer = {
            k: v for k, v in os.environ.items() if not k.startswith(("SLURM", "SBATCH", "SQUEUE", "SCANCEL"))
        }
        self.environment = outer | ENVIRONMENT | NETWORK | {"SLURM_CONF": str(home / "slurm.conf")}

    def __call__(self, *command, env=None, cwd=None):
        """The output of a command that must succeed."""
        done = subprocess.run(
            list(map(str, command)),
            env=self.environment | (env or {}),
            cwd=cwd,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=PATIENCE_SECONDS,
        )
        assert done.returncode == 0, done.stderr + self.logs()
        return done.stdout.strip()

    def at_terminal(self, *command, cwd):
        """What a command shows on a terminal of its own."""
        ours, theirs = pty.openpty()
        streams, shown = dict.fromkeys(["stdin", "stdout", "stderr"], theirs), b""
        controlled = ["setsid", "--ctty", *command]  # salloc needs a controlling terminal
        with subprocess.Popen(controlled, env=self.environment, cwd=cwd, **streams) as process:
            os.close(theirs)
            try:
                with suppress(OSError):  # how Linux says that the other end has closed
                    while part := os.read(ours, 4096):
                        shown += part
            finally:
                os.close(ours)
                process.kill()
        return shown.decode(errors="replace")

    def logs(self):
        return "".join(f"\n== {log.name}\n{log.read_text()[-1500:]}" for log in self.home.glob("*.log"))

    def until(self, happened, what):
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not (value := happened()):
            assert time.monotonic() < deadline, f"waited in vain for {what}{self.logs()}"
            time.sleep(0.25)
        return value

    def ended(self, job):
        """Wait for a job, or for all tasks of an array. Returns the exit status and the restarts of each."""

        def states():
            listing = self(
                "squeue", "-h", "-t", "all", "-j", job, "-O", "State,ArrayTaskID,exit_code,RestartCnt"
            )
            rows = [line.split() for line in listing.splitlines()]
            return all(row[0] in ("COMPLETED", "FAILED", "CANCELLED", "TIMEOUT") for row in rows) and rows

        rows = sorted(self.until(states, f"job {job}"), key=lambda row: row[1])
        return [(os.waitstatus_to_exitcode(int(row[2])), int(row[3])) for row in rows]

    @contextmanager
    def daemon(self, name, *command):
        """It ends with the block, or with this process if that is killed."""
        with (self.home / f"{name}.log").open("w") as log:
            streams = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
            guarded = ["setpriv", "--pdeathsig", "TERM", *map(str, command)]
            # In a session of its own, it outlives a Ctrl-C long enough to end the jobs.
            process = subprocess.Popen(guarded, env=self.environment, start_new_session=True, **streams)
        try:
            yield
        finally:
            process.terminate()
            try:
                process.wait(30)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()

    def cancel_all(self):
        self("scancel", "--me")
        self.until(lambda: not self("squeue", "-h"), "the jobs to end")


def _free_ports(count):
    with ExitStack() as stack:
        return [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(count)
        ]


@contextmanager
def private_slurm(task_plugin="task/none", cores=32):
    with ExitStack() as stack:
        # A socket's path must be short.
        home = Path(
            stack.enter_context(
                tempfile.TemporaryDirectory(prefix="slurm-", dir="/tmp", ignore_cleanup_errors=True)
            )
        )
        for name in ("state", "n1", "n2"):
            (home / name).mkdir()
        host = socket.gethostname().partition(".")[0]
        site = {"home": home, "host": host, "user": getpass.getuser(), "ports": _free_ports(3)}
        (home / "slurm.conf").write_text(CONFIGURATION.format(**site, task_plugin=task_plugin, cores=cores))
        slurm = Slurm(home)
        slurm("mungekey", "--create", "--keyfile", home / "munge.key")
        files = {"key-file": "key", "socket": "sock", "pid-file": "pid", "seed-file": "seed"}
        options = [f"--{option}={home}/munge.{ending}" for option, ending in files.items()]
        stack.enter_context(slurm.daemon("munged", "munged", "--foreground", "--force", *options))
        slurm.until((home / "munge.sock").exists, "munged")
        stack.enter_context(slurm.daemon("slurmctld", "slurmctld", "-D"))
        for node in ("n1", "n2"):
            stack.enter_context(slurm.daemon(node, "slurmd", "-D", "-N", node))
        slurm.until(lambda: slurm("sinfo", "-h", "-t", "idle", "-o", "%D") == "2", "both nodes")
        stack.callback(slurm.cancel_all)
        yield slurm

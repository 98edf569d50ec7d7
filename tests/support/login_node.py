"""A real one-node Slurm and a real sshd, in a network of their own that leads nowhere."""

import contextlib
import os
import socket
import subprocess
import sys
import time

import psutil
import pytest

from support import DISTMC, hear_ctrl_c, require_program, wait_until
from support.cluster import QUIET

ADDRESS = "10.0.0.1"
NODE_CORES = 8
"""What Slurm is told. The tests' samples sleep, so the machine need not have as many."""

_SLURM_CONF = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
ReturnToService=2
KillWait=2
NodeName=node NodeHostname={host} NodeAddr=127.0.0.1 CPUs={cores} RealMemory=64000
PartitionName=main Nodes=node Default=YES State=UP
"""

_SSHD_CONFIG = """
ListenAddress 127.0.0.1:22
HostKey {folder}/host_key
AuthorizedKeysFile {folder}/user_key.pub
PidFile none
PasswordAuthentication no
StrictModes no
UsePAM no
"""

# No login script of this machine's runs, and none of its files changes.
_PRIVATE_SSHD = """
mount -t tmpfs none /run && mkdir /run/sshd && mount --bind "$1/passwd" /etc/passwd &&
exec "$2" -D -e -f "$1/sshd_config"
"""

_GREET = """
import socket, ssl, sys
with socket.create_connection(tuple(sys.argv[1:]), timeout=30) as server:
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).wrap_socket(server, server_hostname="any")
    except OSError as error:
        print(error)
"""


class LoginNode:
    """Its commands run inside the network. Its daemons, and all that they start, end with it."""

    def __init__(self, folder):
        self.folder = folder
        self.environment = {
            **{name: value for name, value in os.environ.items() if "SLURM" not in name},
            **QUIET,
            "SLURM_CONF": str(folder / "slurm.conf"),
            "HOME": str(folder),
            "SSH_AUTH_SOCK": "",
        }
        self._processes = []

    def __enter__(self):
        for program in ("unshare", "nsenter", "ip"):
            require_program(program)
        if subprocess.run(["unshare", "--net", "--pid", "--fork", "true"], check=False).returncode:
            stop = pytest.fail if os.environ.get("DISTMC_REQUIRE_PROGRAMS") else pytest.skip
            stop("making namespaces needs root")
        holder = subprocess.Popen(
            ["unshare", "--net", "sh", "-c", "echo; cat"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        self._processes.append(holder)
        holder.stdout.readline()
        self._inside = ["nsenter", f"--net=/proc/{holder.pid}/ns/net"]
        self.output("ip", "link", "set", "lo", "up")
        # Without a second address, Slurm cannot resolve 127.0.0.1.
        self.output("ip", "address", "add", "127.0.0.2/8", "dev", "lo")
        # Open MPI wants a network besides loopback. Both ends of this cable are inside.
        self.output("ip", "link", "add", "eth0", "type", "veth", "peer", "name", "eth1")
        self.output("ip", "address", "add", f"{ADDRESS}/32", "dev", "eth0")
        for end in ("eth0", "eth1"):
            self.output("ip", "link", "set", end, "up")
        return self

    def __exit__(self, *error):
        for process in reversed(self._processes):
            process.kill()
            process.wait()

    def output(self, *command, check=True):
        done = subprocess.run(
            [*self._inside, *map(str, command)],
            env=self.environment,
            cwd=self.folder,
            capture_output=True,
            text=True,
            check=False,
        )
        assert not (check and done.returncode), done.stderr
        return done.stdout

    @contextlib.contextmanager
    def running(self, *command, cwd):
        """A command in a session of its own, as at a terminal. It writes `out` and `err`."""
        with open(cwd / "out", "w") as out, open(cwd / "err", "w") as err:
            process = subprocess.Popen(
                [*self._inside, *map(str, command)],
                env=self.environment,
                cwd=cwd,
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
                start_new_session=True,
                preexec_fn=hear_ctrl_c,
            )
        try:
            yield process
        finally:
            process.kill()
            process.wait()

    def distmc(self, *arguments, cwd):
        return self.running(*DISTMC, *arguments, cwd=cwd)

    def listeners(self):
        """The addresses of the network's listening sockets."""
        return [line.split()[3] for line in self.output("ss", "-Hltn").splitlines()]

    def unprotected(self):
        """The sockets of Python processes that listen beyond loopback, and do not speak TLS."""
        rows = [line.split() for line in self.output("ss", "-Hltnp").splitlines()]
        addresses = [row[3] for row in rows if "python" in row[-1] and row[3][:4] != "127."]
        greet = [sys.executable, "-c", _GREET, ADDRESS]
        return [
            address
            for address in addresses
            if "CERTIFICATE_VERIFY_FAILED" not in self.output(*greet, address.rpartition(":")[2])
        ]

    def start_slurm(self):
        munged, controller, node = map(require_program, ("munged", "slurmctld", "slurmd"))
        folder, host = self.folder, socket.gethostname().partition(".")[0]
        (folder / "slurm.conf").write_text(
            _SLURM_CONF.format(folder=folder, host=host, cores=NODE_CORES)
        )
        (folder / "munge.key").touch(0o600)
        (folder / "munge.key").write_bytes(os.urandom(128))
        files = {"key-file": "key", "socket": "socket", "pid-file": "pid", "seed-file": "seed"}
        self._daemon(
            munged, "-F", "--force", *(f"--{k}={folder}/munge.{v}" for k, v in files.items())
        )
        wait_until((folder / "munge.socket").exists)
        self._daemon(controller, "-D", "-i")
        self._daemon(node, "-D", "-N", "node")
        wait_until(lambda: "idle" in self.output("sinfo", "-h", "-o", "%T", check=False).split())

    def jobs(self, *states):
        """The ids of the jobs in Slurm's queue, or of those in the given states."""
        time.sleep(0.1)  # Tests ask in loops, which must leave the jobs some of the machine.
        only = [f"--states={','.join(states)}"] if states else []
        return self.output("squeue", "-h", "-o", "%i", *only).split()

    def hold_queue(self, held=True):
        self.output("scontrol", "update", "partition=main", f"state={'down' if held else 'up'}")

    def start_sshd(self):
        """Return the `connect_options` that reach it."""
        sshd, keygen = map(require_program, ("sshd", "ssh-keygen"))
        folder = self.folder
        for name in ("host_key", "user_key"):
            self.output(keygen, "-q", "-t", "ed25519", "-N", "", "-f", name)
        (folder / "known_hosts").write_text(f"127.0.0.1 {(folder / 'host_key.pub').read_text()}")
        (folder / "sshd_config").write_text(_SSHD_CONFIG.format(folder=folder))
        (folder / "passwd").write_text(
            f"root:*:0:0::{folder}:/bin/sh\nsshd:*:65534:65534::/run/sshd:/bin/false\n"
        )
        self._sshd = self._daemon("sh", "-c", _PRIVATE_SSHD, "sh", folder, sshd)
        wait_until(lambda: "127.0.0.1:22" in self.listeners())
        return {"client_keys": [f"{folder}/user_key"], "known_hosts": f"{folder}/known_hosts"}

    def started_over_ssh(self):
        """The Python processes that run under sshd, orphans included."""
        found = []
        for process in psutil.Process(self._sshd.pid).children(recursive=True):
            with contextlib.suppress(psutil.Error):
                if "python" in process.exe():
                    found.append(process)
        return found

    def _daemon(self, *command):
        alone = ["unshare", "--pid", "--fork", "--kill-child", "--mount-proc"]
        # The shell is the first process of the namespace, and so adopts its orphans.
        init = ["sh", "-c", '"$@"; exit', "init"]
        with open(self.folder / "daemons.log", "a") as log:
            process = subprocess.Popen(
                [*self._inside, *alone, *init, *map(str, command)],
                env=self.environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )
        self._processes.append(process)
        return process

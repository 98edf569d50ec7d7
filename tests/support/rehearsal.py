"""A stand-in for the kubelet, which runs rendered pod templates as processes of this machine.

With the right to make mount namespaces, a pod has its own user, a read-only root and its volumes
at their real paths. With iproute2 as well, it has its own network namespace. Otherwise it runs as
the caller, with its paths moved into a folder, on a loopback address of its own.
"""

import contextlib
import functools
import itertools
import json
import os
import re
import secrets
import shutil
import socket
import subprocess
import sys
import sysconfig
from pathlib import Path

import psutil

from support import ROOT, wait_until

SYSTEM = ["/bin", "/lib", "/lib64", "/usr", "/etc/alternatives", "/etc/ld.so.cache"]


@functools.cache
def can_unshare(kind):
    if os.geteuid() or not shutil.which("unshare"):
        return False
    return not subprocess.run(["unshare", kind, "true"], capture_output=True).returncode


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


class Network:
    """Hosts on a bridge, none of which touches the machine's network.

    No namespace has a name. Each lasts as long as a `cat` that reads a pipe from this process, so
    it goes, with its links, however this process ends.
    """

    def __init__(self):
        self._holders = []
        self._switch = self._namespace()
        self._ip(self._switch, "link add bridge0 type bridge", "link set bridge0 up")

    def add_host(self, address):
        """The path of a new host's namespace."""
        host = self._namespace()
        self._ip(
            self._switch,
            f"link add port{host} type veth peer name eth0 netns {host}",
            f"link set port{host} master bridge0 up",
        )
        self._ip(host, "link set lo up", f"address add {address}/24 dev eth0", "link set eth0 up")
        return f"/proc/{host}/ns/net"

    def close(self):
        for holder in self._holders:
            holder.communicate()

    def _namespace(self):
        holder = subprocess.Popen(["unshare", "--net", "cat"], stdin=subprocess.PIPE)
        self._holders.append(holder)
        own = os.readlink("/proc/self/ns/net")
        wait_until(lambda: os.readlink(f"/proc/{holder.pid}/ns/net") != own)
        return holder.pid

    def _ip(self, namespace, *commands):
        command = ["nsenter", f"--net=/proc/{namespace}/ns/net", "ip", "-batch", "-"]
        subprocess.run(command, input="\n".join(commands), text=True, check=True)


class Node:
    """Starts pods, keeps their claims, and resolves the scheduler's Service."""

    def __init__(self, folder):
        self.folder = folder
        self.contained = can_unshare("--mount")
        separate = self.contained and shutil.which("ip") and can_unshare("--net")
        self.network = Network() if separate else None
        loopback = f"127.{1 + secrets.randbelow(250)}.{secrets.randbelow(250)}"
        self.subnet = "10.0.0" if separate else loopback
        # The scheduler listens on 127.0.0.1 too, so on a shared loopback it needs a free port.
        self.flags = [] if separate else [f"--set=scheduler.port={free_port()}"]
        self.services = {}
        self.pods = []
        self._numbers = itertools.count(2)

    def __enter__(self):
        return self

    def __exit__(self, *error):
        for pod in reversed(self.pods):
            pod.kill()
            # pytest shows this if the test failed.
            print(f"--- {pod.name}\n{pod.log()[-4000:]}")
        if self.network:
            self.network.close()

    def claim(self, name):
        return self.folder / "claims" / name

    def start(self, objects, component):
        template, host = objects.pods()[component], None
        for service in objects.of("Service"):
            if service["spec"]["selector"].items() <= template["metadata"]["labels"].items():
                host = "{name}.{namespace}.svc".format(**service["metadata"])
        return self.run(objects, template["spec"], host)

    def run(self, objects, spec, host=None):
        """Start a pod whose volumes are among `objects`, behind the Service `host` if given."""
        number = next(self._numbers)
        address = f"{self.subnet}.{number}"
        if host:
            # A Service keeps its address when its pod is replaced.
            address = self.services.setdefault(host, address)
        pod = Pod(self, objects, spec, f"{spec['containers'][0]['name']}-{number}", address)
        self.pods.append(pod)
        return pod


class Pod:
    def __init__(self, node, objects, spec, name, address):
        self.node, self.name, self.address = node, name, address
        (self.container,) = spec["containers"]
        self.security = spec["securityContext"]
        self.folder = node.folder / name
        (self.folder / "root").mkdir(parents=True)
        self.network = node.network and node.network.add_host(address)
        volumes = {volume["name"]: volume for volume in spec["volumes"]}
        self.mounts = [
            (m["mountPath"], str(self._volume(objects, volumes[m["name"]])), m.get("readOnly"))
            for m in self.container["volumeMounts"]
        ]
        self.env = self._environment()
        command = self.container["command"] + self.container.get("args", [])
        with open(self.folder / "log", "w") as log:
            self.process = self._spawn(map(self._expand, command), stdout=log, stderr=log)

    def log(self):
        return (self.folder / "log").read_text(errors="replace")

    def wait(self):
        """The exit status, as Kubernetes reports it."""
        status = self.process.wait(timeout=180)
        return status if status >= 0 else 128 - status

    def execute(self, command):
        """Like `kubectl exec`: the status and the output."""
        process = self._spawn(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
        output = process.communicate(timeout=180)[0]
        return process.returncode, output

    def passes(self, probe):
        return self.execute(self.container[probe]["exec"]["command"])[0] == 0

    def wait_until_ready(self):
        def ready():
            assert self.process.poll() is None, self.log()
            # A probe is a process, so save them until Dask says that it is up.
            started = "Run preload setup" in self.log()
            return started and self.passes("readinessProbe")

        wait_until(ready, timeout=120)
        assert self.passes("startupProbe")
        assert self.passes("livenessProbe")

    def evict(self):
        """Run the preStop hook, send SIGTERM, and return the exit status."""
        if hook := self.container.get("lifecycle"):
            self.execute(hook["preStop"]["exec"]["command"])
        self.process.terminate()
        return self.wait()

    def kill(self):
        """End every process of the pod at once, as the loss of a node does."""
        if self.process.poll() is None:
            main = psutil.Process(self.process.pid)
            for process in [main, *main.children(recursive=True)]:
                with contextlib.suppress(psutil.NoSuchProcess):
                    process.kill()
        return self.wait()

    def _volume(self, objects, volume):
        folder = self.folder / volume["name"]
        if claim := volume.get("persistentVolumeClaim"):
            folder = self.node.claim(claim["claimName"])
        folder.mkdir(parents=True, exist_ok=True)
        if source := volume.get("configMap") or volume.get("secret"):
            _project(folder, objects.files(volume), source.get("defaultMode", 0o644))
        elif self.node.contained:
            os.chown(folder, 0, self.security["fsGroup"])
            folder.chmod(0o2775)
        return folder

    def _environment(self):
        fields = {"status.podIP": self.address, "metadata.name": self.name}
        env = {"PATH": f"{sysconfig.get_path('scripts')}:/usr/bin:/bin", "LANG": "C.UTF-8"}
        # These belong to the machine, as its processor does.
        inherited = ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE", "LD_LIBRARY_PATH")
        env |= {name: os.environ[name] for name in inherited if name in os.environ}
        for variable in self.container["env"]:
            field = variable.get("valueFrom", {}).get("fieldRef", {}).get("fieldPath")
            env[variable["name"]] = fields[field] if field else self._localize(variable["value"])
        if not self.network and "DISTMC_HTTP_PORT" in env:
            env["DISTMC_HTTP_PORT"] = str(free_port())
        return env

    def _expand(self, argument):
        """Kubernetes' expansion of $(NAME), for which $$ is the escape."""
        pattern = r"\$\$|\$\((\w+)\)"
        return re.sub(pattern, lambda m: self.env.get(m[1], m[0]) if m[1] else "$", argument)

    def _localize(self, text):
        """Make up for the namespaces that this pod does not have."""
        if not self.network:
            for host, address in self.node.services.items():
                text = text.replace(host, address)
        if self.node.contained:
            return text
        sources = {target: source for target, source, _ in self.mounts}
        pattern = rf"(?<![\w/])({'|'.join(sources)})(?![\w.-])"
        return re.sub(pattern, lambda match: sources[match[1]], text)

    def _spawn(self, command, **options):
        command = [self._localize(word) for word in command]
        cwd = self._localize(self.container.get("workingDir", "/tmp"))
        if self.node.contained:
            settings = {
                "root": str(self.folder / "root"),
                "network": self.network,
                "mounts": self.mounts + self._image(),
                "user": self.security["runAsUser"],
                "group": self.security["runAsGroup"],
                "groups": [self.security["fsGroup"]],
                "cwd": cwd,
                "command": command,
            }
            launcher = Path(__file__).with_name("container.py")
            command, cwd = [sys.executable, "-I", "-S", launcher, json.dumps(settings)], None
        return subprocess.Popen(command, cwd=cwd, env=self.env, stdin=subprocess.DEVNULL, **options)

    def _image(self):
        """The mounts that stand for the image: the system, this Python and distmc."""
        names = {"localhost": "127.0.0.1", socket.gethostname(): self.address, **self.node.services}
        files = {
            "hosts": "".join(f"{address} {name}\n" for name, address in names.items()),
            "nsswitch.conf": "hosts: files\n",
        }
        mounts = [("/dev", "/dev", False), ("/proc", "/proc", False)]
        for name, text in files.items():
            if not (path := self.folder / name).exists():
                path.write_text(text)
                path.chmod(0o644)
            mounts.append((f"/etc/{name}", str(path), True))
        python = {sys.prefix, sys.base_prefix, str(ROOT / "distmc")}
        python |= {os.path.realpath(path) for path in python}
        return mounts + [(path, path, True) for path in {*SYSTEM, *python} if os.path.exists(path)]


def _project(folder, files, mode):
    """Lay files out as the kubelet does: in a hidden, dated folder, behind two symbolic links."""
    hidden = folder / f"..{secrets.token_hex(8)}"
    hidden.mkdir()
    (folder / "..data").symlink_to(hidden.name)
    for name, content in files.items():
        (hidden / name).parent.mkdir(parents=True, exist_ok=True)
        (hidden / name).write_bytes(content)
    for path in [folder, hidden, *hidden.rglob("*")]:
        path.chmod(0o755 if path.is_dir() else mode)
    for entry in hidden.iterdir():
        (folder / entry.name).symlink_to(f"..data/{entry.name}")

"""A real SLURM of one node on 127.0.0.1, without accounting, for the tests and benchmarks."""

import importlib.util
import os
import shutil
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Self

PROGRAMS = ("munged", "slurmctld", "slurmd", "sbatch")


def why_not() -> str:
    """Empty if it can be started here."""
    if missing := [name for name in PROGRAMS if not shutil.which(name)]:
        return f"SLURM is not installed: no {', '.join(missing)}"
    if not importlib.util.find_spec("pysqa"):
        return "the extra [queue] is not installed"
    return "" if os.geteuid() == 0 else "only root can start SLURM"


class Slurm:
    """Its commands need `conf` in the variable SLURM_CONF."""

    def __enter__(self) -> Self:
        self.home = home = Path(tempfile.mkdtemp(prefix="slurm-"))
        self.conf, self.daemons = home / "slurm.conf", {}
        self.env = {**os.environ, "SLURM_CONF": str(self.conf)}
        host = socket.gethostname().partition(".")[0]
        with (
            socket.create_server(("127.0.0.1", 0)) as a,
            socket.create_server(("127.0.0.1", 0)) as b,
        ):
            ports = a.getsockname()[1], b.getsockname()[1]
        settings = {
            "ClusterName": "loopback",
            "SlurmctldHost": f"{host}(127.0.0.1)",
            "SlurmctldPort": ports[0],
            "SlurmdPort": ports[1],
            "CommunicationParameters": "NoCtldInAddrAny,NoInAddrAny",
            "AuthInfo": f"socket={home}/munge",
            "StateSaveLocation": home / "controller",
            "SlurmdSpoolDir": home / "node",
            "SlurmctldPidFile": home / "slurmctld.pid",
            "SlurmdPidFile": home / "slurmd.pid",
            "MessageTimeout": 3,
            "ProctrackType": "proctrack/linuxproc",
            "ReturnToService": 2,
            "SchedulerParameters": "batch_sched_delay=0,sched_interval=1",
            "SelectType": "select/cons_tres",
            "SelectTypeParameters": "CR_CPU",
            "SlurmdParameters": "config_overrides",
            "NodeName": f"{host} NodeAddr=127.0.0.1 CPUs=16 RealMemory=64000",
            "PartitionName": "main Nodes=ALL Default=YES",
        }
        self.conf.write_text("".join(f"{key}={value}\n" for key, value in settings.items()))
        (home / "key").write_bytes(os.urandom(128))
        (home / "key").chmod(0o600)
        files = {"socket": "munge", "key-file": "key", "pid-file": "pid", "seed-file": "seed"}
        try:
            self.start("munged", "-F", "-f", *(f"--{k}={home / name}" for k, name in files.items()))
            self._await((home / "munge").exists)
            self.start_controller()
            self.start("slurmd", "-D")
            self._await(lambda: self.ask("sinfo", "-h", "-o", "%t").strip() == "idle")
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        try:
            if "slurmd" in self.daemons:
                self.reset()
                self._await(lambda: not self.jobs())
        finally:
            for name in reversed(list(self.daemons)):
                self.stop(name)
            shutil.rmtree(self.home, ignore_errors=True)

    def start(self, *command: str) -> None:
        with (self.home / f"{command[0]}.log").open("a") as log:
            self.daemons[command[0]] = subprocess.Popen(
                command, env=self.env, stdout=log, stderr=log
            )

    def start_controller(self) -> None:
        self.start("slurmctld", "-D")
        self._await(lambda: "is UP" in self.ask("scontrol", "ping"))

    def stop(self, name: str) -> None:
        daemon = self.daemons.pop(name)
        daemon.terminate()
        try:
            daemon.wait(10)
        except subprocess.TimeoutExpired:
            daemon.kill()

    def reset(self) -> None:
        if "slurmctld" not in self.daemons:
            self.start_controller()
        self.ask("scancel", "--me")

    def ask(self, *command: object) -> str:
        words = [str(word) for word in command]
        return subprocess.run(words, env=self.env, capture_output=True, text=True).stdout

    def jobs(self, states: str = "PD,R,CG") -> list[int]:
        return sorted(map(int, self.ask("squeue", "-h", "-o", "%A", "-t", states).split()))

    def _await(self, condition: Callable[[], object]) -> None:
        deadline = time.monotonic() + 60
        while not condition():
            if time.monotonic() > deadline:
                logs = "".join(path.read_text()[-1000:] for path in self.home.glob("*.log"))
                raise TimeoutError(f"SLURM does not come round:\n{logs}")
            time.sleep(0.1)

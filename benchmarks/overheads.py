"""What running costs: workers, each simulation, a long study, the protocol and the command."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from eabc_opt import minimize
from eabc_opt.bench import compare
from eabc_opt.problems import cec2010
from eabc_opt.simulator import load_job

EABC = [sys.executable, "-m", "eabc_opt"]
BOWL = """awk 'BEGIN { printf "cost = %.15g\\nload = %.15g\\n", %s, {{x0}} + {{x1}} }'"""


def seconds(work: Callable[[], Any], repeats: int = 1) -> float:
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def write_job(folder: Path, pause: float) -> Path:
    """A bowl in ten variables, computed by awk."""
    names = [f"x{j}" for j in range(10)]
    script = BOWL.replace("%s", " + ".join(f"({{{{{name}}}}} - 0.3)^2" for name in names))
    (folder / "sim.sh").write_text(f"sleep {pause}\n" * (pause > 0) + script)
    variables = "".join(f"{name} = {{ low = 0, high = 2 }}\n" for name in names)
    (folder / "job.toml").write_text(
        f'minimize = "cost"\nsubject_to = ["load >= 1"]\n[variables]\n{variables}'
        '[simulator]\ncommand = ["sh", "sim.sh"]\ntemplates = ["sim.sh"]\ntimeout = 60\n'
        "[search]\nmax_evals = 1000\nseed = 0\n"
    )
    return folder / "job.toml"


def rate(path: Path, budget: int, workers: int) -> float:
    job = load_job(path)
    job.study.unlink(missing_ok=True)
    optimizer = job.optimizer().set_params(max_evals=budget)
    run = {"checkpoint": job.study, "n_jobs": workers}
    return budget / seconds(lambda: optimizer.minimize(job.problem, **run))


def workers(folder: Path) -> None:
    job = write_job(folder, 0.2)
    print(
        f"16 workers over 1, in evaluations per second: {rate(job, 640, 16) / rate(job, 40, 1):.1f}"
    )


def cost_per_simulation(folder: Path) -> None:
    """At 0.1 s each, every simulation is committed on its own."""
    for pause, count in ((0.0, 1000), (0.1, 100)):
        ours = 1 / rate(write_job(folder, pause), count, 1)
        command = ["sh", folder / "job.eabc.runs/best/sim.sh"]
        runs = (subprocess.run(command, capture_output=True, check=True) for _ in range(count))
        bare = seconds(lambda runs=runs: list(runs)) / count  # type: ignore[misc]
        print(f"Own cost per simulation of {bare * 1e3:.0f} ms: {(ours - bare) * 1e3:.1f} ms")


def long_study(folder: Path) -> None:
    for budget in (100_000, 1_000_000):
        study = folder / f"{budget}.eabc"
        minimize(cec2010("C01"), method="eabc", max_evals=budget, random_state=0, checkpoint=study)
        for command in ("status", "report", "export"):
            # A child's peak begins at its parent's size, so a small process stands between.
            measure = (
                "import resource, subprocess, sys;"
                "subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True);"
                "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss // 1024)"
            )
            peak = subprocess.check_output([sys.executable, "-c", measure, *EABC, command, study])
            print(f"{command} of {budget:,} evaluations: {int(peak)} MB")


def protocol() -> None:
    def wall(method: str, runs: int, workers: int = 1) -> float:
        settings: dict[str, Any] = {
            "dim": 10,
            "runs": runs,
            "workers": workers,
            "complexity": False,
        }
        return seconds(lambda: compare(method, "C01 C06 C14", **settings))

    print(f"pymoo's DE over E-ABC, in wall time: {wall('pymoo:DE', 1) / (wall('eabc', 5) / 5):.1f}")
    print(f"One worker over two: {wall('eabc', 50) / wall('eabc', 50, workers=2):.2f}")


def start_up() -> None:
    ours, numpy = (
        seconds(lambda words=words: subprocess.run(words, capture_output=True, check=True), 9)  # type: ignore[misc]
        for words in ([*EABC, "--help"], [sys.executable, "-c", "import numpy"])
    )
    print(f"eabc --help over importing NumPy: {ours / numpy:.2f}")


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        for measurement in (workers, cost_per_simulation, long_study):
            measurement(Path(scratch))
    protocol()
    start_up()


if __name__ == "__main__":
    main()

"""Designs under tolerances: their cost, their true pass rate, and our own time.

python benchmarks/tolerances.py [--seeds 10] [--first 0] [NAME ...]
"""

import argparse
import resource
import shutil
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from real_models import EXAMPLES

from eabc_opt import Problem, Result, minimize
from eabc_opt.simulator import load_job

COUNTED, OPAMP_COUNTED = 200_000, 1000  # parts for the true pass rate
GOOD_COST, GOOD_FAILURES = 1.01, 1.5  # times the best cost, and times the allowed failures

Columns = dict[str, Any]


def two_curves(p: Columns) -> Columns:
    """Youn and Choi (2004)."""
    a, b = p["a"], p["b"]
    bowl = (a + b - 5) ** 2 / 30 + (a - b - 12) ** 2 / 120
    return {
        "cost": a + b,
        "g1": 1 - a**2 * b / 20,
        "g2": 1 - bowl,
        "g3": 1 - 80 / (a**2 + 8 * b + 5),
    }


def cantilever(p: Columns) -> Columns:
    """Wu and others (2001): a beam of 100 inches under two loads."""
    area, down, side = p["w"] * p["t"], p["down"] / p["t"], p["side"] / p["w"]
    sag = 4e6 * np.hypot(down / p["t"], side / p["w"]) / (p["modulus"] * area)
    return {
        "cost": area,
        "g1": 600 * (down + side) / area / p["strength"] - 1,
        "g2": sag / 2.2535 - 1,
    }


def welded_beam(p: Columns) -> Columns:
    """Ragsdell and Phillips (1976), with a load that scatters."""
    weld, length, height, width, load = (p[name] for name in ("h", "l", "t", "b", "load"))
    throat, reach = 2**0.5 * weld * length, np.hypot(length, weld + height) / 2
    polar = 2 * throat * (length**2 / 12 + (weld + height) ** 2 / 4)
    direct, twisting = load / throat, load * (14 + length / 2) * reach / polar
    shear = np.sqrt(direct**2 + twisting**2 + direct * twisting * length / reach)
    critical = 4.013 * 5e6 * height * width**3 / 14**2 * (1 - height / 28 * 0.625**0.5)
    return {
        "cost": 1.10471 * weld**2 * length + 0.04811 * height * width * (14 + length),
        "g1": shear / 13_600 - 1,
        "g2": 84 * load / (width * height**2) / 30_000 - 1,
        "g3": weld - width,
        "g4": 16 * load * 14**3 / (30e6 * height**3 * width) - 1,
        "g5": load / critical - 1,
    }


def low_pass(p: Columns) -> Columns:
    """Two Sallen-Key stages under a mask, in kilohms and nanofarads."""
    outputs = {"cost": sum(p[name] for name in ("c1", "d1", "c2", "d2"))}
    for k, kilohertz in enumerate((3, 5, 7, 8.5, 10, 25)):
        s, decibels = 2j * np.pi * kilohertz / 1000, 0.0
        for r, q, c, d in ([p[part + stage] for part in "rqcd"] for stage in "12"):
            decibels -= 20 * np.log10(np.abs(1 + s * d * (r + q + s * r * q * c)))
        band = {f"g{k}_high": decibels - 1, f"g{k}_low": -1 - decibels}
        outputs |= band if kilohertz < 25 else {"g_stop": (decibels + 36) / 10}
    return outputs


def chain(p: Columns) -> Columns:
    """Ten links of five kinds of part, whose stretch adds up."""
    sizes, loads = (
        np.array([p[f"{kind}{k}"] for k in range(n)]) for kind, n in (("a", 10), ("p", 40))
    )
    stretches = loads.reshape(4, *sizes.shape).mean(axis=0) / sizes
    return {
        "cost": sizes.sum(axis=0),
        "g1": stretches.sum(axis=0) / 8 - 1,
        "g2": stretches[0] - 0.85,
    }


@dataclass
class Job:
    simulate: Callable[[Columns], Columns]
    bounds: Columns
    tolerances: Columns
    pass_rate: float
    best: float  # the least cost, from 400,000 parts on the formulas; NaN if it is not known
    budget: int

    def problem(self, is_nominal: bool = False) -> Problem:
        means = {name: own["mean"] for name, own in self.tolerances.items() if "mean" in own}
        return Problem(
            lambda p: self.simulate(means | p),
            self.bounds,
            objective="cost",
            subject_to=["g* <= 0", *[f"pass_rate >= {self.pass_rate}"] * (not is_nominal)],
            tolerances=None if is_nominal else self.tolerances,
        )

    def true_failures(self, design: Columns) -> float:
        """Count on the formulas, with no code of the package."""
        rng, parts = np.random.default_rng(1), {n: np.full(COUNTED, v) for n, v in design.items()}
        for name, own in self.tolerances.items():
            mean, width = design.get(name, own.get("mean")), own.get("sigma", own.get("within"))
            width = mean * float(width[:-1]) / 100 if isinstance(width, str) else width
            draws = rng.normal(size=COUNTED) if "sigma" in own else rng.uniform(-1, 1, COUNTED)
            parts[name] = mean + width * draws
        limits = [own for name, own in self.simulate(parts).items() if name != "cost"]
        return float((np.max(limits, axis=0) > 0).mean())


def _normal(**pairs: tuple[float, float]) -> Columns:
    return {name: {"mean": mean, "sigma": sigma} for name, (mean, sigma) in pairs.items()}


_SIGMAS = {"a": {"sigma": 0.3}, "b": {"sigma": 0.3}}
_LOADS = _normal(side=(500, 100), down=(1000, 100), strength=(40e3, 2e3), modulus=(29e6, 1.45e6))
_WELD = {"h": {"sigma": "3%"}, "l": {"within": 0.1}, "t": {"within": 0.05}, "b": {"within": 0.01}}
_OHMS = dict.fromkeys(("r1", "q1", "r2", "q2"), (5, 20))
_FARADS = {"c1": (0.5, 5), "d1": (0.3, 3), "c2": (1, 10), "d2": (0.05, 1)}
_PARTS = {name: {"within": "1%" if name in _OHMS else "3%"} for name in (*_OHMS, *_FARADS)}
_LINKS = {f"a{k}": (0.5, 3) for k in range(10)}
_CHAIN = {name: {"sigma": "2%"} for name in _LINKS} | _normal(
    **{f"p{k}": (1, 0.1) for k in range(40)}
)
JOBS = {
    "two_curves": Job(two_curves, dict.fromkeys("ab", (1, 10)), _SIGMAS, 0.997, 6.695, 30),
    "cantilever": Job(cantilever, dict.fromkeys("wt", (1, 5)), _LOADS, 0.999, 9.617, 70),
    "welded_beam": Job(
        welded_beam, {"h": (0.125, 1), "l": (1, 10), "t": (2, 10), "b": (0.125, 1)},
        _WELD | _normal(load=(6000, 600)), 0.99, 2.150, 60,
    ),
    "low_pass": Job(low_pass, _OHMS | _FARADS, _PARTS, 0.99, 6.31, 130),
    "four_nines": Job(cantilever, dict.fromkeys("wt", (1, 5)), _LOADS, 0.9999, np.nan, 70),
    "fifty": Job(chain, _LINKS, _CHAIN, 0.99, np.nan, 200),
}  # fmt: skip
PARTS = [*JOBS, "opamp"]


def timed(problem: Problem, budget: int, seed: int) -> tuple[Result, float]:
    began = time.process_time()
    result = minimize(problem, max_evals=budget, random_state=seed)
    return result, time.process_time() - began


def on_formulas(name: str, seeds: range) -> None:
    job, rows, allowed = JOBS[name], [], 1 - JOBS[name].pass_rate
    for seed in seeds:
        result, seconds = timed(job.problem(), job.budget, seed)
        failures = job.true_failures(result.params)
        slack = 2 * (failures / COUNTED) ** 0.5  # the count has an error of its own
        holds = result.scatter.low - slack <= 1 - failures <= result.scatter.high + slack
        rows.append((result.feasible, result.fun, failures / allowed, holds, seconds))
    is_feasible, cost, ratio, holds, seconds = np.transpose(rows)
    is_good = (is_feasible > 0) & ~(cost > GOOD_COST * job.best) & (ratio <= GOOD_FAILURES)
    nominal = timed(job.problem(is_nominal=True), job.budget, seeds[0])[1]
    print(
        f"{name}: {is_good.sum()} of {len(rows)} good, median cost {np.median(cost):.4g}; at most "
        f"{(ratio * is_feasible).max():.2f} times the allowed failures; the interval holds in "
        f"{holds.sum():.0f}; {seconds.mean() / nominal:.1f} times the nominal search's time; "
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB",
        flush=True,
    )


def opamp(seeds: range) -> None:
    """Needs ngspice."""
    text = (EXAMPLES / "opamp" / "job.toml").read_text("utf-8")
    text = text.replace("subject_to = [", 'subject_to = ["pass_rate >= 0.99", ') + "[tolerances]\n"
    text += "".join(f'"{name}" = {{ sigma = "2%" }}\n' for name in ("w*", "l*"))
    text += "".join(f'{name} = {{ sigma = "5%" }}\n' for name in ("cc", "rz", "ib"))
    with tempfile.TemporaryDirectory() as folder:
        shutil.copy(EXAMPLES / "opamp" / "opamp.cir", folder)
        (path := Path(folder) / "job.toml").write_text(text, "utf-8")
        problem = load_job(path).problem
        for seed in seeds:
            result, seconds = timed(problem, 300, seed)
            counted = problem.check(result.params, samples=OPAMP_COUNTED)
            print(
                f"op-amp, seed {seed}: {1e6 * result.fun:.2f} µW, feasible: {result.feasible}; "
                f"{result.scatter.low:.2%} to {result.scatter.high:.2%} estimated, and "
                f"{counted.pass_rate:.1%} counted; {seconds:.0f} s",
                flush=True,
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=PARTS)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first", type=int, default=0)
    given = parser.parse_args()
    seeds = range(given.first, given.first + given.seeds)
    for name in given.names:
        if name == "opamp":
            opamp(seeds)
        else:
            on_formulas(name, seeds)


if __name__ == "__main__":
    main()

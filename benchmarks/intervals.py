"""How often a fit's 95% intervals hold the truth, and how often its verdict is wrong.

python benchmarks/intervals.py [--sets 200] [--first 0] [NAME ...]
"""

import argparse
from collections.abc import Callable
from typing import Any

import numpy as np

from eabc_opt import Real, Result, minimize

KELVIN, TIMES = np.linspace(300, 350, 10), np.linspace(0.1, 5, 30)
DECAY = {"a": 2.0, "k": 0.8}
BOX = {"a": (0.5, 4), "k": (0.1, 3)}
BUDGET = 30

Trial = tuple[Result, dict[str, float]]  # a fit, and the true constants


def fit(simulate: Callable[..., Any], box: Any, rng: np.random.Generator, **given: Any) -> Result:
    return minimize(simulate, box, max_evals=BUDGET, random_state=int(rng.integers(2**31)), **given)


def decay(p: dict[str, float]) -> dict[str, np.ndarray]:
    return {"y": p["a"] * np.exp(-p["k"] * TIMES), "pascals": 1e5 * (1 + p["a"] * TIMES / 5)}


def rate_law(rng: np.random.Generator) -> Trial:
    def simulate(p: dict[str, float]) -> dict[str, np.ndarray]:
        return {"rate": p["factor"] * np.exp(-p["energy"] / (8.314 * KELVIN))}

    true = {"factor": 5e10, "energy": 75e3}
    rates = simulate(true)["rate"] * np.exp(0.15 * rng.normal(size=len(KELVIN)))
    box = {"factor": Real(1e7, 1e14, log=True), "energy": (50e3, 100e3)}
    return fit(simulate, box, rng, measured={"rate": {"values": rates, "scale": "log"}}), true


def two_outputs(rng: np.random.Generator) -> Trial:
    true, noise = decay(DECAY), rng.normal(size=(2, len(TIMES)))
    measured = {"y": true["y"] + 0.01 * noise[0], "pascals": true["pascals"] + 500 * noise[1]}
    return fit(decay, BOX, rng, measured=measured), DECAY


def outliers(rng: np.random.Generator) -> Trial:
    y = decay(DECAY)["y"] + 0.02 * rng.normal(size=len(TIMES))
    y[rng.choice(len(y), 3, replace=False)] += rng.uniform(0.2, 1.0, 3)
    return fit(decay, BOX, rng, measured={"y": y}, sigma=0.02, loss="robust"), DECAY


def right_model(rng: np.random.Generator) -> Trial:
    y = decay(DECAY)["y"] + 0.02 * rng.normal(size=len(TIMES))
    return fit(decay, BOX, rng, measured={"y": y}, sigma=0.02), DECAY


def wrong_model(rng: np.random.Generator) -> Trial:
    """Every reading is off by 3 sigma, in a way that no other constants make up for."""
    y = decay(DECAY)["y"] + 0.02 * (3 * np.sign(np.sin(4 * TIMES)) + rng.normal(size=len(TIMES)))
    return fit(decay, BOX, rng, measured={"y": y}, sigma=0.02), DECAY


PARTS = {one.__name__: one for one in (rate_law, two_outputs, outliers, right_model, wrong_model)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(PARTS))
    parser.add_argument("--sets", type=int, default=200)
    parser.add_argument("--first", type=int, default=0)
    given = parser.parse_args()
    for name in given.names:
        held, verdicts = [], []
        for seed in range(given.first, given.first + given.sets):
            result, true = PARTS[name](np.random.default_rng(seed))
            ends = {n: result.intervals[n] or (np.nan, np.nan) for n in true}
            held.append([ends[n][0] <= value <= ends[n][1] for n, value in true.items()])
            verdicts.append(result._calibration.verdict.is_good)
        shares = ", ".join(f"{share:.1%}" for share in np.mean(held, axis=0))
        counts = f"{verdicts.count(True)} good, {verdicts.count(None)} in doubt"
        print(f"{name}: intervals hold {shares}; {counts}, {verdicts.count(False)} bad", flush=True)


if __name__ == "__main__":
    main()

"""Kill asynchronous runs at random moments, and check what their studies kept. POSIX only.

Each run is forked from this process, so that a kill costs no imports.
"""

import argparse
import multiprocessing
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from eabc_opt import Problem, load, minimize
from eabc_opt.problems import welded_beam

WORKERS = 8
BUDGET = 100
MOST_STARTS = 20  # a run is killed after a random number of its simulations have begun
MOST_DELAY = 0.05  # and some seconds later, which span a few fits and commits
MEDIAN_SECONDS = 0.05

BEAM = welded_beam()


def run(study: Path, log: Path, seed: int) -> None:
    """Every simulation first logs its point, in one unbuffered write."""
    rng = np.random.default_rng(seed)

    def simulate(x: np.ndarray) -> tuple[np.ndarray, ...]:
        with log.open("ab", buffering=0) as file:
            file.write(x.tobytes().hex().encode() + b"\n")
        time.sleep(MEDIAN_SECONDS * rng.lognormal(0, 0.8))
        return tuple(part[0] for part in BEAM.evaluate(x[None]))

    with ThreadPoolExecutor(WORKERS) as pool:
        options = {"executor": pool, "asynchronous": True, "checkpoint": study}
        minimize(Problem(simulate, BEAM.bounds), max_evals=BUDGET, random_state=seed, **options)


def keys(points: np.ndarray) -> set[str]:
    return {x.tobytes().hex() for x in points}


def kill_until_done(folder: Path, seed: int, most_kills: int) -> list[int]:
    """Take one study to its end. Returns how many simulations each kill cut short."""
    study, log, rng = folder / f"{seed}.eabc", folder / f"{seed}.log", np.random.default_rng(seed)
    stored: set[str] = set()
    in_flight: set[str] = set()
    cut_short: list[int] = []
    while True:
        log.write_text("")
        child = multiprocessing.get_context("fork").Process(target=run, args=(study, log, seed))
        child.start()
        if len(cut_short) < most_kills:
            starts = rng.integers(MOST_STARTS + 1)
            while child.is_alive() and len(log.read_text().split()) < starts:
                time.sleep(0.005)
            time.sleep(rng.uniform(0, MOST_DELAY))
            child.kill()
        child.join()
        assert child.exitcode is not None and child.exitcode <= 0, "the run did not go on"
        begun = log.read_text().split()
        assert len(set(begun)) == len(begun) and not stored & set(begun), "paid for twice"
        if begun or study.exists():
            optimizer = load(study)
            evaluations = optimizer.evaluations()
            assert stored <= keys(evaluations.x), "an evaluation was lost"
            assert np.array_equal(evaluations.f, [BEAM.evaluate([x])[0][0] for x in evaluations.x])
            stored = keys(evaluations.x)
            in_flight = (in_flight | set(begun)) - stored
            assert in_flight <= keys(optimizer.pending.x) and len(in_flight) <= WORKERS
        if child.exitcode == 0:
            assert len(stored) == optimizer.result().nfev == BUDGET and not in_flight
            return cut_short
        cut_short.append(len(set(begun) - stored))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    wanted, cut_short, seed = parser.parse_args().kills, [], 0
    with tempfile.TemporaryDirectory() as folder:
        minimize(BEAM, max_evals=20, checkpoint=Path(folder) / "warm")  # for its imports
        while len(cut_short) < wanted:
            cut_short += kill_until_done(Path(folder), seed, wanted - len(cut_short))
            seed += 1
    print(
        f"{len(cut_short)} kills in {seed} studies: each opened and went on, and lost nothing. A "
        f"kill repeated {np.mean(cut_short):.1f} simulations, and at most {max(cut_short)}, with "
        f"{WORKERS} workers."
    )


if __name__ == "__main__":
    main()

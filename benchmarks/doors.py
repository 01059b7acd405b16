"""Our own time through every door, as a ratio to a peer in the same run, at two sizes.

    python benchmarks/doors.py [PART ...]

Each figure is processor time per evaluation, with a cheap function included, and the least of three
runs. "Large" has ten times the evaluations without models, and three times the variables with them.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from uuid import uuid4

import cma
import numpy as np
from pymoo.algorithms.soo.nonconvex.de import DE
from pymoo.optimize import minimize as pymoo_minimize
from scipy import optimize

from eabc_opt import AdaptiveEABCOptimizer, EABCOptimizer, minimize
from eabc_opt.adapters.pymoo import CEC2010, EABC, AdaptiveEABC
from eabc_opt.adapters.scipy import eabc
from eabc_opt.report.table_formats import Table

Row = tuple[str, str, float, float | None]  # the work, its peer, and the two ratios
DIM, CHEAP_EVALS = 10, 4000
PLACES = np.linspace(0, 1, 100)


def bumpy(x: np.ndarray) -> float:
    return float(x @ x + np.cos(3 * x).sum() + 0.3 * x[1:] @ x[:-1])


def named(p: dict[str, float]) -> dict[str, Any]:
    x = np.array([value for name, value in p.items() if name != "load"])
    return {"cost": bumpy(x), "grip": x.sum() / p.get("load", 1), "size": x @ x + 1}


def with_curve(p: dict[str, float]) -> dict[str, Any]:
    x = np.array([*p.values()])
    return {"line": np.tanh(np.polynomial.chebyshev.chebval(PLACES, x / 8))}


def box(dim: int) -> dict[str, tuple[float, float]]:
    return {f"v{k}": (-2.0, 3.0) for k in range(dim)}


def each(work: Callable[[], int], repeats: int = 3) -> float:
    """Return the least seconds per evaluation. `work` returns its number of evaluations."""
    found = []
    for _ in range(repeats):
        began, count = time.process_time(), work()
        found.append((time.process_time() - began) / count)
    return min(found)


def scipy_de(count: int) -> int:
    options = {"maxiter": count // (15 * DIM), "tol": 0, "polish": False, "seed": 0}
    return optimize.differential_evolution(bumpy, [*box(DIM).values()], **options).nfev


def cobyqa(dim: int) -> int:
    limit = optimize.NonlinearConstraint(lambda x: x.sum(), 2, np.inf)
    options = {"bounds": [*box(dim).values()], "options": {"maxfev": 12 * dim}}
    return optimize.minimize(
        bumpy, np.ones(dim), method="COBYQA", constraints=limit, **options
    ).nfev


def one_by_one(optimizer: Any) -> int:
    optimizer.start([*box(DIM).values()])
    while not optimizer.done:
        batch = optimizer.ask(1)
        optimizer.tell(batch, [bumpy(batch.x[0])])
    return optimizer.max_evals


def pycma(count: int) -> int:
    strategy = cma.CMAEvolutionStrategy(np.ones(DIM), 1, {"verbose": -9, "seed": 1})
    while strategy.countevals < count:
        points = strategy.ask()
        strategy.tell(points, [bumpy(x) for x in points])
    return strategy.countevals


def through_gest(count: int) -> int:
    from gest_api.vocs import VOCS

    from eabc_opt.adapters.gest import EABCGenerator

    vocs = VOCS(
        variables={n: [*ends] for n, ends in box(DIM).items()}, objectives={"cost": "MINIMIZE"}
    )
    generator = EABCGenerator(vocs, max_evals=count, random_state=0, surrogate=False)
    for _ in range(count // 20):
        points = generator.suggest(20)
        generator.ingest([p | {"cost": bumpy(np.array([p[n] for n in box(DIM)]))} for p in points])
    return count


def new_study(folder: Path) -> Path:
    return folder / f"{uuid4().hex}.eabc"


def cheap(folder: Path) -> Iterator[Row]:
    bounds, goal = [*box(DIM).values()], {"objective": "cost", "subject_to": ["grip >= 2"]}
    formula = {"objective": "ratio", "define": {"ratio": "cost / size + size"}}

    def ours(function: Any, count: int, **given: Any) -> int:
        space = box(DIM) if function is named else bounds
        return minimize(
            function, space, max_evals=count, surrogate=False, random_state=0, **given
        ).nfev

    def in_pymoo(algorithm: Any, count: int) -> int:
        return pymoo_minimize(
            CEC2010("C01"), algorithm, ("n_eval", count), seed=0
        ).algorithm.evaluator.n_eval

    def in_scipy(count: int) -> int:
        options = {"max_evals": count, "surrogate": False, "random_state": 0}
        return optimize.minimize(
            bumpy, np.ones(DIM), method=eabc, bounds=bounds, options=options
        ).nfev

    works: dict[str, tuple[Callable[[int], int], dict[str, Callable[[int], int]]]] = {
        "SciPy's DE": (scipy_de, {
            "a plain function": lambda n: ours(bumpy, n),
            "with a study": lambda n: ours(bumpy, n, checkpoint=new_study(folder)),
            "named outputs": lambda n: ours(named, n, **goal),
            "named outputs and a formula": lambda n: ours(named, n, **goal | formula),
            "SciPy's minimize": in_scipy,
        }),
        "pymoo's DE": (lambda n: in_pymoo(DE(), n), {
            "E-ABC in pymoo": lambda n: in_pymoo(EABC(), n),
            "adaptive in pymoo": lambda n: in_pymoo(AdaptiveEABC(surrogate=False), n),
        }),
        "pycma": (pycma, {
            "ask(1) and tell": lambda n: one_by_one(EABCOptimizer(max_evals=n, random_state=0)),
            "gest-api, 20 at a time": through_gest,
        }),
    }  # fmt: skip
    sizes = (CHEAP_EVALS // 2, 5 * CHEAP_EVALS)
    for peer, (theirs, doors) in works.items():
        usual = each(lambda theirs=theirs: theirs(CHEAP_EVALS))
        for name, work in doors.items():
            work(100)  # imports are timed by themselves
            yield name, peer, *(each(lambda n=n, work=work: work(n)) / usual for n in sizes)


def models(folder: Path) -> Iterator[Row]:
    goal = {"objective": "cost", "subject_to": ["grip >= 2"]}
    built = {
        "subject_to": ["grip >= 2", "pass_rate >= 0.99"],
        "tolerances": {"v*": {"sigma": 0.02}},
    }
    fit = {"objective": None, "subject_to": None, "measured": {"line": np.sin(3 * PLACES) / 2}}

    def ours(dim: int, function: Any = named, explains: bool = False, **given: Any) -> int:
        result = minimize(function, box(dim), max_evals=12 * dim, random_state=0, **goal | given)
        if explains:
            result.explain()
        return result.nfev

    def asking(dim: int) -> int:
        optimizer = AdaptiveEABCOptimizer(max_evals=12 * dim, random_state=0).start(
            box(dim), **goal
        )
        while not optimizer.done:
            batch = optimizer.ask()
            optimizer.tell(batch, [named(p) for p in batch.params])
        return 12 * dim

    doors: dict[str, Callable[[int], int]] = {
        "the models": ours,
        "the models, by ask and tell": asking,
        "the models, with a study": lambda dim: ours(dim, checkpoint=new_study(folder)),
        "the models, and explain": lambda dim: ours(dim, explains=True),
        "a formula": lambda dim: ours(
            dim, objective="ratio", define={"ratio": "cost / size + size"}
        ),
        "three cases": lambda dim: ours(dim, cases={f"at{k}": {"load": k} for k in (1, 2, 3)}),
        "a fit to 100 readings": lambda dim: ours(dim, with_curve, **fit),
        "a front": lambda dim: ours(dim, objective=["cost", "size"]),
        "tolerances": lambda dim: ours(dim, **built),
    }
    ours(2)
    usual = {dim: each(lambda dim=dim: cobyqa(dim)) for dim in (DIM, 3 * DIM)}
    for name, work in doors.items():
        yield name, "COBYQA", *(each(lambda d=d, work=work: work(d)) / usual[d] for d in usual)


def clock(*arguments: str, threads: str | None = "1", repeats: int = 3) -> float:
    """Return the least seconds on the clock that a new Python takes for these arguments."""
    names = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
    env = {name: value for name, value in os.environ.items() if name not in names}
    found = []
    for _ in range(repeats):
        began = time.perf_counter()
        own = env | dict.fromkeys(names if threads else (), threads)
        subprocess.run([sys.executable, *arguments], env=own, check=True, capture_output=True)
        found.append(time.perf_counter() - began)
    return min(found)


def starts(folder: Path) -> Iterator[Row]:
    job = folder / "job.toml"
    job.write_text(
        'minimize = "cost"\n[variables]\na = { low = 0, high = 1 }\n[search]\nmax_evals = 50\n'
    )
    usual = clock("-c", "import scipy.optimize")
    for name, arguments in {
        "from eabc_opt import minimize": ("-c", "from eabc_opt import minimize"),
        "eabc ask": ("-m", "eabc_opt", "ask", str(job), "-n", "4"),
    }.items():
        yield name, "import scipy.optimize", clock(*arguments) / usual, None


def threads(_: Path) -> Iterator[Row]:
    code = (
        "from eabc_opt import minimize; import numpy as np; minimize(lambda x: (x @ x + "
        "np.cos(3 * x).sum(), np.sin(x) - 0.3), [(-2, 3)] * {0}, max_evals=200, random_state=0)"
    )
    ratios = [
        clock("-c", code.format(dim), threads=None, repeats=1)
        / clock("-c", code.format(dim), repeats=1)
        for dim in (DIM, 3 * DIM)
    ]
    yield "the models on the clock, no thread variable set", "one thread", *ratios


PARTS = {"cheap": cheap, "models": models, "starts": starts, "threads": threads}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=PARTS)
    for part in parser.parse_args().parts:
        with tempfile.TemporaryDirectory() as folder:
            rows = [list(row) for row in PARTS[part](Path(folder))]
        print(
            Table(part, ["work", "over", "small", "large"], rows, digits=2).markdown(), flush=True
        )


if __name__ == "__main__":
    main()

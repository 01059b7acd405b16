"""The runs behind the sample studies and the digests of the published colonies' points.

It uses public names only, so that any release can write its samples:

    PYTHONPATH=RELEASE python tests/samples/scenarios.py tests/samples/studies-vN

The functions only add and multiply, which every processor rounds alike.
"""

import hashlib
import json
import subprocess
import sys
from pathlib import Path

import numpy as np

import eabc_opt
from eabc_opt import Discrete, Integer, Problem

OPTIMIZERS = {
    "adaptive": (eabc_opt.AdaptiveEABCOptimizer, {}),
    "eabc": (eabc_opt.EABCOptimizer, {"n_sources": 8}),
    "constrained-abc": (eabc_opt.ConstrainedABCOptimizer, {"n_sources": 8}),
    "abc": (eabc_opt.ABCOptimizer, {"n_sources": 8}),
}
PUBLISHED = list(OPTIMIZERS)[1:]
SPACES = {
    "real": [(-2, 2)] * 3,
    "mixed": [(-2, 2), Integer(-3, 3), Discrete([-1, 0.25, 0.5, 2])],
    "finite": [Integer(-4, 4)] * 3,
    "failing": [(-30, 2)] * 3,  # most first steps fail altogether
}
STUDIES = [(m, "real") for m in OPTIMIZERS] + [("eabc", "finite"), ("adaptive", "finite")]
BUDGET = 160
ELSEWHERE = np.array([[2.0, 1.0, 0.0]])  # observed, unless the run has evaluated it itself

JOB = """minimize = "cost"
subject_to = ["load >= 1", "x < 1.5"]

[variables]
x = { low = 0, high = 2 }
n = { low = 1, high = 9, integer = true }

[simulator]
command = ["awk", "BEGIN { x = {{x:.3f}}; print \\"cost =\\", x*x + {{n}}/4; print \\"load =\\", x*{{n}} }"]

[search]
max_evals = 20
seed = 1
method = "constrained-abc"
n_sources = 6
"""  # noqa: E501


def answer(x, method):
    a, b, c = x.T
    f = np.where(a < -1.5, np.nan, (a - 0.3) * (a - 0.3) + b * b + (c + 0.2) * (c + 0.2))
    return (f,) if method == "abc" else (f, [0.2 - a], [a * a + b * b + c * c - 1])


def problem(method, space, seen=None):
    def fun(x):
        if seen is not None:
            seen.append(x.copy())
        return answer(x, method)

    return Problem(fun, SPACES[space], vectorized=True)


def optimizer(method, budget, seed=0):
    kind, settings = OPTIMIZERS[method]
    return kind(max_evals=budget, random_state=seed, **settings)


def digest(points):
    return hashlib.sha256(np.concatenate(points).astype("<f8").tobytes()).hexdigest()[:16]


def whole_run(method, space):
    """The digest of a run that is given a larger budget after its end, and its counts."""
    seen = []
    running = optimizer(method, 400).fit(problem(method, space, seen))
    result = running.resume(problem(method, space, seen), max_evals=600)
    return [digest(seen), result.nit, result.n_failed, result.history["nfev"].tolist()]


def rest_of_run(path, method, space):
    """The digest of the points with which a study goes on, also past its budget."""
    seen = []
    result = eabc_opt.load(path).resume(problem(method, space, seen), max_evals=BUDGET + 60)
    return digest(seen[result.n_retries :])  # without the check of the best point


def facts(path):
    loaded = eabc_opt.load(path)
    result = loaded.result()
    return {
        "x": result.x.tolist(),
        "fun": result.fun,
        "nfev": result.nfev,
        "n_failed": result.n_failed,
        "pending": loaded.pending.ids.tolist(),
        "history": result.history["nfev"].tolist(),
    }


def write_in_mid_step(path, method, space, is_journalled=True):
    """With one point observed, one of the step answered and another still out."""
    running = optimizer(method, BUDGET)
    running.start(SPACES[space], checkpoint=path if is_journalled else None)
    while running.result().nfev < 40:
        batch = running.ask()
        running.tell(batch, *answer(batch.x, method))
    batch = running.ask(2)
    running.tell(batch[:-1], *answer(batch.x[:-1], method))
    running.observe(ELSEWHERE, *answer(ELSEWHERE, method))
    running.save(path)


def write_job(folder):
    """Finished, then given a larger budget, of which three points went out on a sheet."""
    job = folder / "job.toml"
    job.write_text(JOB)
    command = [sys.executable, "-m", "eabc_opt"]
    subprocess.run([*command, "run", job], check=True, capture_output=True)
    job.write_text(JOB.replace("max_evals = 20", "max_evals = 40"))
    subprocess.run([*command, "ask", job, "-n", "3"], check=True, capture_output=True)


def main(folder):
    import shutil
    import tempfile

    expected = {"whole": {f"{m} {s}": whole_run(m, s) for m in PUBLISHED for s in SPACES}}
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        for method, space in STUDIES:
            write_in_mid_step(scratch / f"{method}-{space}.eabc", method, space)
        write_in_mid_step(scratch / "saved.eabc", "eabc", "finite", is_journalled=False)
        nowhere = Problem(lambda x: np.nan, SPACES["real"])
        optimizer("eabc", 30).fit(nowhere, checkpoint=scratch / "all-failed.eabc")
        write_job(scratch)
        folder.mkdir()
        for path in sorted(scratch.glob("[!.]*.eabc")):
            shutil.copy(path, folder)
            expected[path.stem] = facts(path)
        shutil.copy(scratch / "job.toml", folder)
        for method, space in STUDIES:
            if method in PUBLISHED:
                stem = f"{method}-{space}"
                expected[stem]["rest"] = rest_of_run(scratch / f"{stem}.eabc", method, space)
        expected["saved"]["rest"] = rest_of_run(scratch / "saved.eabc", "eabc", "finite")
    lines = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in expected.items())
    (folder / "expected.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())

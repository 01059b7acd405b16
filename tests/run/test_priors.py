"""`tol`, `patience` and `prior`, through every door."""

import shlex

import numpy as np
import pytest

from eabc_opt import AdaptiveEABCOptimizer, Choice, Problem, load, minimize
from eabc_opt.estimators.base import run_of
from eabc_opt.support.errors import InputError

BOX = dict.fromkeys("abcd", (1, 10))
BEST = 16 * 1.3 / 1.6  # at a = b = c = d, for a load of 1.3


def model(load=1.3, flip=False):
    def simulate(p):
        x = np.array([11 - p[name] if flip else p[name] for name in "abcd"])
        stress = load * (1 / x).sum() / 1.6
        return {"mass": x.sum(), "stress_1": stress, "stress_2": stress / 2}

    return simulate


def problem(simulate=None, variables=BOX, **keywords):
    keywords = {"objective": "mass", "subject_to": ["stress_* <= 1"], **keywords}
    return Problem(simulate or model(), variables, **keywords)


def optimizer(budget, seed=0, **parameters):
    return AdaptiveEABCOptimizer(max_evals=budget, random_state=seed, **parameters)


def studied(earlier, budget=30):
    study = optimizer(budget)
    study.minimize(earlier)
    return study


def needed(today, seed=0, **options):
    result = optimizer(80, seed).minimize(today, target=1.01 * BEST, **options)
    assert result.fun <= 1.01 * BEST
    return result.nfev


def spied(seen, simulate=None):
    return lambda p: seen.append(p) or (simulate or model())(p)


@pytest.fixture(scope="module")
def coarse():
    return studied(problem(model(1.0)))


def test_a_prior_gives_the_start_and_the_slopes(coarse):
    seen, best = [], coarse.result().params
    count = needed(problem(spied(seen)), prior=coarse)
    assert seen[0] == pytest.approx(best)
    assert count <= min(5, 0.6 * needed(problem(x0=best)))


def test_a_prior_is_never_the_answer(coarse):
    result = minimize(problem(), max_evals=1, prior=coarse)
    assert result.maxcv == pytest.approx(0.3, abs=1e-3)


def test_a_prior_that_misleads_costs_little():
    mirrored = studied(problem(model(flip=True)))
    misled, cold = (sum(needed(problem(), s, prior=p) for s in range(4)) for p in (mirrored, None))
    assert misled <= 1.25 * cold


def test_the_digits_are_todays(coarse):
    assert minimize(problem(), max_evals=45, prior=coarse, random_state=0).fun < BEST * (1 + 1e-5)


def test_variables_and_outputs_may_differ(coarse):
    """Today's model has lost d, and gained a variable and a limit."""

    def simulate(p):
        found = model()(p | {"d": BEST / 4})
        return found | {"mass": found["mass"] + (p["e"] - 3) ** 2, "sag": 1 / p["e"]}

    variables = {"e": (1, 10), "c": (1, 10), "b": (2, 12), "a": (1, 10)}
    today = problem(simulate, variables, subject_to=["stress_* <= 1", "sag <= 1"])
    assert needed(today, prior=coarse) <= 30


@pytest.mark.parametrize("kind", ["rows", "csv", "one row"])
def test_a_table_is_a_prior(kind, tmp_path):
    points = [
        dict(zip("abcd", x, strict=True)) for x in np.random.default_rng(0).uniform(2, 5, (25, 4))
    ]
    rows = [p | model(1.2)(p) for p in points][: 1 if kind == "one row" else None]
    best = min(rows, key=lambda row: (max(row["stress_1"], 1), row["mass"]))
    prior = rows
    if kind == "csv":
        prior = tmp_path / "trials.csv"
        lines = [",".join(rows[0]).upper(), *(",".join(map(str, row.values())) for row in rows)]
        prior.write_text("\n".join(lines))
    seen = []
    assert needed(problem(spied(seen)), prior=prior) <= (20 if kind == "one row" else 8)
    assert seen[0] == pytest.approx({name: best[name] for name in "abcd"})


@pytest.mark.parametrize(
    ("prior", "words"),
    [
        ([{"x": 1, "mass": 2}], "none of the variables"),
        ([{"a": 1, "y": 2}], "no simulation"),
        (3, "a study"),
    ],
)
def test_a_useless_prior_is_refused_before_any_simulation(prior, words):
    seen = []
    with pytest.raises(InputError, match=words):
        minimize(problem(spied(seen)), max_evals=5, prior=prior)
    assert not seen


@pytest.mark.parametrize("batch_size", [1, 3])
def test_a_study_keeps_its_tol_and_prior_when_the_file_has_gone(batch_size, tmp_path):
    earlier, path = tmp_path / "coarse.eabc", tmp_path / "fine.eabc"
    optimizer(30).minimize(problem(model(1.0)), checkpoint=earlier)
    whole, parts, options = [], [], {"tol": 1e-2, "prior": earlier}
    optimizer(15, batch_size=batch_size).minimize(problem(spied(whole)), **options)
    stops = {"callback": lambda result: True, "checkpoint": path}
    optimizer(15, batch_size=batch_size).minimize(problem(spied(parts)), **options, **stops)
    earlier.unlink()
    for _ in range(15):
        load(path).resume(problem(spied(parts)), recheck=False, **stops)
    assert parts == whole


def with_grade(load):
    return lambda p: model(load * {"plain": 1.5, "good": 1.0, "poor": 2.0}[p["grade"]])(p)


GRADED = {**BOX, "grade": Choice(["plain", "good", "poor"])}
COMBINED = {
    "choices": lambda load: problem(with_grade(load), GRADED),
    "noise": lambda load: problem(model(load), noisy=True),
    "formulas": lambda load: problem(
        model(load), define={"worst": "max(`stress_*`)"}, subject_to=["worst <= 1"]
    ),
    "cases": lambda load: problem(
        lambda p: model(load * p["share"])(p), cases={"share": [0.5, 1.0, 0.8]}
    ),
    "fronts": lambda load: problem(model(load), objective=["mass", "stress_2"]),
}


@pytest.mark.parametrize("kind", COMBINED)
def test_a_prior_combines_with(kind):
    prior = studied(COMBINED[kind](1.25), 14 if kind == "fronts" else 40)
    study = optimizer(9 if kind == "fronts" else 24)
    result = study.minimize(COMBINED[kind](1.3), prior=prior)
    first = next(iter(run_of(study).kept_chunks())).x[0, :4]
    assert first.sum() == pytest.approx(BEST * 1.25 / 1.3, rel=0.15)
    assert result.maxcv == 0
    if kind not in ("noise", "fronts"):
        assert result.fun < 1.01 * BEST


def test_every_method_begins_at_the_priors_best(constrained_method, coarse):
    seen = []
    minimize(problem(spied(seen)), method=constrained_method, max_evals=3, prior=coarse)
    assert seen[0] == pytest.approx(coarse.result().params)


def test_refuted_imports_guide_the_search(tmp_path):
    optimizer(30).minimize(problem(model(1.0)), checkpoint=tmp_path / "coarse.eabc")
    study = optimizer(8)
    study.start(problem())
    study.observe(tmp_path / "coarse.eabc")
    result = study.resume(problem())
    assert "only guide" in result.message
    assert BEST <= result.fun < 1.01 * BEST


JOB = """minimize = "cost"
[variables]
x = {{ low = 0, high = 4 }}
[simulator]
command = ["awk", "BEGIN {{ printf \\"cost = %.12g\\", 1 + ({{{{x}}}} - {least}) ^ 2 }}"]
[search]
max_evals = 30
seed = 0
{keys}
"""


def test_the_refusal_gives_a_command_that_goes_on_from_the_study(eabc, tmp_path):
    job = tmp_path / "my job.toml"
    job.write_text(JOB.format(least=1, keys="patience = 4\ntol = 0.01"))
    assert "converged" in eabc("run", job.name).stdout
    assert load(tmp_path / "my job.eabc").result().nfev < 15
    job.write_text(JOB.format(least=1.2, keys=""))
    refusal = eabc("run", job.name).stderr
    line = refusal[refusal.index("eabc run") :].splitlines()[0]
    assert (
        eabc(*shlex.split(f"{line} --target 1.001 --tol 1e-3 --max-time 100")[1:]).returncode == 0
    )
    study = load(tmp_path / "my job-2.eabc")
    assert next(iter(run_of(study).kept_chunks())).x[0, 0] == pytest.approx(1, abs=0.05)
    assert study.result().fun <= 1.001
    assert study.result().nfev < 10


def test_a_run_that_kept_no_evaluations_is_refused_as_a_prior():
    plain = Problem(lambda x: x @ x, [(-1, 1)] * 2)
    with pytest.raises(ValueError, match="run it with checkpoint="):
        minimize(plain, max_evals=5, prior=studied(plain, 5))

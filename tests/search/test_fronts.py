"""Several objectives: what the search finds, and that it works with everything else."""

import numpy as np
import pytest
from pymoo.problems import get_problem

from eabc_opt import AdaptiveEABCOptimizer, Choice, Discrete, Problem, load, minimize
from eabc_opt.ledger import front as ledger_front
from eabc_opt.numerics import pareto
from eabc_opt.search.front import hypervolume
from eabc_opt.search.front.choosing import Chooser
from eabc_opt.simulator import load_job
from eabc_opt.support.errors import InputError

BOUNDS = {"w": (1, 5), "h": (1, 5)}
GOAL = {"objective": ["mass", "stiffness"], "maximize": ["stiffness"], "subject_to": ["w >= 1"]}


def beam(p):
    return {
        "mass": p["w"] * p["h"],
        "stiffness": p["w"] * p["h"] ** 2,
        "tall": p["h"] ** 2 / p["w"] ** 2,
    }


def problem(fun=beam, bounds=BOUNDS, **changes):
    return Problem(fun, bounds, **GOAL | {"subject_to": ["tall <= 4"]} | changes)


def table(result):
    return np.array([design.fun for design in result.front])


def assert_is_the_beams_front(result, within=0.05):
    """The stiffest beam of each mass is as tall as it may be."""
    mass, stiffness = table(result).T
    assert (np.diff(mass) > 0).all() and (np.diff(stiffness) > 0).all()
    best = mass * np.minimum(np.minimum(mass, np.sqrt(2 * mass)), 5)
    assert np.median(1 - stiffness / best) < within / 5 and (stiffness <= best * (1 + 1e-9)).all()
    assert mass[0] < 2 and mass[-1] > 22 and np.diff(mass).max() < 6


@pytest.mark.parametrize(
    "options",
    [{}, {"batch_size": 4}, {"batch_size": 3, "asynchronous": True}, {"max_evals": 1200}],
)
def test_it_finds_the_ends_fills_the_gaps_and_lands_on_the_limit(options):
    calls = []
    options = {"max_evals": 32, "random_state": 0} | options
    result = minimize(problem(lambda p: calls.append(p) or beam(p)), **options)
    assert_is_the_beams_front(result)
    assert len({tuple(p.values()) for p in calls}) == len(calls) == options["max_evals"]
    assert any((result.x == design.x).all() for design in result.front)
    for design in result.front:
        assert design.outputs == beam(design.params) and design.outputs["tall"] <= 4


@pytest.mark.parametrize("max_evals", [30, 2000])
def test_an_equality_a_known_limit_and_failures(max_evals):
    def simulate(p):
        assert p["w"] + p["h"] <= 7 + 1e-9
        return beam(p) | ({"mass": np.nan} if p["w"] > 3.5 else {})

    limits = ["tall == 2.25", "w + h <= 7"]
    result = minimize(problem(simulate, subject_to=limits), max_evals=max_evals, random_state=1)
    assert len(result.front) >= 6 and np.ptp(table(result)[:, 0]) > 8
    assert all(d.params["h"] / d.params["w"] == pytest.approx(1.5, 1e-4) for d in result.front)


@pytest.mark.parametrize("surrogate", [True, False])
def test_stock_sizes_and_choices(surrogate):
    def simulate(p):
        return beam(p) | {
            "stiffness": beam(p)["stiffness"] * {"pine": 1, "oak": 2, "fir": 0.5}[p["wood"]]
        }

    bounds = {"w": Discrete([1, 2, 4]), "h": (1, 5), "wood": Choice(["pine", "oak", "fir"])}
    budget = 30 if surrogate else 400
    result = minimize(
        problem(simulate, bounds), max_evals=budget, surrogate=surrogate, random_state=0
    )
    assert {design.params["w"] for design in result.front} == {1, 2, 4}
    assert np.mean([design.params["wood"] == "oak" for design in result.front]) > 0.75


def test_a_finite_space_gives_its_whole_front():
    bounds = dict.fromkeys("wh", Discrete([1, 2, 3]))
    result = minimize(problem(bounds=bounds), max_evals=30, random_state=0)
    assert result.status == "exhausted"
    assert table(result).tolist() == [[1, 1], [2, 4], [4, 8], [6, 18], [9, 27]]


def test_formulas_and_cases():
    def simulate(p):
        return {"stiffness": p["w"] * p["h"] ** 2 * p["e"], "tall": beam(p)["tall"]}

    made = problem(simulate, define={"mass": "w*h"}, cases={"e": [1.0, 1.5]})
    assert_is_the_beams_front(minimize(made, max_evals=50, random_state=0), within=0.1)


def test_a_front_in_pieces_and_one_of_five_objectives():
    runs = (minimize(get_problem("zdt3", n_var=2), max_evals=50, random_state=s) for s in range(3))
    pieces = [len({*np.digitize(table(run)[:, 0], [0.13, 0.33, 0.53, 0.73])}) for run in runs]
    assert np.median(pieces) >= 4
    five = minimize(get_problem("dtlz2", n_var=5, n_obj=5), max_evals=30, random_state=0)
    assert five.fun.shape == (5,) and len(five.front) > 10


@pytest.mark.parametrize("max_evals", [14, 1000])
def test_every_door_gives_the_same_front(tmp_path, max_evals):
    options = {"max_evals": max_evals, "random_state": 2}
    whole, path = minimize(problem(), **options), tmp_path / "s.eabc"
    minimize(problem(), **options, checkpoint=path, callback=lambda r: r.nfev > max_evals / 2)
    results = [minimize(problem(), **options, checkpoint=path), load(path).result()]
    optimizer = AdaptiveEABCOptimizer(**options).start(problem())
    while not optimizer.done:
        batch = optimizer.ask(7)
        with pytest.raises(ValueError, match="needs the outputs tall"):
            optimizer.tell(batch, *problem().evaluate(batch.x))
        optimizer.tell(batch, [beam(p) for p in batch.params])
    results.append(optimizer.result())
    for result in results:
        np.testing.assert_allclose(table(result), table(whole), rtol=1e-6)


def test_adding_and_dropping_an_objective_keeps_every_simulation(tmp_path):
    options = {"random_state": 0, "checkpoint": tmp_path / "s.eabc", "recheck": False}
    single = problem(objective="stiffness", maximize=True)
    first = minimize(single, max_evals=10, **options)
    assert table(minimize(problem(), max_evals=10, **options))[-1, 1] == first.fun
    both = minimize(problem(), max_evals=32, **options)
    assert_is_the_beams_front(both)
    lightest = minimize(problem(objective="mass", maximize=False), max_evals=32, **options)
    assert lightest.fun == table(both)[0, 0] and lightest.front == () and lightest.nfev == 32


def test_imports_stand_until_they_are_simulated():
    rows = [{"w": w, "h": 1.5 * w} for w in (1.0, 2.0, 3.0)]
    optimizer = AdaptiveEABCOptimizer(max_evals=32, random_state=0).start(problem())
    optimizer.observe([row | beam(row) for row in rows])
    assert len(optimizer.result().front) == 3 and not optimizer.result().verified
    result = optimizer.resume(problem())
    assert result.verified
    assert_is_the_beams_front(result)


def test_a_prior_guides_but_is_never_on_the_front():
    coarse = problem(lambda p: beam(p) | {"stiffness": 1.2 * beam(p)["stiffness"]})
    earlier = AdaptiveEABCOptimizer(max_evals=10, random_state=0).fit(coarse)
    result = minimize(problem(), max_evals=10, random_state=1, prior=earlier)
    assert len(result.front) > 5 and all(d.outputs == beam(d.params) for d in result.front)


def test_patience_ends_a_front_that_has_stopped_growing():
    result = minimize(problem(), max_evals=200, tol=0.03, patience=6, random_state=0)
    assert result.status == "converged" and 10 < result.nfev < 60


def test_a_job_with_both_senses(tmp_path):
    (tmp_path / "job.toml").write_text(
        'maximize = ["gain"]\nminimize = "cost"\n[variables]\nx = { low = 1, high = 2 }\n'
        "[search]\nmax_evals = 8\n"
        '[simulator]\ncommand = ["printf", "cost = {{x}}\\ngain = {{x}}\\n"]\n'
    )
    result = minimize(load_job(tmp_path / "job.toml").problem, max_evals=8, random_state=0)
    assert len(result.front) == 8
    np.testing.assert_allclose(table(result)[[0, -1]], [[1, 1], [2, 2]], rtol=1e-3)


@pytest.mark.parametrize(
    ("changes", "options", "words"),
    [
        ({}, {"method": "eabc"}, "AdaptiveEABCOptimizer"),
        ({}, {"target": 1}, "one objective"),
    ],
)
def test_what_cannot_work_is_refused(changes, options, words):
    with pytest.raises(InputError, match=words):
        minimize(problem(lambda p: pytest.fail("simulated"), **changes), max_evals=9, **options)


@pytest.mark.parametrize("count", [2, 4])
def test_a_thinned_front_holds_no_design_that_an_earlier_one_beats(monkeypatch, count):
    for name, size in {"MOST_DESIGNS": 20, "THINNED_TO": 12, "MOST_SHADOWS": 40}.items():
        monkeypatch.setattr(ledger_front, name, size)
    rng, front = np.random.default_rng(0), None
    seen = rng.dirichlet(np.ones(count), 2000) * rng.uniform(1, 1.05, (2000, 1))
    for ids in np.split(np.arange(2000), 100):
        new = ledger_front.Front(ids, seen[ids], seen[ids], seen[ids], [{}] * 20, seen[:0])
        front = (front.joined(new) if front else new).pruned(ids[-1], 1e-4)
    assert 10 <= len(front) <= 20 and len(front.shadows) <= 40
    assert set(front.ids) <= set(pareto.nondominated(seen))


@pytest.mark.parametrize("count", [2, 3, 5])
def test_rays_measure_the_hypervolume_that_a_point_adds(count):
    rng = np.random.default_rng(0)
    front, points = 0.3 + 0.6 * rng.random((6, count)), 0.3 * rng.random((5, count))
    volume, unit = pareto.Volume(count, rng), np.array([[0.0], [1 / 1.1]]).repeat(count, axis=1)
    volume.add(front)
    exact = [pareto.hypervolume(np.vstack([front, p]), unit) for p in points]
    ratios = volume.gains(points) / (exact - np.float64(pareto.hypervolume(front, unit)))
    assert np.ptp(ratios) < 0.25 * ratios.mean()


def test_an_end_that_was_found_in_passing_gets_a_step_of_its_own(monkeypatch):
    def amplifier(p):
        waste = (p["bias"] - 0.6 * p["size"]) ** 2
        return {"power": 1 + 8 * p["size"] ** 3 + 20 * waste, "speed": 50 * p["size"]}

    offered, better_end = [], Chooser.better_end

    def noting(chooser, out):
        offered.append(better_end(chooser, out))
        return offered[-1]

    monkeypatch.setattr(Chooser, "better_end", noting)
    monkeypatch.setattr(hypervolume, "END_STEPS", 4.0)
    monkeypatch.setattr(hypervolume, "ENDS_AFTER", 0)
    goal = {"objective": ["power", "speed"], "maximize": ["speed"]}
    optimizer = AdaptiveEABCOptimizer(max_evals=10, random_state=0)
    optimizer.start({"size": (0, 1), "bias": (0, 1)}, **goal)
    tried = [{"size": s, "bias": 0.6 * s + b} for s in np.linspace(0, 0.99, 6) for b in (0, 0.2)]
    tried.append({"size": 1.0, "bias": 0.3})
    optimizer.observe(tried, [amplifier(p) for p in tried])
    while not optimizer.done:
        batch = optimizer.ask()
        optimizer.tell(batch, [amplifier(p) for p in batch.params])
    size, bias = next(point for point in offered if point is not None)
    assert size > 0.998 and amplifier({"size": size, "bias": bias})["power"] < 9.2

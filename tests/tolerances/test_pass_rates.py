"""Designs under tolerances, against pass rates that can be worked out by hand."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from eabc_opt import AdaptiveEABCOptimizer, Choice, Discrete, Problem, load, minimize, sweep

BOX = {"a": (1, 5), "b": (1, 5)}
SIGMAS = {"a": {"sigma": 0.1}, "b": {"sigma": 0.1}}
LOAD = {"load": {"mean": 4, "sigma": 0.2}}


def plate(p):
    """Its strength is normal, so the least cost at any pass rate has a = b."""
    spare = p["a"] + p["b"] - p.get("load", 4) * p.get("factor", 1)
    return {"cost": p["a"] ** 2 + p["b"] ** 2, "spare": spare, "bulk": p["a"] + 2 * p["b"]}


def problem(rate=0.99, simulate=plate, box=BOX, limits=("spare >= 0",), **given):
    wanted = [f"pass_rate >= {rate}"] if rate else []
    given = {"objective": "cost", "tolerances": SIGMAS | LOAD} | given
    return Problem(simulate, box, subject_to=[*limits, *wanted], **given)


def solved(own, max_evals=30, **options):
    return minimize(own, max_evals=max_evals, random_state=0, **options)


def true_rate(params, load=4.0, sigma=0.06**0.5):
    return stats.norm.cdf((params["a"] + params["b"] - load) / sigma)


def least_cost(rate, load=4.0, sigma=0.06**0.5):
    return (load + stats.norm.ppf(rate) * sigma) ** 2 / 2


def assert_true(result, rate, **truth):
    assert result.feasible and result.scatter.confirmed
    assert result.scatter.low <= true_rate(result.params, **truth) <= result.scatter.high
    assert result.fun == pytest.approx(least_cost(rate, **truth), rel=0.01)


@pytest.mark.parametrize("rate", [0.7, 0.99, 0.9999])
def test_the_cheapest_design_at_a_pass_rate(rate):
    result = solved(problem(rate))
    assert_true(result, rate)
    assert list(result.params) == ["a", "b"] and result.nfev == 30
    assert result.scatter.by_limit == {"spare >= 0": 1.0}
    assert result.scatter.by_tolerance == pytest.approx(
        {"load": 2 / 3, "a": 1 / 6, "b": 1 / 6}, abs=0.01
    )
    assert "Whose scatter causes it" in repr(result)


def test_every_door_makes_the_same_run(path):
    whole = solved(problem(), batch_size=3)
    optimizer = AdaptiveEABCOptimizer(max_evals=30, random_state=0, batch_size=3)
    optimizer.start(problem(), checkpoint=path)
    while not (optimizer := load(path)).done:
        batch = optimizer.ask(2)
        optimizer.tell(batch, [plate(params) for params in batch.params])
    assert optimizer.result().x.tolist() == whole.x.tolist()
    assert optimizer.result().outputs == whole.outputs
    assert_true(whole, 0.99)
    found = optimizer.evaluations()
    assert found.x.shape == (30, 2) and np.ptp(found.conditions["load"]) > 0.5


def test_a_nominal_study_takes_tolerances_and_gives_them_up_again(path):
    nominal = problem(None, tolerances=None)
    assert solved(nominal, 12, checkpoint=path).fun == pytest.approx(8, rel=1e-3)
    unrated = solved(problem(), 12, checkpoint=path)
    assert not unrated.feasible and "unconfirmed" in unrated.message
    assert_true(solved(problem(), 28, checkpoint=path), 0.99)
    assert solved(problem(0.9), 28, checkpoint=path).feasible  # the same simulations back it
    assert_true(solved(problem(0.999), 40, checkpoint=path), 0.999)
    again = solved(nominal, 44, checkpoint=path)
    assert again.fun == pytest.approx(8, rel=1e-3) and again.scatter is None


def test_the_best_centred_design():
    limits = ["spare >= 0", "bulk <= 6", "b >= 1.2"]
    result = solved(problem(None, limits=limits, objective="pass_rate", maximize=True), 40)
    parts = np.random.default_rng(0).normal(size=(3, 200_000)) * [[0.1], [0.1], [0.2]]
    rates = [
        (
            (a + parts[0] + 1.2 + parts[1] >= 4 + parts[2])
            & (a + parts[0] + 2.4 + 2 * parts[1] <= 6)
        ).mean()
        for a in np.linspace(3, 3.5, 26)
    ]
    assert result.feasible and result.fun == pytest.approx(max(rates), abs=0.01)
    assert result.params["b"] == pytest.approx(1.2, abs=0.01)  # a known limit holds for the design


def test_a_front_of_cost_against_pass_rate():
    result = solved(problem(None, objective=["cost", "pass_rate"], maximize=["pass_rate"]), 70)
    rates = [design.fun[1] for design in result.front]
    assert len(rates) >= 4 and rates[0] < 0.7 and rates[-1] > 0.999
    for design in result.front:
        assert design.scatter.low <= true_rate(design.params) <= design.scatter.high
        assert design.fun[0] == pytest.approx(least_cost(true_rate(design.params)), rel=0.01)


def test_a_front_of_two_costs_at_one_pass_rate():
    result = solved(problem(objective=["cost", "bulk"]), 80)
    assert len(result.front) >= 3
    assert all(0.988 < true_rate(design.params) < 0.995 for design in result.front)


def test_a_part_must_pass_in_every_case():
    cases = {"light": {"factor": 0.8}, "heavy": {"factor": 1.25}, "usual": {"factor": 1}}
    result = solved(problem(cases=cases), 60)
    assert_true(result, 0.99, load=5.0, sigma=(0.02 + 0.25**2) ** 0.5)
    assert result.cases.keys() == cases.keys() and result.limits[0].case == "heavy"


@pytest.mark.parametrize("is_given_elsewhere", [True, False])
def test_a_limit_of_one_case_among_many_is_rated_there(is_given_elsewhere):
    def in_cases(p):
        outputs = plate(p)
        return outputs if p["k"] == 6 or is_given_elsewhere else {"cost": outputs["cost"]}

    cases = {f"c{k}": {"k": k} for k in range(7)}
    own = problem(simulate=in_cases, limits=["spare >= 0 @ c6"], cases=cases)
    assert_true(solved(own, 120), 0.99)


@pytest.mark.parametrize("cases", [None, {"k": [0, 1]}])
@pytest.mark.parametrize("objective", ["cost", ["cost", "spare"]])
def test_the_commands_read_a_study_with_a_condition(cases, objective, eabc):
    own = Problem(
        plate,
        BOX,
        objective=objective,
        subject_to=["spare >= 0", "pass_rate >= 0.99"],
        tolerances={"load": {"mean": 4, "sigma": 0.2}},
        cases=cases,
    )
    assert solved(own, 60, checkpoint="plate.eabc").feasible
    for command in ("status", "export", "explain", "report"):
        ending = eabc(command, "plate.eabc")
        assert ending.returncode == 0, ending.stderr
    page = Path("plate.html").read_text("utf-8")
    assert "Built parts" in page and "Runners-up" not in page


def test_stock_parts_and_choices_are_built_off_their_lists():
    seen = []

    def simulate(p):
        seen.append(p["a"])
        return plate(p) | {"cost": plate(p)["cost"] + (p["make"] == "dear")}

    box = {
        "a": Discrete.series("E12", 1, 5),
        "b": Discrete.series("E12", 1, 5),
        "make": Choice(["dear", "cheap"]),
    }
    result = solved(problem(simulate=simulate, box=box), 40)
    assert (
        sorted(result.x[:2]) == [2.2, 2.7] and result.params["make"] == "cheap" and result.feasible
    )
    assert len({*seen} - {*box["a"].values}) > 5


def test_parts_whose_simulation_fails_do_not_pass():
    def fragile(p):
        if p["a"] > 2.4:
            raise RuntimeError("no convergence")
        return plate(p)

    result = solved(problem(simulate=fragile), 70, on_error="skip")
    works = stats.norm.cdf((2.4 - result.params["a"]) / 0.1)
    assert result.feasible and works * true_rate(result.params) > 0.975 and result.fun < 11


def test_a_distribution_and_a_formula_on_it(path):
    skewed = stats.lognorm(0.15, scale=4)
    own = problem(
        simulate=lambda p: {"cost": plate(p)["cost"]}, limits=["use <= 1"],
        define={"use": "load / (a + b)"}, tolerances={"load": skewed},
    )  # fmt: skip
    result = solved(own, checkpoint=path)
    assert result.feasible and result.x.sum() == pytest.approx(skewed.ppf(0.99), rel=0.005)
    assert load(path).result().outputs == result.outputs


def test_a_uniform_scatter_under_a_mask():
    def simulate(p):
        return {"cost": p["a"], "y": p["a"] * np.array([0.5, 0.9, 1.0]) - p["b"]}

    own = problem(
        0.9,
        simulate,
        limits=["top >= 0"],
        define={"top": "max(y)"},
        tolerances={"a": {"within": "10%"}},
        box={"a": (1, 5), "b": (2, 3)},
    )
    assert solved(own).fun == pytest.approx(2 / 0.92, rel=0.003)


def test_a_goal_without_a_pass_rate_is_only_rated():
    result = solved(problem(None))
    assert result.feasible and result.fun == pytest.approx(8, rel=1e-3)
    assert result.outputs["pass_rate"] == pytest.approx(0.5, abs=0.02)


def test_a_rate_out_of_reach_is_not_feasible():
    result = solved(problem(limits=["spare >= 0", "bulk <= 5.3"]))
    assert not result.feasible and result.outputs["pass_rate"] < 0.9
    assert "pass_rate >= 0.99" in result.message


def test_a_run_without_a_budget_ends_by_itself():
    result = minimize(problem(), random_state=0)
    assert result.status == "converged" and result.nfev < 100
    assert_true(result, 0.99)


def test_other_designs_get_a_forecast_of_their_pass_rate():
    result = pickle.loads(pickle.dumps(solved(problem())))
    forecast = result.predict([{"a": 2.0, "b": 2.2}, {"a": 2.5, "b": 2.5}])
    assert forecast.outputs["pass_rate"][0] == pytest.approx(
        true_rate({"a": 2, "b": 2.2}), abs=0.01
    )
    assert forecast.chance == pytest.approx([0, 1], abs=0.01)


def test_a_sweep_of_the_pass_rate():
    for rate, result in sweep(
        problem(), "pass_rate", [0.9, 0.999], max_evals=60, random_state=0
    ).items():
        assert_true(result, rate)


def test_parts_are_counted():
    design, own = {"a": 2.0, "b": 2.2}, problem(vectorized=True, cases={"factor": [0.5, 1]})
    found = own.check(design, samples=5000)
    assert found.low < true_rate(design) < found.high < found.low + 0.03 and found.n_cases == 5000
    assert [limit.text for limit in found.limits] == ["spare >= 0"]
    assert own.check(design).pass_rate is None and "takes samples" in repr(own.check(design))


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"tolerances": {"aa": {"sigma": 1}}}, "Did you mean 'a'"),
        ({"tolerances": {"a": {"sigmaa": 1}}}, "Did you mean 'sigma'"),
        ({"tolerances": {"a": {"sigma": 1, "within": 1}}}, "either"),
        ({"tolerances": {"a": 0.1}}, "either"),
        ({"tolerances": {"a": {"sigma": -1}}}, "above 0"),
        ({"tolerances": {"a": {"sigma": "5 percent"}}}, "1%"),
        ({"tolerances": {"a": {"sigma": 1, "mean": 2}}}, "no mean"),
        ({"tolerances": {"z*": {"sigma": 1}}}, "matches no variable"),
        ({"tolerances": {"load": {"mean": 0, "sigma": "1%"}}}, "no scatter"),
        ({"tolerances": {"load": stats.cauchy()}}, "finite"),
        ({"rate": 99}, "0.99 for 99%"),
        ({"objective": "pass_rate"}, "maximize"),
        ({"define": {"each": "cost / pass_rate"}}, "stand alone"),
        ({"noisy": True}, "noisy"),
        ({"cases": {"load": [1, 2]}}, "case's column"),
    ],
)
def test_wrong_tolerances_are_refused_before_any_simulation(given, words):
    with pytest.raises(ValueError, match=words):
        problem(**given)


def test_a_published_colony_and_a_bare_evaluation_refuse_them():
    with pytest.raises(ValueError, match="cannot take tolerances"):
        solved(problem(), method="eabc")
    with pytest.raises(ValueError, match="no pass_rate"):
        problem().evaluate([2, 2])

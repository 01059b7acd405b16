"""Other people's solvers for small budgets, which search on models of the outputs as we do.

Each begins at the problem's `x0`, and begins again at a random point when it stops early.
"""

from contextlib import suppress
from typing import Any

import numpy as np

from eabc_opt.bench.peer_view import NARROWED, PeerView, ScaledStart
from eabc_opt.bench.referee import BudgetSpent
from eabc_opt.problem.problem import Problem
from eabc_opt.support.arrays import Floats

FIRST_RADIUS = 0.25  # of the cube
LAST_RADIUS = 1e-8
SCALED_FAILURE = 1e6  # for NLopt, which cannot take NaN


def scipy_cobyqa(problem: Problem, seed: int, budget: int, radius: float = FIRST_RADIUS) -> None:
    options = {"initial_tr_radius": radius, "final_tr_radius": LAST_RADIUS, "maxfev": 2 * budget}
    _scipy_restarts("COBYQA", problem, seed, {**options, "feasibility_tol": 0.0})


def scipy_cobyla(problem: Problem, seed: int, budget: int, radius: float = FIRST_RADIUS) -> None:
    options = {"rhobeg": radius, "tol": LAST_RADIUS, "maxiter": 2 * budget}
    _scipy_restarts("COBYLA", problem, seed, options)


def scaled_slsqp(problem: Problem, seed: int, budget: int) -> None:
    """For comparison: SciPy's differences in place of models, on the same scaled problem."""
    _scipy_restarts("SLSQP", problem, seed, {"ftol": 1e-10, "maxiter": budget})


def _scipy_restarts(method: str, problem: Problem, seed: int, options: dict[str, Any]) -> None:
    from scipy.optimize import NonlinearConstraint, minimize

    def descend(start: ScaledStart) -> None:
        limits = NonlinearConstraint(lambda point: start.values(point)[1:], -np.inf, 0)
        minimize(
            lambda point: start.values(point)[0],
            start.point,
            method=method,
            bounds=[(0, 1)] * view.dim,
            constraints=[limits] if start.n_limits else [],
            options=options,
        )

    view = PeerView(problem, seed, NARROWED)
    while True:
        descend(ScaledStart(view))


def nlopt_cobyla(problem: Problem, seed: int, budget: int, radius: float = FIRST_RADIUS) -> None:
    import nlopt

    def descend(start: ScaledStart) -> None:
        def limits(out: Floats, point: Floats, _: Floats) -> None:
            out[:] = start.values(point)[1:]

        solver = nlopt.opt(nlopt.LN_COBYLA, view.dim)
        solver.set_min_objective(lambda point, _: start.values(point)[0])
        if start.n_limits:
            solver.add_inequality_mconstraint(limits, np.zeros(start.n_limits))
        solver.set_lower_bounds(0.0)
        solver.set_upper_bounds(1.0)
        solver.set_initial_step(radius)
        solver.set_xtol_abs(LAST_RADIUS)
        solver.set_maxeval(2 * budget)
        with suppress(nlopt.RoundoffLimited):
            solver.optimize(start.point)

    nlopt.srand(seed)
    view = PeerView(problem, seed, NARROWED)
    while True:
        descend(ScaledStart(view, SCALED_FAILURE))


def nomad(problem: Problem, seed: int, budget: int) -> None:
    """NOMAD 4's defaults, with the progressive barrier for every limit."""
    import PyNomad

    # NOMAD prints and drops whatever its black box raises, so that is carried around it.
    raised: list[BaseException] = []
    calls = 0

    def descend(start: ScaledStart) -> None:
        def black_box(point: Any) -> bool:
            nonlocal calls
            calls += 1
            if raised:
                return False
            try:
                values = start.values(np.array([point.get_coord(j) for j in range(view.dim)]))
            except BaseException as error:
                raised.append(error)
                return False
            point.setBBO(" ".join(map(repr, values.tolist())).encode())
            return not np.isnan(values[0])

        settings = [
            f"BB_OUTPUT_TYPE OBJ{' PB' * start.n_limits}",
            f"MAX_BB_EVAL {budget - calls}",
            f"SEED {view.rng.integers(1, 1000)}",  # it draws that many numbers to set a seed
            "DISPLAY_DEGREE 0",
        ]
        PyNomad.optimize(black_box, list(start.point), [0.0] * view.dim, [1.0] * view.dim, settings)

    view = PeerView(problem, seed, NARROWED)
    while not raised and calls < budget:
        descend(ScaledStart(view))
    if raised and not isinstance(raised[0], BudgetSpent):
        raise raised[0]


def optuna_gp(problem: Problem, seed: int, budget: int, n_startup_trials: int = 10) -> None:
    """Bayesian optimisation: expected gain in f or hypervolume, times the chance to be feasible."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    start = ScaledStart(PeerView(problem, seed, NARROWED))
    names = [f"x{axis}" for axis in range(len(start.point))]
    count = len(problem.spec.goal.objectives)
    sampler = optuna.samplers.GPSampler(
        seed=seed, n_startup_trials=n_startup_trials, deterministic_objective=True
    )
    study = optuna.create_study(sampler=sampler, directions=["minimize"] * count)
    study.enqueue_trial(dict(zip(names, start.point.tolist(), strict=True)))
    for _ in range(2 * budget):  # it may repeat its last point for ever, which costs nothing
        trial = study.ask()
        values = start.values(np.array([trial.suggest_float(name, 0, 1) for name in names]))
        if np.isnan(values[0]):
            study.tell(trial, state=optuna.trial.TrialState.FAIL)
            continue
        for column, value in enumerate(values[count:]):
            trial.set_constraint(str(column), value)
        study.tell(trial, values[:count].tolist())

"""Our colonies and pymoo's DE, through pymoo, on one of our problems and one of pymoo's.

These functions are cheap, so fitting models to them would cost more time than it saves.
"""

from pymoo.algorithms.soo.nonconvex.de import DE
from pymoo.optimize import minimize
from pymoo.problems import get_problem

from eabc_opt.adapters.pymoo import CEC2010, EABC, AdaptiveEABC

for problem in (CEC2010("C07", n_var=10), get_problem("g7")):
    for algorithm in (AdaptiveEABC(surrogate=False), EABC(), DE()):
        res = minimize(problem, algorithm, ("n_eval", 5_000), seed=1, return_least_infeasible=True)
        name = type(algorithm).__name__
        print(f"{problem.name():<4} {name:<13} f = {res.F[0]:<12.6g} violation = {res.CV[0]:.3g}")

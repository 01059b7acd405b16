"""The adaptive colony beside the paper's E-ABC, on one design and one CEC'2010 problem."""

from eabc_opt import minimize
from eabc_opt.problems import cec2010, welded_beam

for problem, budget in ((welded_beam(), 100), (cec2010("C09", dim=10), 20_000)):
    print(f"{problem.name}, {budget:,} evaluations; best known {problem.best_known}")
    for method in ("adaptive", "eabc"):
        result = minimize(problem, method=method, max_evals=budget, random_state=0)
        print(f"  {method:<9} f = {result.fun:<13.7g} feasible: {result.feasible}")

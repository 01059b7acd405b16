"""`fit`: the paper's algorithm as a scikit-learn style estimator."""

from eabc_opt import EABCOptimizer
from eabc_opt.problems import cec2010

optimizer = EABCOptimizer(max_evals=200_000, random_state=0).fit(cec2010("C01", dim=10))
print("best f:", optimizer.best_f_)
print("best x:", optimizer.best_x_.round(3))
print(len(optimizer.population_), "sources after", optimizer.result_.nit, "cycles")

"""The most accurate support vector machine that keeps at most 45 support vectors."""

from sklearn.datasets import load_breast_cancer
from sklearn.model_selection import cross_val_score
from sklearn.preprocessing import scale
from sklearn.svm import SVC

from eabc_opt import AdaptiveEABCOptimizer, Problem, Real

X, y = load_breast_cancer(return_X_y=True)
X = scale(X)
MOST_VECTORS = 45


def accuracy_and_size(x):
    model = SVC(C=x[0], gamma=x[1])
    accuracy = cross_val_score(model, X, y, cv=3).mean()
    return accuracy, [model.fit(X, y).n_support_.sum() - MOST_VECTORS]


bounds = {"C": Real(0.1, 1e4, log=True), "gamma": Real(1e-5, 1, log=True)}
problem = Problem(accuracy_and_size, bounds, maximize=True)
# Both outputs move in steps, so they have no slopes to follow.
optimizer = AdaptiveEABCOptimizer(max_evals=80, local_search=False, random_state=0).fit(problem)
print(optimizer.result_)
print("support vectors:", int(optimizer.result_.g[0]) + MOST_VECTORS)

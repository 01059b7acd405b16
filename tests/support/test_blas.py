import subprocess
import sys

import numpy as np
from threadpoolctl import threadpool_info, threadpool_limits

from eabc_opt import minimize
from eabc_opt.models.fitter import Fitter


def threads():
    return {own["num_threads"] for own in threadpool_info() if own["user_api"] == "blas"}


def test_the_models_get_one_thread_and_the_function_keeps_its_own(monkeypatch):
    in_models, in_function, fit = set(), set(), Fitter.fit
    monkeypatch.setattr(Fitter, "fit", lambda *a, **k: in_models.update(threads()) or fit(*a, **k))
    with threadpool_limits(2):
        minimize(lambda x: in_function.update(threads()) or np.cos(x[0]), [(0, 5)], max_evals=6)
        assert (in_models, in_function, threads()) == ({1}, {2}, {2})


def test_minimize_loads_no_scikit_learn():
    code = (
        "import sys, eabc_opt; eabc_opt.minimize(sum, [(0, 1)], max_evals=5); print(*sys.modules)"
    )
    assert "sklearn" not in subprocess.check_output([sys.executable, "-c", code], text=True).split()

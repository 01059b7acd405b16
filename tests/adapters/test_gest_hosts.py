"""The generator inside the real Xopt and libEnsemble, where they are installed."""

from concurrent.futures import ThreadPoolExecutor

import pytest

pytest.importorskip("gest_api")
from gest_api.vocs import VOCS

from eabc_opt.adapters.gest import EABCGenerator

RECTANGLE = VOCS(
    variables={"x": [0.0, 3.0], "y": [0.0, 3.0]},
    objectives={"cost": "MINIMIZE"},
    constraints={"area": ["GREATER_THAN", 1.0]},
)


def rectangle(p, **_):
    return {"cost": p["x"] + p["y"], "area": p["x"] * p["y"]}


def simulate(p):
    if p["x"] > 2:
        raise RuntimeError("the mesh is torn")
    return rectangle(p)


def in_xopt(most, workers=1, seed=0, **keywords):
    xopt = pytest.importorskip("xopt")
    from xopt.stopping_conditions import MaxEvaluationsCondition

    return xopt.Xopt(
        generator=EABCGenerator(RECTANGLE, max_evals=most, batch_size=workers, random_state=seed),
        evaluator=xopt.Evaluator(
            function=simulate, max_workers=workers, executor=ThreadPoolExecutor(workers)
        ),
        stopping_condition=MaxEvaluationsCondition(max_evaluations=most),
        strict=False,
        **keywords,
    )


def test_xopt_runs_to_its_own_end_through_errors():
    host = in_xopt(50, workers=4)
    host.evaluate_data({"x": 2.5, "y": 1.0})
    with pytest.warns(UserWarning, match="max_evals=50"):
        host.run()
    result = host.generator.result()
    assert len(host.data) == 53 == result.nfev + 1
    assert result.n_failed == host.data["xopt_error"].sum() - 1
    assert result.fun == pytest.approx(2, abs=0.01)


def test_xopt_restarts_from_old_data():
    first, second = in_xopt(25), in_xopt(30, seed=1)
    first.run()
    second.add_data(first.data)
    assert second.generator.result().fun == first.generator.result().fun
    second.run()
    assert second.generator.result().nfev == 5


def test_libensemble_runs_to_its_own_end(tmp_path, monkeypatch):
    libensemble = pytest.importorskip("libensemble")
    from libensemble.alloc_funcs.start_only_persistent import only_persistent_gens
    from libensemble.specs import AllocSpecs, ExitCriteria, GenSpecs, LibeSpecs, SimSpecs

    monkeypatch.chdir(tmp_path)
    generator = EABCGenerator(RECTANGLE, max_evals=42, batch_size=4, random_state=0)
    ensemble = libensemble.Ensemble(
        libE_specs=LibeSpecs(nworkers=4, comms="threads"),
        sim_specs=SimSpecs(simulator=rectangle, vocs=RECTANGLE),
        gen_specs=GenSpecs(generator=generator, batch_size=4, initial_batch_size=4, vocs=RECTANGLE),
        alloc_specs=AllocSpecs(alloc_f=only_persistent_gens),
        exit_criteria=ExitCriteria(sim_max=42),
    )
    history, _, flag = ensemble.run()
    done = history[history["sim_ended"]]
    assert flag == 0 and len(done) == 42
    assert done["cost"][done["area"] > 1].min() == pytest.approx(2, abs=0.02)

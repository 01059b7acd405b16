import math
import random

import numpy as np
import pytest

pytest.importorskip("gest_api")
from gest_api.generator import Generator
from gest_api.vocs import VOCS

from eabc_opt.adapters.gest import EABCGenerator

FIELDS = {
    "variables": {"a": [0, 4], "n": {1, 2, 5}},
    "objectives": {"f": "MAXIMIZE"},
    "constraints": {"c": ["LESS_THAN", 6], "d": ["BOUNDS", 1, 3]},
    "constants": {"mode": "fast"},
}


def evaluated(point):
    return {
        **point,
        "f": point["a"] + point["n"] / 10,
        "c": point["a"] * point["n"],
        "d": point["a"],
    }


def generator(**parameters):
    return EABCGenerator(VOCS(**FIELDS), **{"max_evals": 300, "random_state": 0, **parameters})


def test_exact_counts_with_partial_and_reordered_results():
    made, out, rng = generator(batch_size=6, max_evals=90), [], random.Random(0)
    for _ in range(15):
        points = made.suggest(6)
        assert len(points) == 6 and set(points[0]) == {"a", "n", "mode", "_id"}
        out += points
        rng.shuffle(out)
        made.ingest([evaluated(point) for point in out[1:]])
        del out[1:]
    assert isinstance(made, Generator) and made.result().fun == pytest.approx(3.2, abs=0.01)
    with pytest.raises(ValueError, match="only 0 are left"):
        made.suggest(1)


def test_outside_points_are_free_and_limits_are_strict():
    made = generator()
    made.ingest([evaluated({"a": a, "n": n}) for a, n in ((3.0, 2), (3.0, 1), (9.0, 1))])
    assert made.result().params == {"a": 3, "n": 1} and made.result().nfev == 0


def test_a_refused_ingest_changes_nothing_and_none_is_a_failure():
    made = generator()
    first = evaluated(made.suggest()[0])
    for bad, words in (({**first, "_id": 999}, "unknown"), ({"a": 1, "n": 1}, "lacks 'f'")):
        with pytest.raises(ValueError, match=words):
            made.ingest([first, evaluated({"a": 2, "n": 1}), bad])
    made.ingest([{**first, "f": None}])
    assert made.result().n_failed == made.result().nfev == 1 and not made.result().feasible


@pytest.mark.parametrize(
    "change",
    [
        {"objectives": {"f": "EXPLORE"}},
        {"objectives": {}},
        {"variables": {"a": "CONTEXTUAL"}},
    ],
)
def test_what_it_cannot_handle_is_refused(change):
    vocs = VOCS(**{**FIELDS, **change})
    with pytest.raises(ValueError, match=r"an objective|'a'"):
        EABCGenerator(vocs)


def test_labels_come_and_go_as_text():
    vocs = VOCS(variables={"a": [0, 1], "wood": {"oak", "ash"}}, objectives={"f": "MINIMIZE"})
    made = EABCGenerator(vocs, max_evals=20, random_state=0)
    for _ in range(20):
        made.ingest([{**p, "f": p["a"] + (p["wood"] == "oak")} for p in made.suggest(1)])
    assert made.result().params == {"a": 0, "wood": "ash"}


def test_rows_as_a_data_frame_gives_them_back():
    made = generator()
    own, crashed = made.suggest(2)
    outside = evaluated({"a": 2.5, "n": 2.0, "_id": math.nan})
    made.ingest([evaluated({**own, "_id": float(own["_id"])}), outside])
    made.ingest([{**crashed, "xopt_error": True, "xopt_error_str": "Traceback\nOSError: full"}])
    result = made.result()
    assert (result.nfev, result.n_failed) == (2, 1) and result.fun >= 2.7


def test_an_earlier_runs_ids_are_outside_points():
    earlier = [evaluated(point) for point in generator(random_state=1).suggest(6)]
    made = generator()
    made.ingest([*earlier, evaluated({"a": 2.9, "n": 2, "_id": 6})])
    assert made.result().nfev == 0 and made.result().fun >= 3.1 and len(made.suggest(3)) == 3


def test_several_objectives_of_which_one_has_a_constraint_and_one_is_a_variable():
    objectives = {"c": "MINIMIZE", "f": "MAXIMIZE", "n": "MINIMIZE"}
    constraints = {"f": ["GREATER_THAN", 1], "d": ["LESS_THAN", 3]}
    vocs = VOCS(**FIELDS | {"objectives": objectives, "constraints": constraints})
    made = EABCGenerator(vocs, max_evals=20, random_state=0)
    for _ in range(10):
        made.ingest([evaluated(point) for point in made.suggest(2)])
    front = made.result().front
    assert len(front) > 6
    for design in front:
        true = evaluated(design.params)
        assert design.fun.tolist() == [true[name] for name in objectives]
        assert true["f"] > 1 and true["d"] < 3


@pytest.mark.parametrize("host", [None, np.int64])
def test_patience_ends_the_points_unless_a_host_cannot_stop(host):
    made = generator(tol=0.01, patience=5)
    while not made.optimizer.done:
        made.ingest([evaluated(p) | {"_id": (host or int)(p["_id"])} for p in made.suggest(1)])
    assert made.result().status == "converged" and made.result().nfev < 60
    with pytest.warns(match="converged") if host else pytest.raises(ValueError, match="converged"):
        assert len(made.suggest(2)) == 2

"""The problems of a comparison, from names such as ``C01-C05``, ``welded_beam`` or ``pymoo:g1``."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from eabc_opt.definition.problem import Problem, as_problem
from eabc_opt.problems import cec2010
from eabc_opt.problems.cec_formulas import SUITE
from eabc_opt.problems.engineering import DESIGNS
from eabc_opt.problems.generated import KINDS, generated
from eabc_opt.support.checks import suggestion
from eabc_opt.support.errors import InputError

GROUPS = {
    "cec2010": list(SUITE),
    "engineering": list(DESIGNS),
    "generated": [f"generated:{kind}" for kind in KINDS],
}


@dataclass
class Case:
    name: str
    problem: Problem
    is_scalable: bool = False

    @property
    def dim(self) -> int:
        return len(self.problem.names)

    @property
    def best_known(self) -> float | None:
        return getattr(self.problem, "best_known", None)


def cases_for(problems: str | Iterable[str] | Mapping[str, Any], dims: list[int]) -> list[Case]:
    """Problems of fixed size appear once, whatever `dims` holds."""
    if isinstance(problems, Mapping):
        return [Case(str(name), as_problem(problem)) for name, problem in problems.items()]
    texts = [problems] if isinstance(problems, str) else problems
    names = [name for text in texts for name in problem_names(text)]
    cases = [_make(name, dim) for dim in dims for name in names]
    if not cases:
        raise InputError("No problems were named. Try C01, C01-C05, cec2010 or engineering.")
    return list({(case.name, case.dim): case for case in cases}.values())


def problem_names(text: str) -> list[str]:
    return [name for word in text.replace(",", " ").split() for name in _expand(word)]


def _expand(word: str) -> list[str]:
    if span := re.fullmatch(r"c(\d+)(?:-c?(\d+))?", word.lower()):
        first, last = int(span[1]), int(span[2] or span[1])
        if not 1 <= first <= last <= len(SUITE):
            raise InputError(f"There is no problem {word}: the suite runs from C01 to C18.")
        return GROUPS["cec2010"][first - 1 : last]
    name = word.lower()
    return GROUPS.get(name, [name if ":" in name else name.replace("-", "_")])


def _make(name: str, dim: int) -> Case:
    family, _, member = name.partition(":")
    if name in SUITE:
        return Case(name, cec2010(name, dim), True)
    if name in DESIGNS:
        return Case(name, DESIGNS[name]())
    if family == "generated":
        return Case(name, generated(member, dim), True)
    if family == "pymoo":
        return Case(name, *_from_pymoo(member, dim))
    raise InputError(
        f"Unknown problem {name!r}. {suggestion(name, [*GROUPS, *DESIGNS, *SUITE])} "
        "pymoo's are named as in pymoo:g1."
    )


def _from_pymoo(name: str, dim: int) -> tuple[Problem, bool]:
    from pymoo.problems import get_problem

    try:
        try:
            problem, is_scalable = get_problem(name, n_var=dim), True
        except TypeError:
            problem, is_scalable = get_problem(name), False
    except Exception as error:
        raise InputError(f"pymoo cannot make the problem {name!r}: {error}") from None
    return as_problem(problem), is_scalable and problem.n_var == dim

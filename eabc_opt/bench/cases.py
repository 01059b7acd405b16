"""The problems of a comparison, from names such as ``C01-C05``, ``welded_beam`` or ``pymoo:g1``."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from eabc_opt.bench.folder import digest
from eabc_opt.problem.problem import Problem, as_problem
from eabc_opt.problems import cec2010
from eabc_opt.problems.cec_formulas import SUITE
from eabc_opt.problems.engineering import DESIGNS
from eabc_opt.problems.generated import KINDS, generated
from eabc_opt.problems.labelled import labelled
from eabc_opt.problems.rough import rough_plant
from eabc_opt.problems.suites import BBOB_FUNCTIONS, CEC2006, NEVER_MET, bbob_constrained, cec2006
from eabc_opt.problems.trusses import TRUSSES
from eabc_opt.support.checks import suggestion
from eabc_opt.support.errors import InputError

ROUGH_LANDSCAPES = 20
GROUPS = {
    "cec2010": list(SUITE),
    "engineering": list(DESIGNS),
    "generated": [f"generated:{kind}" for kind in KINDS],
    "cec2006": [name for name in CEC2006 if name != NEVER_MET],
    "bbob-constrained": [f"bbob-constrained:f{k:02}" for k in range(1, BBOB_FUNCTIONS + 1)],
    "trusses": list(TRUSSES),
    "labelled": [f"labelled:{count}.{seed}" for count in (2, 3) for seed in range(5)],
    "rough": [f"rough:{landscape}" for landscape in range(ROUGH_LANDSCAPES)],
}
FIXED_SIZE = DESIGNS | TRUSSES
LETTERED = {"c": list(SUITE), "g": CEC2006}


@dataclass
class Case:
    name: str
    problem: Problem
    is_scalable: bool = False
    is_users: bool = False

    @property
    def dim(self) -> int:
        return len(self.problem.names)

    @cached_property
    def definition(self) -> str:
        """A digest of all that is known of the problem without evaluating it."""
        spec = self.problem.spec
        variables = spec.space.to_json()["variables"]
        return digest(repr((variables, spec.x0.tolist(), spec.eq_tol.tolist(), spec.maximize)))

    @property
    def best_known(self) -> float | None:
        """As it is minimised."""
        best = getattr(self.problem, "best_known", None)
        return -best if best is not None and self.problem.spec.maximize else best


def cases_for(problems: str | Iterable[str] | Mapping[str, Any], dims: list[int]) -> list[Case]:
    """Problems of fixed size appear once, whatever `dims` holds."""
    if isinstance(problems, Mapping):
        return [_users(str(name), as_problem(problem)) for name, problem in problems.items()]
    texts = [problems] if isinstance(problems, str) else problems
    names = [name for text in texts for name in problem_names(text)]
    cases = [_make(name, dim) for dim in dims for name in names]
    if not cases:
        raise InputError("No problems were named. Try C01, C01-C05, cec2010 or engineering.")
    return list({(case.name, case.dim): case for case in cases}.values())


def _users(name: str, problem: Problem) -> Case:
    if problem.spec.tolerances:
        raise InputError(f"The problem {name} has tolerances, which no peer takes. Leave them out.")
    if problem.spec.noisy:
        raise InputError(
            f"The problem {name} is noisy, and a comparison would reward the luckiest value. "
            "Run each solver yourself, and referee its answer by fresh repeats."
        )
    return Case(name, problem, is_users=True)


def problem_names(text: str) -> list[str]:
    return [name for word in text.replace(",", " ").split() for name in _expand(word)]


def _expand(word: str) -> list[str]:
    name = word.lower()
    if span := re.fullmatch(r"([cg])(\d+)(?:-\1?(\d+))?", name):
        return _span(word, LETTERED[span[1]], span[2], span[3])
    if span := re.fullmatch(r"(bbob-constrained):f?(\d+)(?:-f?(\d+))?", name):
        return _span(word, GROUPS[span[1]], span[2], span[3])
    return GROUPS.get(name, [name if ":" in name else name.replace("-", "_")])


def _span(word: str, suite: list[str], first: str, last: str | None) -> list[str]:
    if not 1 <= int(first) <= int(last or first) <= len(suite):
        raise InputError(
            f"There is no problem {word}: the suite runs from {suite[0]} to {suite[-1]}."
        )
    return suite[int(first) - 1 : int(last or first)]


def _make(name: str, dim: int) -> Case:
    family, _, member = name.partition(":")
    if name in SUITE:
        return Case(name, cec2010(name, dim), True)
    if name in CEC2006:
        return Case(name, cec2006(name))
    if name in FIXED_SIZE:
        return Case(name, FIXED_SIZE[name]())
    if family == "bbob-constrained" and re.fullmatch(r"f\d+", member):
        return Case(name, bbob_constrained(int(member[1:]), dim), True)
    if family == "labelled" and re.fullmatch(r"[2-4]\.\d+", member):
        return Case(name, labelled(*map(int, member.split("."))))
    if family == "rough" and member.isdecimal():
        return Case(name, rough_plant(int(member)))
    if family == "generated":
        return Case(name, generated(member, dim), True)
    if family == "pymoo":
        return Case(name, *_from_pymoo(member, dim))
    raise InputError(
        f"Unknown problem {name!r}. {suggestion(name, [*GROUPS, *FIXED_SIZE, *SUITE])} "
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

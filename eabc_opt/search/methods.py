"""The methods, by name. A search knows nothing of users, files or workers."""

from functools import partial

from eabc_opt.problem.spec import Spec
from eabc_opt.search.cases.binding import BindingCases
from eabc_opt.search.cases.noisy import NoisyCases
from eabc_opt.search.cases.search import CaseSearch
from eabc_opt.search.portfolio.portfolio import Portfolio
from eabc_opt.search.protocol import Context, Method
from eabc_opt.search.published.classic import ConstrainedColony, OriginalColony
from eabc_opt.search.published.elitist import ElitistColony
from eabc_opt.search.published.hive import Hive
from eabc_opt.search.tolerances.search import ToleranceSearch
from eabc_opt.support.errors import InputError

SEARCHES: dict[str, type[Method]] = {
    "adaptive": Portfolio,
    "eabc": ElitistColony,
    "constrained-abc": ConstrainedColony,
    "abc": OriginalColony,
}


def is_published(method: str) -> bool:
    """Say whether this is a published colony, which gives the same points in every release."""
    return issubclass(SEARCHES[method], Hive)


def require_support(method: str, spec: Spec, asynchronous: bool) -> None:
    kind = SEARCHES[method]
    if spec.noisy and not kind.HANDLES_NOISE:
        lack = "trusts every single value, so it cannot take noisy=True"
    elif spec.tolerances and is_published(method):
        lack = "has no models, so it cannot take tolerances"
    elif spec.tolerances and not spec.pinned().designs.dim:
        raise InputError(
            "Every variable is fixed, so there is no design to search for. To count the parts "
            "that pass, use Problem.check with samples, or eabc check --samples."
        )
    elif spec.goal.n_further and not kind.HANDLES_FRONTS:
        lack = "takes one objective"
    elif asynchronous and not kind.OVERLAPS:
        lack = "works in whole steps, so it cannot take asynchronous=True"
    else:
        return
    raise InputError(
        f"The method {method!r} {lack}. Use the adaptive colony: AdaptiveEABCOptimizer "
        "(method 'adaptive')."
    )


def require_constraint_handling(method: str) -> None:
    if not SEARCHES[method].HANDLES_CONSTRAINTS:
        raise InputError(
            "The original ABC has no way to handle constraints. Use ConstrainedABCOptimizer "
            "(method 'constrained-abc'), or AdaptiveEABCOptimizer."
        )


def begun(method: str, context: Context) -> Method:
    """Return a new search by this method, wrapped for any tolerances and cases.

    Only the worst case of a single objective lets the adaptive method leave some cases out.
    """
    kind = SEARCHES[method]
    if context.parts is not None:
        return ToleranceSearch(context, partial(begun, method))
    if (table := context.cases) is None:
        return kind(context)
    spec = table.spec
    if spec.noisy:
        return NoisyCases(context, kind)
    needs_all = (
        spec.combine == "mean" or spec.measured or spec.goal.n_further or is_published(method)
    )
    return (CaseSearch if needs_all or spec.n_cases == 1 else BindingCases)(context, kind)

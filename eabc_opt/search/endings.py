"""Where local searches have ended, from which a result says how often its optimum was found."""

from eabc_opt.goal.evaluated import Evaluated, joined

MOST_ENDINGS = 500
SAME_OPTIMUM = 1e-3  # of f


def is_new_best(endings: Evaluated | None, end: Evaluated) -> bool:
    if endings is None:
        return True
    violation, f = endings.key(endings.best())
    return end.key(0) < (violation, f - SAME_OPTIMUM * abs(f))


def with_ending(endings: Evaluated | None, end: Evaluated) -> Evaluated:
    """Only f and the violation are kept, and of too many, the best."""
    found = joined(endings, Evaluated(end.points[:, :0], end.values[:, :1], end.violation))
    return found.top(MOST_ENDINGS) if len(found) > MOST_ENDINGS else found

"""Where local searches have ended, from which a result says how often its optimum was found."""

from eabc_opt.goal.evaluated import Evaluated, joined

MOST_ENDINGS = 500
SAME_OPTIMUM = 1e-3  # Endings whose f differs by less than this share count as one optimum.


def is_new_best(endings: Evaluated | None, end: Evaluated) -> bool:
    """Say whether `end` is a better optimum than any of the `endings`."""
    if endings is None:
        return True
    violation, f = endings.key(endings.best())
    return end.key(0) < (violation, f - SAME_OPTIMUM * abs(f))


def with_ending(endings: Evaluated | None, end: Evaluated) -> Evaluated:
    """Return `endings` with one more. Only f and the violation are kept, of the best ones."""
    longer = joined(endings, Evaluated(end.points[:, :0], end.values[:, :1], end.violation))
    return longer.top(MOST_ENDINGS) if len(longer) > MOST_ENDINGS else longer

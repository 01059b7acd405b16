"""The policy of the adaptive method: which search gets how much of the budget.

Constants that belong to one method, such as a trust region's ratios, stand beside that method.
"Per variable" means times D + 1, the price of one gradient.
"""

from eabc_opt.search.protocol import Task

# What the budget says of the function, in evaluations per variable and in all.
MODELLED = (300, 30_000)  # below this, "auto" takes models to be worth their processor time
COSTLY = (1000, 30_000)  # up to this, every point is archived, so that none is paid for twice
CHEAP = 100  # in usual descents: from here on a step costs more time than its evaluations do

# A new best point is a gain if it lowers f, or while none is feasible the violation, by this share.
GAIN_IN_F, GAIN_IN_VIOLATION = 1e-4, 0.1
OFFSET = 10.0  # under `tol`, f is taken for mostly an offset beyond this many times its changes

# A run without a budget ends after so many evaluations per variable, and so many more, without a
# gain. While nothing is feasible, they count only after so many local searches have ended.
USUAL_PATIENCE, INFEASIBLE_SEARCHES = (5, 10), 4

# The models hand over once they have gained nothing for PATIENCE, or have had their lead; but
# only if descents have LEAST_LEFT to use. With many variables each fit is dear, hence the caps.
PATIENCE, LEAST_LEFT = (15, 160), (30, 400)  # per variable, and at most
LONG_LEAD = (40, 0.25)  # per variable, and at least this share of the budget
SHORT_LEAD = (20, 0.1)  # with real variables and a budget for restarts, those are worth more
OPEN_LEAD = 40  # per variable, where the budget is only a cap
DILUTION = 0.5  # batches of k need about k to this power times the evaluations for the same gain

# The shares of each kind of work. Restarts descend from random points: free of the constraints at
# first, bound by them throughout, or seeking a feasible point first. Hops leave the best point.
RESTARTS = {"free": 1.2, "bound": 0.8, "feasible": 0.3}
HOPS = {"redraw": 0.5, "scan": 1.2, "shake": 0.7, "repel": 0.7, "blend": 0.8, "gather": 0.6}
INTEGER_HOPS = {"step": 3.0}
WALK_SHARE = 25.0  # if every variable has few levels

# By kind of work: its first radius or standard deviation in the cube, and its allowance in usual
# descents. A hop must not leave the basin that it has reached, and a kink is close at hand.
RADII = {"restart": 0.1, "hop": 0.01, "kink": 0.003, "population": 0.25, "rescue": 0.02}
ALLOWANCES = {"hop": 1, "gather": 1, "kink": 2, "rescue": 3, "leader": 3}
RESTART_ALLOWANCE, RESTART_SHARE = (2, 4), 1 / 6  # the least and the most; of the budget

# With a budget of n usual descents, the opening restarts get the share OPENING / n ** POWER, and
# the descents after a population TAIL / n ** POWER of its evaluations; each up to its cap.
OPENING, TAIL, POWER = (2.6, 0.55), (2.2, 0.5), 0.7
FEWEST_RESTARTS = 8  # enough for each kind to have been tried
POPULATION_SPAN = (100, 9000)  # times D: a shorter one is useless, and two beat a longer one
# CMA-ES sees through ripples by the size of its samples. Both are times D.
GENERATIONS, LARGEST_SAMPLE = 15, 20  # that its span would pay for; it needs about half


def usual_descent(dim: int) -> int:
    """Return the evaluations that a descent of middling difficulty takes: the schedule's unit."""
    return (30 + 4 * dim) * (dim + 2)


def affords_restarts(left: int, dim: int) -> bool:
    """Say whether `left` evaluations pay for a descent elsewhere, and one from the best point."""
    return left >= 2 * usual_descent(dim)


def usual_patience(dim: int) -> int:
    """Return the patience of a run that was given neither a budget nor a patience."""
    return USUAL_PATIENCE[0] * (dim + 1) + USUAL_PATIENCE[1]


def wants_models(task: Task) -> bool:
    return task.is_open_ended or affords_models(task)


def affords_models(task: Task) -> bool:
    return task.budget < MODELLED[0] * (task.dim + 1) and task.budget <= MODELLED[1]


def is_costly(task: Task) -> bool:
    return task.budget <= min(COSTLY[0] * (task.dim + 1), COSTLY[1])


def models_hand_over(task: Task, spent: int, since_gain: int) -> bool:
    """Say whether searches without models would now use the budget better."""
    unit, left, dilution = task.dim + 1, task.budget - spent, task.batch_size**DILUTION
    if since_gain / dilution > min(PATIENCE[0] * unit, PATIENCE[1] + unit):
        return left > min(LEAST_LEFT[0] * unit, LEAST_LEFT[1])
    if task.is_open_ended:
        return spent > OPEN_LEAD * unit * dilution and left > LEAST_LEFT[0] * unit
    is_short = not task.levels.any() and affords_restarts(left, task.dim)
    lead, share = SHORT_LEAD if is_short else LONG_LEAD
    return spent > max(lead * unit * dilution, share * task.budget) and left > LEAST_LEFT[0] * unit

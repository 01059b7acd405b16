"""Everything that a run knows of its problem without evaluating it."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from eabc_opt.evaluation.answers import Answers, scored
from eabc_opt.evaluation.observations import Observations
from eabc_opt.goal.feasibility import DEFAULT_EQ_TOL, Rules
from eabc_opt.goal.goal import Goal
from eabc_opt.goal.layout import Layout
from eabc_opt.problem import changes as comparing
from eabc_opt.problem.changes import changes
from eabc_opt.space.known import KnownLimits
from eabc_opt.space.known_functions import KnownFunctions
from eabc_opt.space.space import Space
from eabc_opt.support.arrays import Floats, as_floats
from eabc_opt.support.checks import flag, listing, one_of, shortened
from eabc_opt.support.errors import InputError
from eabc_opt.syntax.limits import Limit

MOST_OBJECTIVES = 5
SIGNATURE_POINTS = 8  # at which known limits that are code are compared between two runs


PYTHON_HASHES = ("the function", "a constraint", "args")  # which format 2 kept beside a job's

Matches = Literal["added", "replace", "kept"]


@dataclass(frozen=True)
class Spec:
    """Make one with `checked`, and another from it with `revised`: `space` and `goal` are derived.

    Attributes
    ----------
    subject_to : the limits as text.
    known_rows, known_functions : the known limits that do not come from `subject_to`.
    unit_labels : units for display, by the name of a variable or an output.
    templates : a digest of each of a job's templates. A change makes it another problem.
    file_hashes : the same for what may change without changing the values, such as the command.
    """

    space: Space
    x0: Floats
    eq_tol: Floats  # one number, or one per equality
    goal: Goal
    objectives: tuple[str, ...] = ()  # none for a function that returns f, g and h
    maximized: tuple[str, ...] = ()
    is_eq_tol_given: bool = False  # then it is in the equalities' own units
    noisy: bool = False
    subject_to: tuple[str, ...] = ()
    known_rows: tuple[Limit, ...] = ()
    known_functions: KnownFunctions = field(default_factory=KnownFunctions)
    unit_labels: dict[str, str] = field(default_factory=dict)
    templates: dict[str, str] = field(default_factory=dict)
    file_hashes: dict[str, str] = field(default_factory=dict)

    @classmethod
    def checked(cls, bounds: Any, **given: Any) -> "Spec":
        """From a user's arguments. `given` is as for `revised`."""
        space = Space.from_bounds(bounds)
        no_start, goal = np.empty((0, len(space.names))), Goal(None, (), space)
        return cls(space, no_start, np.array(DEFAULT_EQ_TOL), goal).revised(**given)

    def revised(
        self,
        *,
        x0: Any = None,
        eq_tol: Any = None,
        maximize: Any = None,
        noisy: Any = None,
        objective: Any = None,
        subject_to: Any = None,
        units: Any = None,
        known_rows: Sequence[Limit] = (),
        known_functions: KnownFunctions | None = None,
        moves_x0: bool = False,
    ) -> "Spec":
        """With those replaced that are given.

        A start that breaks a known limit is refused, or with `moves_x0` moved inside.
        """
        objectives = self.objectives if objective is None else _checked_objectives(objective)
        if maximize is None:
            maximize = (
                self.maximize
                if len(self.objectives) < 2
                else list({*self.maximized} & {*objectives})
            )
        spec = replace(
            self,
            objectives=objectives,
            maximized=_checked_maximized(maximize, objectives or ("f",)),
            is_eq_tol_given=self.is_eq_tol_given or eq_tol is not None,
            x0=self.x0 if x0 is None else self.space.checked_points(x0, "x0"),
            eq_tol=self.eq_tol if eq_tol is None else _checked_tolerance(eq_tol),
            noisy=self.noisy if noisy is None else flag("noisy", noisy),
            subject_to=self.subject_to if subject_to is None else _checked_texts(subject_to),
            unit_labels=self.unit_labels if units is None else _checked_units(units),
            known_rows=tuple(known_rows) or self.known_rows,
            known_functions=known_functions or self.known_functions,
        )
        if spec.noisy and len(objectives) > 1:
            raise InputError(
                "A front cannot be confirmed under noise. Keep one objective, make the others "
                "limits, and sweep those."
            )
        return spec._derived(None)._with_room(moves_x0)

    @property
    def maximize(self) -> bool:
        """Of the first objective."""
        return self.goal.objective in self.maximized

    def rules(self, n_ineq: int, n_eq: int) -> Rules:
        goal = self.goal
        own = goal.eq_tol if len(goal.eq_tol) <= n_eq else []
        if self.eq_tol.ndim and len(self.eq_tol) == n_eq:
            sizes = [goal.sizes[text] for text in goal.layout.h[: len(own)]]
            return Rules(
                n_ineq, self.eq_tol / np.r_[sizes, np.ones(n_eq - len(own))], goal.n_further
            )
        if self.eq_tol.ndim and len(self.eq_tol) != n_eq - len(own):
            raise InputError(
                f"eq_tol has {len(self.eq_tol)} entries, but the answer has {n_eq} equalities. "
                "Give one number, or one per equality."
            )
        others = np.broadcast_to(self.eq_tol, n_eq - len(own))
        return Rules(n_ineq, np.concatenate([own, others]), goal.n_further)

    def scales(self, layout: Layout) -> Floats:
        """Per constraint, the factor from the search's scale back to the user's units."""
        own = self.goal.sizes
        return np.array([own.get(name, 1.0) for name in layout.names])

    # Scoring raw outputs

    def scored(self, x: Floats, observed: Observations, matches: Matches = "added") -> Answers:
        """By its goal, or by one whose wildcards stand for other outputs, as these successes show.

        Their matches are "added" to those that it has, or "replace" them; "kept" changes none.
        """
        goal = self.goal
        if not goal.patterns or (matches == "kept" and goal.matched is not None):
            return scored(goal, x, observed)
        shown = goal.matching(observed.schema.outputs)
        if goal.matched is None or shown != {*goal.matched}:
            bare = goal.with_matches(None)
            worked = np.flatnonzero(~scored(bare, x, observed).failed).tolist()
            shown = {name for row in worked for name in goal.matching(observed.named(row))}
            shown.update(goal.matched if goal.matched and matches == "added" else ())
            if shown and shown != {*(goal.matched or ())}:
                goal = goal.with_matches(shown)
        return scored(goal, x, observed)

    def continuing(self, old: "Spec", recorded: Callable[[], Collection[str]]) -> "Spec":
        """With its wildcards standing for the outputs that a study has `recorded`, if any."""
        goal, earlier = self.goal, old.goal
        if not goal.patterns or (earlier.patterns and earlier.matched is None):
            return self
        matched = goal.matching(earlier.matched or ())
        if new := [pattern for pattern in goal.patterns if pattern not in earlier.patterns]:
            matched |= goal.matching(recorded(), new)
        return replace(self, goal=goal.with_matches(matched or earlier.matched))

    # Comparing a study's spec with today's. With no phrase from either, they are the same.

    def differences(self, new: "Spec", recorded: Collection[str] | None = None) -> list[str]:
        """What `new` changes such that the stored evaluations cannot serve it."""
        found = comparing.unusable_space(self.space, new.space)
        found += comparing.of_digests(self.templates, new.templates)
        return found + comparing.unscorable_goal(self.goal, new.goal, recorded)

    def revisions(self, new: "Spec") -> list[str]:
        """What `new` changes such that the stored evaluations must be scored again."""
        found = comparing.of_variables(self.space, new.space)
        if not found:  # else they were called at other points
            found = comparing.of_functions(self.known_functions, new.known_functions)
        found += comparing.of_names(
            "known limit", self.known_functions.names, new.known_functions.names
        )
        found += comparing.of_limits(*([*s.goal.written, *s.known_rows] for s in (self, new)))
        return changes(self._settings(), new._settings()) + found

    # As plain data

    def to_json(self) -> dict[str, Any]:
        functions = self.known_functions
        return {
            **self.space.to_json(),
            "x0": self.x0.tolist(),
            "eq_tol": self.eq_tol.tolist(),
            "is_eq_tol_given": self.is_eq_tol_given,
            "objectives": self.objectives,
            "maximized": self.maximized,
            "noisy": self.noisy,
            "subject_to": list(self.subject_to),
            "matched": self.goal.matched,
            "known_rows": [limit.to_json() for limit in self.known_rows],
            "known_functions": {"names": functions.names, "signature": functions.signature},
            "unit_labels": self.unit_labels,
            "templates": self.templates,
            "file_hashes": self.file_hashes,
        }

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> "Spec":
        """Of any format. The first kept a job's goal and templates under "job"."""
        if "job" in fields:
            job = fields["job"]
            templates = {
                key: job[key] for key in job.keys() - {"objective", "subject_to", "outputs"}
            }
            fields = {**fields, **job, "templates": templates}
            if job:  # the tolerances were the limits' own
                fields["eq_tol"] = DEFAULT_EQ_TOL
        if "objectives" not in fields:
            name = fields.get("objective")
            fields = {**fields, "objectives": [name] if name else []}
            fields["maximized"] = [name or "f"] * fields["maximize"]
            fields["is_eq_tol_given"] = fields["eq_tol"] != DEFAULT_EQ_TOL
        space = Space.from_json(fields)
        hashes = fields.get("file_hashes") or fields.get("fingerprints", {})
        spec = cls(
            space,
            np.array(fields["x0"], dtype=float).reshape(-1, len(space.names)),
            np.array(fields["eq_tol"], dtype=float),
            Goal(None, (), space),
            tuple(fields["objectives"]),
            tuple(fields["maximized"]),
            fields["is_eq_tol_given"],
            file_hashes={k: v for k, v in hashes.items() if k not in PYTHON_HASHES},
            subject_to=tuple(fields.get("subject_to", ())),
            known_rows=tuple(map(Limit.from_json, fields.get("known_rows", ()))),
            known_functions=KnownFunctions([], **fields.get("known_functions", {})),
            **{n: fields[n] for n in ("noisy", "unit_labels", "templates") if n in fields},
        )
        return spec._derived(fields.get("matched"))

    def _derived(self, matched: Collection[str] | None) -> "Spec":
        eq_tol = self.eq_tol.item() if self.is_eq_tol_given and not self.eq_tol.ndim else None
        space = self.space.box
        goal = Goal(
            self.objectives or None, self.subject_to, space, eq_tol, matched, self.maximized
        )
        if (stated := [*goal.known, *self.known_rows]) or self.known_functions:
            space = space.within(KnownLimits(space, stated, self.known_functions, self.x0))
        return replace(self, space=space, goal=goal)

    def _with_room(self, moves_x0: bool) -> "Spec":
        """Refuse known limits that nothing meets, before anything is simulated."""
        limits, functions = self.space.limits, self.known_functions
        if limits is None or functions.are_absent:
            return self
        if functions and not functions.signature:
            sample = np.random.default_rng(0).random((SIGNATURE_POINTS, self.space.dim))
            values = functions.values(limits.box.decode(sample))
            functions.signature = np.nan_to_num(values).ravel().tolist()
        assert len(limits.anchors)
        missed = limits.missed(self.x0)
        if missed.any() and not moves_x0:
            names = [limits.names[k] for k in np.flatnonzero(missed.any(axis=0))]
            raise InputError(f"The start point breaks the limit {listing(names)}. Move it inside.")
        return replace(self, x0=limits.nearest_inside(self.x0)) if missed.any() else self

    def _settings(self) -> dict[str, Any]:
        tolerances = set(self.eq_tol.flat)
        return {
            "the objective": ", ".join(self.goal.objectives),
            "maximize": listing(self.maximized) or False if self.goal.n_further else self.maximize,
            "a given eq_tol": self.is_eq_tol_given and bool(self.goal.eq_tol or self.goal.known),
            "noisy": self.noisy,
            "eq_tol": float(tolerances.pop()) if len(tolerances) == 1 else self.eq_tol.tolist(),
        }


def _checked_objectives(objective: Any) -> tuple[str, ...]:
    names = list(objective) if isinstance(objective, list | tuple) else [objective]
    if not names or not all(isinstance(name, str) and name.strip() for name in names):
        raise InputError(
            "objective must be the name of an output, or a list of names, but is "
            f"{shortened(repr(objective))}."
        )
    if len(names) > MOST_OBJECTIVES:
        raise InputError(
            f"There are {len(names)} objectives, but a front takes at most {MOST_OBJECTIVES}. "
            "Make the others limits."
        )
    if len({name.strip() for name in names}) < len(names):
        raise InputError(f"An objective is named twice among {listing(names)}. Keep one.")
    return tuple(name.strip() for name in names)


def _checked_maximized(maximize: Any, objectives: tuple[str, ...]) -> tuple[str, ...]:
    if isinstance(maximize, str) and len(objectives) > 1:
        maximize = [maximize]
    if not isinstance(maximize, list | tuple | set):
        return objectives * flag("maximize", maximize)
    names = [one_of("Each name in maximize", name, objectives) for name in maximize]
    return tuple(name for name in objectives if name in names)


def _checked_tolerance(eq_tol: Any) -> Floats:
    tolerance = as_floats(eq_tol, "eq_tol")
    if tolerance.ndim > 1 or not np.all((tolerance > 0) & np.isfinite(tolerance)):
        raise InputError(
            f"eq_tol must be a number above 0, or one per equality, but is {eq_tol!r}."
        )
    return tolerance


def _checked_texts(subject_to: Any) -> tuple[str, ...]:
    is_many = isinstance(subject_to, Iterable) and not isinstance(subject_to, str | Mapping)
    texts = list(subject_to) if is_many else [subject_to]
    if isinstance(subject_to, Set):  # its order changes from one process to the next
        texts.sort(key=repr)
    for text in texts:
        if not isinstance(text, str):
            raise InputError(
                f'subject_to takes limits as text, such as "sag <= 0.01", but holds '
                f"{shortened(repr(text))}. Functions go in ineq=, eq= or known=."
            )
    return tuple(texts)


def _checked_units(units: Any) -> dict[str, str]:
    if not isinstance(units, Mapping) or not all(
        isinstance(t, str) for t in (*units, *units.values())
    ):
        raise InputError(
            f'units must be text by name, as in {{"mass": "kg"}}, but is {shortened(repr(units))}.'
        )
    return dict(units)

"""Everything that a run knows of its problem without evaluating it."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import Any, Literal

import numpy as np

from eabc_opt.evaluation.answers import Answers, scored
from eabc_opt.evaluation.binding import shown_lengths, with_shown_matches
from eabc_opt.evaluation.observations import Observations
from eabc_opt.goal.cases import Cases
from eabc_opt.goal.definitions import Definitions
from eabc_opt.goal.feasibility import DEFAULT_EQ_TOL, Rules
from eabc_opt.goal.goal import Goal
from eabc_opt.goal.layout import Layout
from eabc_opt.goal.misfit import LOSSES, MISFIT, SQUARES, Measured
from eabc_opt.goal.tolerances import Tolerances
from eabc_opt.problem import changes as comparing
from eabc_opt.problem import stated
from eabc_opt.problem.changes import changes
from eabc_opt.problem.keywords import (
    checked_maximized,
    checked_objectives,
    checked_texts,
    checked_tolerance,
    checked_units,
)
from eabc_opt.problem.measurements import checked_measured, with_scatter
from eabc_opt.problem.tolerances import checked_tolerances, require_workable
from eabc_opt.space.known import KnownLimits
from eabc_opt.space.known_functions import KnownFunctions
from eabc_opt.space.pinning import pinned, unpinned
from eabc_opt.space.simulations import Simulations
from eabc_opt.space.space import Space
from eabc_opt.support.arrays import Floats, Ints
from eabc_opt.support.checks import flag, listing, one_of
from eabc_opt.support.errors import InputError
from eabc_opt.syntax.columns import places_of
from eabc_opt.syntax.limits import Limit

SIGNATURE_POINTS = 8  # at which known limits that are code are compared between two runs


PLAIN_FIELDS = (
    "noisy",
    "unit_labels",
    "templates",
    "file_hashes",
    "define",
    "measured",
    "combine",
    "loss",
)

Matches = Literal["added", "replace", "kept"]


def formula_label(name: str) -> str:
    """Return the key among `Spec.templates` for a defined name that a template holds."""
    return f"the formula of {name}, whose value the simulator gets,"


@dataclass(frozen=True)
class Spec:
    """Make one with `checked`, and another from it with `revised`: `space` and `goal` are derived.

    Attributes
    ----------
    space : of what is simulated. With cases, that is one of the `designs` in one case.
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
    define: dict[str, Any] = field(default_factory=dict)
    measured: Measured = field(default_factory=dict)
    cases: Cases | None = None
    combine: str = "worst"
    loss: str = SQUARES
    tolerances: Tolerances = field(default_factory=Tolerances)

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
        define: Any = None,
        measured: Any = None,
        sigma: Any = None,
        cases: Any = None,
        combine: Any = None,
        loss: Any = None,
        tolerances: Any = None,
        known_rows: Sequence[Limit] = (),
        known_functions: KnownFunctions | None = None,
        moves_x0: bool = False,
    ) -> "Spec":
        """With those replaced that are given.

        A start that breaks a known limit is refused, or with `moves_x0` moved inside.
        """
        objectives = self.objectives if objective is None else checked_objectives(objective)
        if maximize is None:
            maximize = (
                self.maximize
                if len(self.objectives) < 2
                else list({*self.maximized} & {*objectives})
            )
        cases = self.cases if cases is None else stated.checked_cases(cases)
        if measured is None and sigma is not None:
            raise InputError("sigma belongs to measurements. Give measured too.")
        if measured is not None and not objectives:
            objectives = (MISFIT,)
        loss = self.loss if loss is None else one_of("loss", loss, LOSSES)
        if measured is not None:
            measured = with_scatter(checked_measured(measured, sigma, cases), loss)
        else:
            measured = self.measured if loss == self.loss else with_scatter(self.measured, loss)
        if loss != SQUARES and not measured:
            raise InputError("loss belongs to measurements. Give measured too.")
        define = self.define if define is None else stated.checked_define(define)
        if tolerances is not None:
            tolerances = checked_tolerances(tolerances, self.designs.box, define, cases)
        spec = replace(
            self,
            tolerances=self.tolerances if tolerances is None else tolerances,
            cases=cases,
            combine=self.combine
            if combine is None
            else one_of("combine", combine, ("worst", "mean")),
            define=define,
            measured=measured,
            loss=loss,
            objectives=objectives,
            maximized=checked_maximized(maximize, objectives or ("f",)),
            is_eq_tol_given=self.is_eq_tol_given or eq_tol is not None,
            x0=self.x0 if x0 is None else self.designs.checked_points(x0, "x0"),
            eq_tol=self.eq_tol if eq_tol is None else checked_tolerance(eq_tol),
            noisy=self.noisy if noisy is None else flag("noisy", noisy),
            subject_to=self.subject_to if subject_to is None else checked_texts(subject_to),
            unit_labels=self.unit_labels if units is None else checked_units(units),
            known_rows=tuple(known_rows) or self.known_rows,
            known_functions=known_functions or self.known_functions,
        )
        spec = spec._derived(None)
        spec._require_workable()
        return spec._with_room(moves_x0)

    @property
    def designs(self) -> Space:
        return self.space.designs if isinstance(self.space, Simulations) else self.space

    def pinned(self) -> "Spec":
        """Without the axes of variables that known limits pin."""
        if (space := pinned(self.designs)) is self.designs:
            return self
        return replace(self, space=self._simulations_of(space))

    @property
    def n_cases(self) -> int:
        return len(self.cases.active) if self.cases else 1

    def simulations(self, designs: Floats) -> Floats:
        """Each design in every case."""
        return self.space.in_cases(designs) if isinstance(self.space, Simulations) else designs

    def points_of(self, designs: Floats, cases: Ints | None) -> Floats:
        """Return the nominal simulation of each design, in the case beside it."""
        return self.space.of(designs, cases) if isinstance(self.space, Simulations) else designs

    @property
    def maximize(self) -> bool:
        """Of the first objective."""
        return self.goal.objective in self.maximized

    @property
    def is_fit(self) -> bool:
        """Whether the one objective is the least misfit to measurements."""
        return self.objectives == (MISFIT,) and bool(self.measured) and not self.maximize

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
        if goal.patterns and (matches != "kept" or goal.names.matched is None):
            goal = with_shown_matches(goal, x, observed, matches == "added")
        answers = scored(goal, x, observed)
        if goal.definitions and (lengths := shown_lengths(answers)) != goal.lengths:
            answers.goal = goal.with_matches(goal.names.matched, lengths)
        return answers

    def bound_to(self, goal: Goal) -> "Spec":
        """Return this problem with its wildcards matched as they are in `goal`.

        A formula that turns out to use outputs is no known limit, so the space may change too.
        """
        if (goal.known, goal.known_by_formula) == (self.goal.known, self.goal.known_by_formula):
            return replace(self, goal=goal)
        return self._derived(goal.names.matched, goal.lengths)

    def continuing(self, old: "Spec", recorded: Callable[[Goal], Collection[str]]) -> "Spec":
        """With a study's numbers for the cases, and with wildcards for what it has `recorded`."""
        spec, earlier = self, old.goal
        if (self.cases and old.cases) or self.tolerances.means or old.tolerances.means:
            cases = self.cases.after(old.cases) if self.cases and old.cases else self.cases
            tolerances = self.tolerances.after(old.tolerances, old.define, self.define)
            spec = replace(self, cases=cases, tolerances=tolerances)._derived(None)
        goal, matched = spec.goal, None
        if goal.patterns:
            shown = earlier.names.matched
            known = earlier.patterns if shown is not None and self.define == old.define else ()
            matched = goal.matching(shown or (), [p for p in goal.patterns if p in known])
            if new := [pattern for pattern in goal.patterns if pattern not in known]:
                matched |= goal.matching(recorded(goal), new)
            if not matched and (new or shown is None):  # no simulation has shown them yet
                matched = None
        lengths = dict(earlier.lengths)
        if unknown := [
            name for name in goal.outputs if goal.takes_curve(name) and name not in lengths
        ]:
            places = places_of(tuple(recorded(goal)))
            lengths |= {name: len(places[name]) for name in unknown if name in places}
        if matched is None and not (lengths and goal.definitions):
            return spec
        return spec.bound_to(goal.with_matches(matched, lengths))

    # Comparing a study's spec with today's. With no phrase from either, they are the same.

    def differences(self, new: "Spec", recorded: Collection[str] | None = None) -> list[str]:
        """What `new` changes such that the stored evaluations cannot serve it."""
        found = comparing.unusable_space(self.designs, new.designs)
        if (self.cases is None) != (new.cases is None):
            found.append(
                "it had cases and now has none"
                if self.cases
                else "its simulations belong to no case"
            )
        # The study holds a condition's value in each simulation, so that may have been defined.
        numbers = tuple(map(formula_label, new.tolerances.means))
        digests = ({k: v for k, v in s.templates.items() if k not in numbers} for s in (self, new))
        found += comparing.of_digests(*digests)
        return found + comparing.unscorable_goal(self.goal, new.goal, recorded)

    def revisions(self, new: "Spec") -> list[str]:
        """What `new` changes such that the stored evaluations must be scored again."""
        found = comparing.of_variables(self.designs, new.designs)
        if not found:  # else they were called at other points
            found = comparing.of_functions(self.known_functions, new.known_functions)
        found += comparing.of_names(
            "known limit", self.known_functions.names, new.known_functions.names
        )
        found += comparing.of_limits(*([*s.goal.written, *s.known_rows] for s in (self, new)))
        found += comparing.of_entries("formula", self.define, new.define)
        found += comparing.of_entries("measurement", self.measured, new.measured)
        scatters = (
            {n: (own, t.means.get(n)) for n, own in t.by_name.items()}
            for t in (self.tolerances, new.tolerances)
        )
        found += comparing.of_entries("tolerance", *scatters)
        if self.cases and new.cases:
            found += comparing.of_entries("case", self.cases.by_label(), new.cases.by_label())
        return changes(self._settings(), new._settings()) + found

    # As plain data

    def to_json(self) -> dict[str, Any]:
        functions = self.known_functions
        return {
            **self.designs.to_json(),
            "define": self.define,
            "measured": self.measured,
            "cases": self.cases and asdict(self.cases),
            "combine": self.combine,
            "loss": self.loss,
            "tolerances": self.tolerances.to_json(),
            "lengths": self.goal.lengths,
            "x0": self.x0.tolist(),
            "eq_tol": self.eq_tol.tolist(),
            "is_eq_tol_given": self.is_eq_tol_given,
            "objectives": self.objectives,
            "maximized": self.maximized,
            "noisy": self.noisy,
            "subject_to": list(self.subject_to),
            "matched": self.goal.names.matched,
            "known_rows": [limit.to_json() for limit in self.known_rows],
            "known_functions": {"names": functions.names, "signature": functions.signature},
            "unit_labels": self.unit_labels,
            "templates": self.templates,
            "file_hashes": self.file_hashes,
        }

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> "Spec":
        space = Space.from_json(fields)
        spec = cls(
            space,
            np.array(fields["x0"], dtype=float).reshape(-1, len(space.names)),
            np.array(fields["eq_tol"], dtype=float),
            Goal(None, (), space),
            tuple(fields["objectives"]),
            tuple(fields["maximized"]),
            fields["is_eq_tol_given"],
            subject_to=tuple(fields["subject_to"]),
            known_rows=tuple(map(Limit.from_json, fields["known_rows"])),
            known_functions=KnownFunctions([], **fields["known_functions"]),
            cases=Cases.from_json(fields["cases"]) if fields["cases"] else None,
            tolerances=Tolerances.from_json(fields["tolerances"]),
            **{name: fields[name] for name in PLAIN_FIELDS},
        )
        return spec._derived(fields["matched"], fields["lengths"])

    def _derived(
        self, matched: Collection[str] | None, lengths: Mapping[str, int] | None = None
    ) -> "Spec":
        """Return this problem with its goal compiled, and its space within the known limits.

        A formula whose wildcard matches variables may match outputs too, which only a simulation
        shows. Until then it counts as known, unless that would refuse the start or every design.
        """
        spec = self._compiled(matched, lengths, expects_outputs=False)
        if matched is not None or not spec.goal.has_names or not spec.goal.definitions.all_patterns:
            return spec
        try:
            return spec._with_room(moves_x0=False)
        except InputError:
            return self._compiled(matched, lengths, expects_outputs=True)

    def _compiled(
        self,
        matched: Collection[str] | None,
        lengths: Mapping[str, int] | None,
        expects_outputs: bool,
    ) -> "Spec":
        eq_tol = self.eq_tol.item() if self.is_eq_tol_given and not self.eq_tol.ndim else None
        space, functions = unpinned(self.designs.box), self.known_functions
        definitions = Definitions(
            self.define, self.measured, space, self.cases, self.loss, self.tolerances
        )
        definitions = definitions.bound_to(definitions.names.with_outputs(matched, expects_outputs))
        stated = self.objectives or None, self.subject_to, space, eq_tol, self.maximized
        goal = Goal(*stated, definitions, lengths)
        if goal.known_by_formula and not functions.are_absent:
            formulas = [
                (limit.text, partial(goal.known_gaps, limit, sign))
                for limit in goal.known_by_formula
                for sign in (1.0, -1.0)[: 1 + limit.is_equality]
            ]
            functions = KnownFunctions([*functions.functions, *formulas])
            functions.values(space.decode(np.full((1, space.dim), 0.5)))  # this names its columns
        if (linear := [*goal.known, *self.known_rows]) or functions:
            space = space.within(KnownLimits(space, linear, functions, self.x0))
        return replace(self, space=self._simulations_of(space), goal=goal)

    def _simulations_of(self, designs: Space) -> Space:
        cases, means = self.cases, self.tolerances.means
        if cases:
            return Simulations(designs, means, cases.shown(), cases.active)
        return Simulations(designs, means, [], np.empty(0, dtype=np.int64)) if means else designs

    def _require_workable(self) -> None:
        goal = self.goal
        if self.cases and not goal.has_names:
            raise InputError("cases need outputs by name. Say which is optimised, with objective=.")
        if self.tolerances:
            require_workable(goal, self.noisy)
        sides = [[name] for name in goal.objectives] + [limit.names for limit in goal.limits]
        for names in sides if self.cases and self.measured else ():
            through = (goal.definitions.through.get(name, ()) for name in names)
            if names != [MISFIT] and any(MISFIT in own for own in through):
                raise InputError(
                    "misfit is the sum over all cases, so it can only stand alone, as the "
                    f"objective or against a number, but {listing(names)} uses it."
                )

    def _with_room(self, moves_x0: bool) -> "Spec":
        """Refuse known limits that nothing meets, before anything is simulated."""
        limits, functions = self.designs.limits, self.known_functions
        if limits is None or functions.are_absent:
            return self
        if functions and not functions.signature:
            sample = np.random.default_rng(0).random((SIGNATURE_POINTS, self.designs.dim))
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
            "combine": self.combine,
            "loss": self.loss,
            "eq_tol": float(tolerances.pop()) if len(tolerances) == 1 else self.eq_tol.tolist(),
        }

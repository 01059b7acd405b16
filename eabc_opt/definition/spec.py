"""Everything that a run knows of its problem without evaluating it."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from eabc_opt.definition.feasibility import Rules
from eabc_opt.definition.space import Space
from eabc_opt.support.arrays import Floats, as_floats
from eabc_opt.support.checks import flag
from eabc_opt.support.errors import InputError


@dataclass(frozen=True)
class Spec:
    """The space, start points, tolerance and sense of a problem.

    A job adds `job` (its objective, limits and a digest of each template, as text by label) and
    `units` (per constraint, the factor from the search's scale back to the user's).
    """

    space: Space
    x0: Floats
    eq_tol: Floats  # one number, or one per equality
    maximize: bool
    job: dict[str, Any] = field(default_factory=dict)
    units: list[float] = field(default_factory=list)
    noisy: bool = False
    fingerprints: dict[str, str] = field(default_factory=dict)

    @classmethod
    def checked(cls, bounds: Any, x0: Any, eq_tol: Any, maximize: Any) -> "Spec":
        space = Space.from_bounds(bounds)
        starts = np.empty((0, len(space.names))) if x0 is None else space.checked_points(x0, "x0")
        tolerance = as_floats(eq_tol, "eq_tol")
        if tolerance.ndim > 1 or not np.all((tolerance > 0) & np.isfinite(tolerance)):
            raise InputError(
                f"eq_tol must be a number above 0, or one per equality, but is {eq_tol!r}."
            )
        return cls(space, starts, tolerance, flag("maximize", maximize))

    def overridden(self, x0: Any, eq_tol: Any, maximize: Any) -> "Spec":
        """With those of the three replaced that are not None."""
        given = {"x0": x0, "eq_tol": eq_tol, "maximize": maximize}
        changed = Spec.checked(
            self.space, *(getattr(self, name) if v is None else v for name, v in given.items())
        )
        return replace(
            changed,
            job=self.job,
            units=self.units,
            noisy=self.noisy,
            fingerprints=self.fingerprints,
        )

    def rules(self, n_ineq: int, n_eq: int) -> Rules:
        if self.eq_tol.ndim and len(self.eq_tol) != n_eq:
            raise InputError(
                f"eq_tol has {len(self.eq_tol)} entries, but the answer has {n_eq} equalities. "
                "Give one number, or one per equality."
            )
        return Rules(n_ineq, np.broadcast_to(self.eq_tol, n_eq).copy())

    def differences(self, new: "Spec") -> list[str]:
        """What `new` changes, such that old and new evaluations could not be compared."""
        if self.space.names != new.space.names:
            return [f"the variables were {self.space.names} and are now {new.space.names}"]
        return changes(self._comparable(), new._comparable())

    def _comparable(self) -> dict[str, Any]:
        space, tolerances = self.space, set(self.eq_tol.flat)
        return {
            **{f"variable {n}": v for n, v in zip(space.names, space.variables, strict=True)},
            "maximize": self.maximize,
            "eq_tol": float(tolerances.pop()) if len(tolerances) == 1 else self.eq_tol.tolist(),
            **self.job,
        }

    def to_json(self) -> dict[str, Any]:
        return {
            **self.space.to_json(),
            "x0": self.x0.tolist(),
            "eq_tol": self.eq_tol.tolist(),
            "maximize": self.maximize,
            "job": self.job,
            "units": self.units,
            "noisy": self.noisy,
            "fingerprints": self.fingerprints,
        }

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> "Spec":
        space = Space.from_json(fields)
        x0 = np.array(fields["x0"], dtype=float).reshape(-1, len(space.names))
        eq_tol = np.array(fields["eq_tol"], dtype=float)
        return cls(
            space,
            x0,
            eq_tol,
            fields["maximize"],
            fields["job"],
            fields["units"],
            fields.get("noisy", False),
            fields.get("fingerprints", {}),
        )


def changes(old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    """A phrase for each key whose value differs."""
    return [
        f"{key} was {old.get(key, 'absent')} and is now {new.get(key, 'absent')}"
        for key in {**old, **new}
        if old.get(key) != new.get(key)
    ]

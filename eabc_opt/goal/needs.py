"""What a simulation must give, so that some objectives and limits can be worked out."""

from collections.abc import Collection
from dataclasses import dataclass

from eabc_opt.syntax import wildcards
from eabc_opt.syntax.columns import source_of


@dataclass(frozen=True)
class Needs:
    """Lists the outputs that are needed, by name and by wildcard.

    Attributes
    ----------
    outputs : the names, which are the keys. A value is true if a whole curve will do.
    patterns : the wildcards. A value is true if one matches a declared name, so needs no output.
    """

    outputs: dict[str, bool]
    patterns: dict[str, bool]

    def __contains__(self, name: str) -> bool:
        """Say whether this output is used: by name, as an entry of a curve, or by a wildcard."""
        if name in self.outputs or (name.endswith("]") and self.outputs.get(source_of(name))):
            return True
        return any(wildcards.matches(pattern, [name]) for pattern in self.patterns)

    def unmatched(self, given: Collection[str]) -> list[str]:
        """Return the wildcards that match nothing, when a simulation has `given` these outputs."""
        open_patterns = (pattern for pattern, is_met in self.patterns.items() if not is_met)
        return [pattern for pattern in open_patterns if not wildcards.matches(pattern, given)]

    def lacking(self, given: Collection[str]) -> list[str]:
        """Return the names and wildcards that the outputs `given` leave without a value."""
        absent = [
            name
            for name, takes_curve in self.outputs.items()
            if name not in given and not (takes_curve and f"{name}[0]" in given)
        ]
        return absent + self.unmatched(given)

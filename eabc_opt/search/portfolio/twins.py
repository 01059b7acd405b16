"""Points that coincide with one that is already out, and wait for its answer."""

from eabc_opt.support.arrays import Ints
from eabc_opt.support.stored import Stored


class Twins(Stored, kind="portfolio.twins"):
    """Lets points that coincide share one evaluation.

    A known limit, a level or a short format can move different points to the same place.
    """

    def __init__(self) -> None:
        self.places: dict[str, str] = {}  # of the points that are out, by tag
        self.waiting: dict[str, list[int]] = {}  # tags, by place

    def is_first(self, tag: int, place: str) -> bool:
        """Note a point as out or as waiting, and say whether it is the first at its place."""
        if place in self.waiting:
            self.waiting[place].append(tag)
            return False
        self.places[str(tag)], self.waiting[place] = place, []
        return True

    def release(self, tags: Ints) -> list[tuple[int, int]]:
        """Return the tags that waited for these answers, each with its answer's row."""
        places = [self.places.pop(str(tag), "") for tag in tags.tolist()] if self.places else []
        return [(twin, row) for row, at in enumerate(places) for twin in self.waiting.pop(at, ())]

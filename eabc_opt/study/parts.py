"""A piece of state as a study holds it. Large arrays are cut into pages, known by their content.

So a commit writes only the pages that changed: the end of an archive, and not its whole.

In a part's JSON, ``{"$array": [dtype, shape, order, place]}`` has an offset into `arrays` or a list
of pages' digests, ``{"$random": ...}`` is the state of a NumPy generator, and ``{"$kind": ...}``
names one of a fixed set of plain-data classes.
"""

import hashlib
import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from eabc_opt.support.stored import decode, encode

PAGE_BYTES = 32_768
LARGE_BYTES = 8192

Pages = dict[str, Any]  # bytes, by their digest


class Part(NamedTuple):
    text: str
    arrays: bytes
    pages: Pages

    @property
    def crc(self) -> int:
        return zlib.crc32(self.arrays, zlib.crc32(self.text.encode()))

    @property
    def digest(self) -> str:
        return digest(self.text.encode() + self.arrays)

    def decoded(self) -> Any:
        return decode(self.text, self.arrays, self.pages)


def digest(content: Any) -> str:
    return hashlib.sha256(content).hexdigest()[:24]


class Packer:
    """Encodes one part again and again, and does not read twice what cannot have changed."""

    def __init__(self) -> None:
        self._cut: dict[int, tuple[np.ndarray, list[str], Pages]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Packer, ()

    def pack(self, state: Any, constants: Sequence[np.ndarray | None] = ()) -> Part:
        """`constants` are arrays in `state` that are never changed in place."""
        earlier, self._cut = self._cut, {}
        pages: Pages = {}

        def keep(array: np.ndarray, order: Any) -> list[str] | None:
            if array.nbytes < LARGE_BYTES:
                return None
            cut = earlier.get(id(array)) or (array, *_cut(array, order))
            if any(array is constant for constant in constants):
                self._cut[id(array)] = cut
            pages.update(cut[2])
            return cut[1]

        return Part(*encode(state, keep), pages)


def _cut(array: np.ndarray, order: Any) -> tuple[list[str], Pages]:
    content = array.ravel(order).view(np.uint8).data
    pages = [content[start : start + PAGE_BYTES] for start in range(0, len(content), PAGE_BYTES)]
    keys = list(map(digest, pages))
    return keys, dict(zip(keys, pages, strict=True))

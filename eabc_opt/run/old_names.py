"""What callers use that have not moved to Run's public interface yet."""

from types import SimpleNamespace
from typing import Any


class OldNames:
    @property
    def ledger(self: Any) -> Any:
        return _Ledger(self)

    @property
    def study(self: Any) -> Any:
        return self.path and self

    @property
    def unsaved(self: Any) -> Any:
        return self.has_unsaved

    stopped_by = property(fset=lambda self, status: self.stop(status))


class _Ledger:
    def __init__(self, run: Any) -> None:
        self.run, self.book, self.ask = run, self, run.issue

    def __getattr__(self, name: str) -> Any:
        return getattr(self.run, name)

    @property
    def record(self) -> Any:
        return self.run._ledger.state.history

    def standing(self) -> Any:
        return SimpleNamespace(best=self.run.best)

"""The old home of `status`, until its callers have moved."""

from eabc_opt.report.status import as_json, as_text, headline

__all__ = ["as_json", "as_text", "headline"]

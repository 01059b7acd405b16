"""The old home of `table_formats`, until its callers have moved."""

from eabc_opt.report.table_formats import Table, printable

__all__ = ["Table", "printable"]

"""Comparing solvers under the CEC'2010 protocol."""

from eabc_opt.bench.comparison import Comparison, compare, rebuild

__all__ = ["Comparison", "compare", "rebuild"]

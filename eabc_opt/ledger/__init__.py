"""The bookkeeping of a run: ids, pending points, budget, failures, best point and history."""

"""The adaptive method: it shares the budget among the other searches."""

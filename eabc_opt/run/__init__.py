"""Running a search: evaluating points, stopping, and keeping the study file."""

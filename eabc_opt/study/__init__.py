"""The study file: database, journal, snapshot and migrations."""

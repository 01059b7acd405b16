"""Driving an external program from a job file."""

from eabc_opt.simulator.job import Job, load_job

__all__ = ["Job", "load_job"]

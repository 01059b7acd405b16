"""A batch queue as a run's workers.

The run may die at any moment, so each fact is written before it is acted on: a point is in the
study before it has a folder, a ticket in the folder before the job is submitted, and a result in
the study before its folder goes.
"""

import hashlib
import json
import os
import secrets
import time
from collections.abc import Mapping
from contextlib import suppress
from time import monotonic

import cloudpickle
import numpy as np

from eabc_opt.evaluation.observations import Observations
from eabc_opt.result import Status
from eabc_opt.run.outage import patience_for
from eabc_opt.run.run import Run
from eabc_opt.run.workers import ASIDE, Halt, Parcel, Promise, Workers
from eabc_opt.simulator.evaluator import JobEvaluator
from eabc_opt.simulator.queue import folders, node
from eabc_opt.simulator.queue.folders import JobFolder, Ticket, job_folders, queue_folder
from eabc_opt.simulator.queue.keys import LOG
from eabc_opt.simulator.queue.scheduler import (
    COMPLETED,
    FAILED,
    OUT_OF_MEMORY,
    PREFIX,
    TIMED_OUT,
    Listed,
    Scheduler,
    SchedulerError,
)
from eabc_opt.support.errors import InputError

# The scheduler and the disk are asked less often as time passes: after a tenth of it.
POLL_SECONDS = (5.0, 60.0)
LOOK_SECONDS = (0.2, 10.0)
SILENT_SECONDS = 30.0  # the least that a silent scheduler is waited for
PROMPT_SECONDS = 2.0  # a slower refusal may be a time-out, after which the job is still taken
SUBMITTING_SECONDS = 10.0  # for such a job to be listed, or one that a dying run submitted

# What SLURM, PBS and LSF write to the log of a job that they end. It outlasts their lists.
LOG_MARKS = {
    "DUE TO TIME LIMIT": TIMED_OUT,
    "job killed: walltime": TIMED_OUT,
    "TERM_RUNLIMIT": TIMED_OUT,
    "Exceeded job memory limit": OUT_OF_MEMORY,
    "oom-kill event": OUT_OF_MEMORY,
    "oom_kill event": OUT_OF_MEMORY,
    "job killed: mem": OUT_OF_MEMORY,
    "job killed: vmem": OUT_OF_MEMORY,
    "TERM_MEMLIMIT": OUT_OF_MEMORY,
    "DUE TO PREEMPTION": "pre-empted",
    "TERM_PREEMPT": "pre-empted",
    "CANCELLED AT": "cancelled",  # last, since SLURM says so of most of the others too
}


class Queue(Workers):
    """`submit` only takes note. All the work is done in `wait`."""

    outlive_run = True
    evaluator: JobEvaluator

    def __init__(
        self, run: Run, size: int, evaluator: JobEvaluator, skip: bool, deadline: float
    ) -> None:
        if run.path is None:
            raise InputError("A [queue] keeps its jobs beside a study. Pass checkpoint=.")
        assert evaluator.queue is not None
        self.run, self.home, self.deadline = run, queue_folder(run.path), deadline
        self.evaluator, self.skip, self.once = evaluator, skip, evaluator.once
        self.settings, self.size, self.most_in_flight = evaluator.queue, size, size
        program = evaluator.program
        templates = {name: template.digest for name, template in program.templates.items()}
        self._model = _digest(program.file_hashes() | templates)
        self._found = {folder.path.name: folder for folder in job_folders(run.path)}
        earlier = [folder.ticket.clusters for folder in self._found.values()]
        self.scheduler = Scheduler(self.settings.system, earlier or [""])
        self._reasons: set[str] = set()  # for waits, of which the user has been told
        self._out: dict[Promise, JobFolder] = {}
        self._adopted: set[Promise] = set()  # `once` looks at each of them just once
        self._collected: list[JobFolder] = []
        self._unwanted: list[JobFolder] = []  # their jobs are still to be cancelled
        self._n_checks, self._seconds = 0, 0.0  # since the last release; of the last simulation
        self._began = self._changed_at = monotonic()
        self._polled_at = -np.inf
        self._trouble, self._trouble_began, self._is_silent = "", 0.0, False
        self._sort_out()

    def count(self) -> int:
        return self.size

    def submit(self, parcel: Parcel) -> Promise:
        (point_id,), seed = parcel.ids, parcel.seeds[0] if parcel.seeds else None
        self._n_checks += point_id == ASIDE
        name = f"check-{self._n_checks}" if point_id == ASIDE else str(point_id)
        markers = _digest(self.evaluator.marker_values(parcel.x[0], seed or 0))
        ticket = Ticket(parcel.x[0].tolist(), seed, markers, self.settings.system)
        folder = self._found.pop(name, None)
        if folder is not None and (
            folder.ticket.markers != markers
            or (point_id == ASIDE and folder.ticket.model != self._model)
        ):
            self._unwanted.append(folder)
            folder = None
        if folder is None and point_id != ASIDE:  # the run has gone on without an earlier check
            self._give_up([f for f in self._found.values() if f.point_id is None])
        promise = Promise()
        self._out[promise] = folder or JobFolder(self.home / name, ticket)
        if folder is not None:
            folder.ticket.x = ticket.x  # its case may have another place now
            self._adopted.add(promise)
        return promise

    def wait(self, promises: list[Promise]) -> list[Promise]:
        if self._is_poll_due:
            self._poll()
        if not self._trouble:
            self._submit_due()
        if over := self._collect():
            return over
        if self._trouble and self._has_lost_patience():
            raise Halt(Status.OUTAGE, f"{self._trouble}. That costs no budget: resume later.")
        if self._is_leaving and (self._trouble or self._polled_at > -np.inf):
            raise Halt(None if self.once else Status.MAX_TIME)
        pause = np.clip((monotonic() - self._changed_at) / 10, *LOOK_SECONDS)
        time.sleep(max(0, min(pause, self.settings.poll or pause, self.deadline - monotonic())))
        return []

    def withdraw(self, promises: list[Promise]) -> list[Promise]:
        """A run that leaves lets its jobs keep their places."""
        if self._is_leaving or not promises:
            return []
        try:
            jobs = self.scheduler.jobs()
            unbegun = [promise for promise in promises if self._out[promise].started_at is None]
            listed = {promise: self._out[promise].among(jobs) for promise in unbegun}
            queued = {promise: job for promise, job in listed.items() if job and job.is_queued}
            self.scheduler.cancel(list(queued.values()))
        except SchedulerError:
            return []
        withdrawn = [p for p in unbegun if p in queued or not self._out[p].ticket.name]
        for promise in withdrawn:
            self._out.pop(promise).remove()
        return withdrawn

    def abandon(self, promise: Promise) -> None:
        """The next run finds it."""

    def release(self) -> None:
        for folder in self._collected:
            folder.remove()
        self._collected, self._n_checks = [], 0

    def close(self) -> None:
        if self.run.done and not self._out:
            self.release()
            self._give_up(list(self._found.values()))
            if self._unwanted:
                self._poll()
        with suppress(OSError):
            self.home.rmdir()

    # Finding jobs again

    def _sort_out(self) -> None:
        """Keep the jobs of pending points, and checks.

        After an edit, those of the former simulator count if there is a success to compare by.
        """
        unanswered = {None, *self.run.unanswered_ids()}
        is_edited = any(folder.ticket.model != self._model for folder in self._found.values())
        trusts_older = is_edited and self.run.own_design() is not None
        self._give_up(
            [
                folder
                for folder in self._found.values()
                if folder.point_id not in unanswered
                or not (folder.ticket.model == self._model or trusts_older)
            ]
        )

    def _give_up(self, unwanted: list[JobFolder]) -> None:
        for folder in unwanted:
            del self._found[folder.path.name]
            if folder.has_result:
                folder.remove()
            else:
                self._unwanted.append(folder)

    # Asking the scheduler

    @property
    def _is_poll_due(self) -> bool:
        if self.once:
            return self._polled_at == -np.inf
        pause = self.settings.poll or np.clip((monotonic() - self._began) / 10, *POLL_SECONDS)
        return bool(monotonic() - self._polled_at >= pause)

    @property
    def _is_leaving(self) -> bool:
        return self.once or monotonic() >= self.deadline

    def _poll(self) -> None:
        try:
            jobs = self.scheduler.jobs()
            listed = [folder.among(jobs) for folder in self._unwanted]
            self.scheduler.cancel([job for job in listed if job and not job.ending])
        except SchedulerError as error:
            self._note_trouble(f"The scheduler does not answer ({error})", is_silent=True)
            return
        finally:
            self._polled_at = monotonic()
        while self._unwanted:
            self._unwanted.pop().remove()
        for folder in self._out.values():
            if folder.ticket.name and folder.result() is None:
                self._judge(folder, folder.among(jobs))
        self._submit_due()
        if not any(folder.ticket.is_refused for folder in self._out.values()):
            self._trouble = ""
        self._is_silent = False

    def _judge(self, folder: JobFolder, job: Listed | None) -> None:
        """Of a job without a result: whether it is lost, or has failed."""
        ticket, has_started = folder.ticket, folder.started_at is not None
        if job is not None and (ticket.job != job.id or (ticket.missed_at and not job.ending)):
            ticket.job, ticket.is_refused, ticket.missed_at = job.id, False, None
            folder.save()
        if job is not None and not job.ending:
            if job.reason and job.reason not in self._reasons:
                self._reasons.add(job.reason)
                self.notify(
                    f"Batch job {job.id} waits, and the scheduler's reason is {job.reason}."
                )
            return
        log = folder.log()
        marked = next((ending for mark, ending in LOG_MARKS.items() if mark in log), "")
        # A list may only say that a job has ended, where its log says why.
        ending = marked if job is None or marked in (TIMED_OUT, OUT_OF_MEMORY) else job.ending
        is_unheard_of = ticket.job is None and not has_started and not log
        if ending in ("", COMPLETED) and (ticket.missed_at or not ticket.is_refused):
            if ticket.missed_at is None:
                ticket.missed_at = time.time()
                folder.save()
            delay = SUBMITTING_SECONDS if is_unheard_of else self.settings.disk_delay
            if time.time() - ticket.missed_at < delay:
                return
        if is_unheard_of:
            ticket.name = ""
        elif has_started and ending == TIMED_OUT:
            folder.write_failure(f"outlasted the walltime {self.settings.walltime or ''}".strip())
        elif has_started and ending == OUT_OF_MEMORY:
            folder.write_failure("ran out of the batch job's memory")
        else:
            self._lose(folder, ending, log, is_suspect=has_started and ending in ("", FAILED))

    def _lose(self, folder: JobFolder, ending: str, log: str, is_suspect: bool) -> None:
        ticket, last_line = folder.ticket, log.strip().rpartition("\n")[2][-300:].rstrip(".")
        how = ending if ending not in ("", COMPLETED) else "left no result"
        if ending == FAILED and not log:
            last_line = f"can the nodes see {self.home}?"
        how += f": {last_line}" if last_line else ""
        is_last = ticket.losses >= self.settings.resubmissions
        if is_last and is_suspect:
            folder.write_failure(f"its batch job died {ticket.losses + 1} times")
            return
        remark = f"Batch job {ticket.job} is lost ({how})."
        ticket.name, ticket.losses = "", ticket.losses + 1
        folder.save()
        if not is_last:
            self.notify(f"{remark} Submitting it again.")
            return
        for other in self._out.values():  # after a repair, each has all its chances again
            if other.ticket.losses:
                other.ticket.losses = 0
                other.save()
        raise Halt(
            Status.OUTAGE, f"{remark} That costs no budget: see {folder.path / LOG}, and resume."
        )

    def _submit_due(self) -> None:
        """Until the scheduler refuses one."""
        for folder in [folder for folder in self._out.values() if not folder.ticket.name]:
            if self._unwanted:  # one of them may have this folder, so a poll comes first
                self._polled_at = -np.inf
                return
            if folder.ticket.submitted_at and folder.has_result:  # later than we waited
                continue
            self._prepare(folder)
            try:
                options = self.settings.options(folder.ticket.name, folder.path)
                folder.ticket.job = self.scheduler.submit(folder.path / folders.SCRIPT, options)
            except SchedulerError as error:
                folder.ticket.is_refused = True
                if time.time() - folder.ticket.submitted_at > PROMPT_SECONDS:
                    folder.ticket.missed_at = time.time()
                self._note_trouble(f"The scheduler refuses a job ({error})", is_silent=False)
            folder.save()
            if folder.ticket.is_refused:
                return
            self._changed_at = monotonic()

    def _prepare(self, folder: JobFolder) -> None:
        old = folder.ticket
        folder.ticket = Ticket(
            old.x, old.seed, old.markers, old.system, self._model, losses=old.losses
        )
        folder.ticket.clusters = self.settings.clusters
        self.scheduler.clusters.add(self.settings.clusters)
        folder.ticket.name, folder.ticket.submitted_at = PREFIX + secrets.token_hex(5), time.time()
        folder.remove()
        folder.path.mkdir(parents=True, exist_ok=True)
        task = cloudpickle.dumps((self.evaluator, np.array(old.x), self.skip))
        (folder.path / folders.TASK).write_bytes(task)
        script = folder.path / folders.SCRIPT
        script.write_bytes(os.fsencode(node.script(folder, self.settings.setup)))
        script.chmod(0o755)
        folder.save()

    def _note_trouble(self, trouble: str, is_silent: bool) -> None:
        if not self._trouble:
            self._trouble_began = monotonic()
            self.notify(f"{trouble}." if self.once else f"{trouble}. Trying again.")
        self._trouble, self._is_silent = trouble, is_silent

    def _has_lost_patience(self) -> bool:
        """A refusal while other jobs are out may only be a limit on their number."""
        tickets = [folder.ticket for folder in self._out.values()]
        ages = [time.time() - t.submitted_at for t in tickets if t.name and t.job is not None]
        if ages and not self._is_silent:
            self._trouble_began = monotonic()
            return False
        patience = patience_for(max([self._seconds, *ages]))
        patience = max(patience, SILENT_SECONDS) if self._is_silent else patience
        return self.once or monotonic() - self._trouble_began >= patience

    # Reading the folders

    def _collect(self) -> list[Promise]:
        """In the order in which the simulations began."""
        results: dict[Promise, Observations] = {}
        for promise, folder in self._out.items():
            ticket = folder.ticket
            if not ticket.submitted_at or (self.once and promise not in self._adopted):
                continue
            if (result := folder.result()) is None:
                continue
            if result.failure_of(0) and ticket.model != self._model:  # the edit may be its repair
                folder.remove()
                ticket.name, ticket.submitted_at = "", 0.0
            else:
                results[promise] = result
        self._adopted.clear()
        over = sorted(results, key=lambda promise: self._out[promise].started_at or 0)
        for promise in over:
            self._collected.append(self._out.pop(promise))
            self._seconds = float(np.nansum(results[promise].seconds)) or self._seconds
            self._changed_at = self._trouble_began = monotonic()
            promise.set_result([results[promise]])
        return over


def _digest(table: Mapping[str, object]) -> str:
    return hashlib.sha256(json.dumps(table, sort_keys=True).encode()).hexdigest()[:12]

"""The loop that asks, evaluates and records until the run is done or told to stop."""

import math
import warnings
from contextlib import ExitStack, nullcontext
from itertools import repeat
from time import monotonic

import numpy as np

from eabc_opt.evaluation.answers import Answers
from eabc_opt.evaluation.evaluator import Evaluator
from eabc_opt.evaluation.observations import Observations, Schema
from eabc_opt.result import Status
from eabc_opt.run.attempts import Seeds, attempt, attempt_point
from eabc_opt.run.cluster import Cluster
from eabc_opt.run.dispatch import Dispatcher
from eabc_opt.run.guard import Guard
from eabc_opt.run.options import RunOptions, dask_client
from eabc_opt.run.outage import recovers
from eabc_opt.run.progress import progress_bar
from eabc_opt.run.recorder import COMMIT_SECONDS, COSTLY_SECONDS, Recorder
from eabc_opt.run.run import Run
from eabc_opt.run.workers import (
    Halt,
    Parcel,
    Processes,
    Threads,
    Workers,
    as_executor,
    worker_count,
)
from eabc_opt.support.arrays import Floats, Ints

SHUTDOWN_SECONDS = 2.0  # a crash this shortly before a signal is put down to the same shutdown
NOTABLE_IDLE_SHARE = 0.25
OUTAGE_REMARK = (
    "A point that had worked fails too ({cause}). The failures cost no budget: repair the "
    "simulator, and resume."
)


class Loop:
    """One call of `minimize` or `resume`."""

    def __init__(self, run: Run, evaluator: Evaluator, options: RunOptions) -> None:
        self._run, self.evaluator, self.options = run, evaluator, options
        self.skip = options.on_error == "skip"
        self.n_workers = worker_count(options)
        self.deadline = math.inf if options.max_time is None else monotonic() + options.max_time
        self.guard = Guard()
        self.recorder = Recorder(run, evaluator, self.n_workers)
        self.streak = self.recorder.streak
        self.dispatcher: Dispatcher | None = None
        self._schema: Schema | None = None  # of the last reply
        self._once = self._outlived = False  # as the workers have it
        self._had_failed_last = False  # before this call

    def run(self) -> None:
        run = self._run
        with ExitStack() as stack:
            stack.enter_context(run.exclusive())
            stack.enter_context(self.guard.deferring_interrupts())
            self.evaluator.open(run.path, is_local=self.options.executor is None)
            stack.callback(self.evaluator.close)
            if workers := self._workers():
                stack.callback(workers.close)
                workers.notify = lambda notice: warnings.warn(notice, stacklevel=1)
                self._once, self._outlived = workers.once, workers.outlive_run
                self.dispatcher = Dispatcher(workers, self.recorder, self.guard)
            try:
                if cause := self._recheck():
                    run.stop(Status.OUTAGE, OUTAGE_REMARK.format(cause=cause))
                    return
            except KeyboardInterrupt:  # the study stays as it was, to be checked the next time
                run.stop(Status.INTERRUPTED)
                return
            except Halt as halt:
                run.stop(halt.status, halt.remark)
                return
            self._had_failed_last = self._once and "failed" in run.evaluations().status[-1:]
            run.reopen()
            run.stop(None)
            run.commit()
            stack.callback(run.commit)
            self.recorder.keep_folders(is_new_goal=True)
            stack.callback(self.recorder.keep_folders)
            if run.path is not None:
                backlog = self.recorder.commit_backlog
                stack.enter_context(self.guard.during_waits(backlog, COMMIT_SECONDS))
            if self.options.progress:
                bar = progress_bar(run.budget, self._progress)
                self.recorder.refresh = stack.enter_context(bar)
                if workers:
                    workers.notify = self.recorder.refresh
            try:
                status = self._until_stopped()
                run.stop(status, self._remark(status))
            except Halt as halt:
                run.stop(halt.status, halt.remark)

    def _workers(self) -> Workers | None:
        """None when points are evaluated in this thread."""
        given, arguments = self.options.executor, (self.n_workers, self.evaluator, self.skip)
        if client := dask_client(given):
            return Cluster(client, as_executor(given), *arguments)
        if given is not None:
            return Workers(given, *arguments)
        deadline = self.deadline if self.options.max_time else math.inf  # 0 only rechecks
        if own := self.evaluator.workers(self._run, self.n_workers, self.skip, deadline):
            return own
        if self.n_workers == 1:
            return None
        return (Threads if self.evaluator.runs_programs else Processes)(*arguments)

    def _until_stopped(self) -> Status | None:
        try:
            with nullcontext() if self.dispatcher is None else self.dispatcher.wound_up():
                status = self._steps()
        except KeyboardInterrupt:
            if not self._outlived and (self.dispatcher is not None or self.evaluator.runs_programs):
                self.streak.take_back(SHUTDOWN_SECONDS)
            return Status.INTERRUPTED
        return None if status is Status.MAX_TIME and self._run.done else status

    def _steps(self) -> Status | None:
        run, streak = self._run, self.streak
        callback, target = self.options.callback, self.options.target
        advance = self._advance_here if self.dispatcher is None else self._advance_on_workers
        run.check_imports()
        while target is None or not run.has_reached(target):
            is_done = run.done
            if streak.is_long or (is_done and streak.is_doubtful_ending) or self._leaves_in_doubt():
                if not self._outlasts_streak():
                    return Status.OUTAGE
                continue
            if is_done:
                return None
            if monotonic() >= self.deadline:
                return Status.MAX_TIME
            cycles = callback and run.nit
            advance()
            run.check_imports()
            if callback is not None and run.nit != cycles:
                result = run.result(is_brief=True)
                with self.guard:
                    wants_stop = callback(result)
                if wants_stop:
                    return Status.CALLBACK
        return Status.TARGET

    def _advance_here(self) -> None:
        """Evaluate a step in this thread."""
        ids, x = self._run.issue(self._run.setup.batch_size if self.options.asynchronous else None)
        if not self.evaluator.vectorized:
            self._evaluate_each(ids, x)
        elif len(ids):
            with self.guard:
                blocks = attempt(self.evaluator, x, None, self.skip)
            self.recorder.record(ids, x, blocks, self.streak.count)

    def _evaluate_each(self, ids: Ints, x: Floats) -> None:
        recorder, schema, flushed_at = self.recorder, self._schema, monotonic()
        recorder.expect(ids, x)
        try:
            for point, seed in zip(x, self._seeds(ids) or repeat(None), strict=False):
                with self.guard:
                    reply = attempt_point(self.evaluator, point, seed, self.skip)
                if is_unlike := reply[1] != schema:
                    recorder.flush()
                recorder.replies.append(reply)
                self._schema = schema = reply[1]
                now = monotonic()
                # Until the first success, each answer may show that a name is wrong.
                is_telling = is_unlike or reply[2] is not None or self._run.rules is None
                if is_telling or now - flushed_at >= COSTLY_SECONDS:
                    recorder.flush()
                    flushed_at = now
                    if self.streak.is_long:
                        return
                if now >= self.deadline:
                    return
        finally:
            recorder.flush()

    def _advance_on_workers(self) -> None:
        """Hand out a step, or a point for each free worker, and wait for some answer."""
        run, dispatcher = self._run, self.dispatcher
        assert dispatcher is not None
        if self.options.asynchronous:
            wanted = self.options.n_jobs or dispatcher.workers.count() or run.setup.batch_size
            if wanted > len(dispatcher):
                ids, x = run.issue(wanted - len(dispatcher))
                if len(ids) or run.has_unsaved:  # so a kill repeats only what is in flight
                    run.commit()
                self._send(dispatcher, ids, x, len(ids))
        elif not len(dispatcher):
            ids, x = run.issue()
            if self._outlived:
                run.commit()
            self._send(dispatcher, ids, x, self.n_workers if self.evaluator.vectorized else len(x))
        dispatcher.advance()
        if not self.streak.failures:
            self._release()

    def _release(self) -> None:
        if self.dispatcher is not None and self._outlived:
            if self._run.has_unsaved:
                self._run.commit()
            self.dispatcher.workers.release()

    def _send(self, dispatcher: Dispatcher, ids: Ints, x: Floats, most_parcels: int) -> None:
        if len(ids):
            dispatcher.queue += Parcel(ids, x, self._seeds(ids)).split(min(len(ids), most_parcels))

    def _seeds(self, ids: Ints) -> Seeds:
        return [int(seed) for seed in self._run.seeds(ids)] if self.evaluator.takes_seed else None

    def _aside(self, ids: Ints, x: Floats) -> Answers:
        """Simulate evaluated points again, outside the budget."""
        seeds = self._seeds(ids)
        if self.dispatcher is not None:
            blocks = self.dispatcher.aside(x, seeds)
        else:
            with self.guard:
                blocks = attempt(self.evaluator, x, seeds, self.skip)
        replies = [block.reply(row) for block in blocks for row in range(len(block))]
        return self._run.spec.scored(x, Observations.stacked(replies), "kept")

    def _recheck(self) -> str:
        """Return why the design that worked before fails now, if it does."""
        while (due := self._run.points_to_recheck()) is not None:
            answers, goes_on = self._aside(*due), False
            try:
                if not self._run.recheck(answers):
                    return answers.cause(0)
                goes_on = self._run.points_to_recheck() is not None
            finally:
                if not goes_on:
                    self._release()
        return ""

    def _leaves_in_doubt(self) -> bool:
        """The next call will not know the streak, so with `once` two failures call for a check."""
        if not self._once or not self.streak.failures:
            return False
        follows_one = self._had_failed_last and self.recorder.last_success is None
        return follows_one or len(self.streak.failures) > 1

    def _outlasts_streak(self) -> bool:
        """Find out whether the simulator is down, and if so wait for it. False if it stays down."""
        run, streak = self._run, self.streak

        def works() -> bool:
            assert known is not None
            has_failed = self._aside(np.array([known[0]]), known[1][None]).failed[0]
            run.count_checks(1)
            self._release()
            return not has_failed

        try:
            if self.dispatcher is not None:
                self.dispatcher.finish()
            known = self._point_that_worked() if streak.failures else None
            is_down = known is not None and not works()
        except (Halt, KeyboardInterrupt):
            if self._outlived:  # the next call collects the failures again, and goes on checking
                streak.take_back(are_kept=True)
            raise
        if known is None or not is_down:
            streak.confirm()
        else:
            streak.take_back()
            run.commit()
            if self._once:
                return False
            self.recorder.refresh(f"The simulator is down ({streak.cause}). Waiting for it.")
            if not recovers(works, known[2], self.deadline, self.guard):
                return False
        run.reopen()
        return True

    def _point_that_worked(self) -> tuple[int, Floats, float] | None:
        """On this run's own simulator, and legal today: its id, the point and its seconds."""
        if self.recorder.last_success is not None and not self._once:  # each call must agree
            ids, x, answers = self.recorder.last_success
            row = int(np.flatnonzero(~answers.failed)[-1])
            seconds = np.broadcast_to(answers.observed.seconds, len(ids))
            return int(ids[row]), x[row], float(seconds[row])
        run = self._run
        if (best := run.own_design()) is None:
            return None
        stored = run.evaluations_with([best.id]).seconds if run.path else []
        return best.simulations.ids.item(0), best.points(run.spec)[0], float(np.nansum(stored))

    def _remark(self, status: Status | None) -> str:
        if status is Status.OUTAGE:
            return OUTAGE_REMARK.format(cause=self.streak.cause)
        if self.dispatcher is None or self.options.asynchronous or self._once:
            return ""
        if (idle := self.dispatcher.idle_share) <= NOTABLE_IDLE_SHARE:
            return ""
        needs = "" if self._run.setup.method == "adaptive" else " and the adaptive colony"
        return (
            f"The workers were idle {idle:.0%} of the time, waiting for the ends of steps; "
            f"asynchronous=True (--asynchronous){needs} would keep them busy."
        )

    def _progress(self) -> tuple[int, str]:
        run, best = self._run, self._run.best
        remarks = [f"{run.n_failed} failed"] if run.n_failed else []
        if best is not None:
            remarks.insert(
                0, "none feasible yet" if best.violation else f"best {best.values[0]:.6g}"
            )
        return run.nfev, ", ".join(remarks)

"""The loop that asks, evaluates and records until the run is done or told to stop."""

import math
from collections import deque
from concurrent.futures import FIRST_COMPLETED, wait
from contextlib import ExitStack
from time import monotonic

import numpy as np

from eabc_opt.definition.answers import Answers, Note
from eabc_opt.definition.evaluator import Evaluator
from eabc_opt.result import Status
from eabc_opt.run.attempts import Timed, attempt, attempt_point, gathered, retried
from eabc_opt.run.guard import Guard
from eabc_opt.run.options import RunOptions
from eabc_opt.run.progress import progress_bar
from eabc_opt.run.run import Run
from eabc_opt.run.workers import Task, Workers, workers_for
from eabc_opt.support.arrays import Floats, Ints

COSTLY_SECONDS = 0.1  # an evaluation this long is committed at once
COMMIT_SECONDS = 0.4  # and cheaper ones this often

Job = tuple[Ints, Floats, bool]  # ids, points, and whether a worker has died under them before


class Loop:
    """One call of `minimize` or `resume`."""

    def __init__(self, session: Run, evaluator: Evaluator, options: RunOptions) -> None:
        self.session, self.ledger = session, session.ledger
        self.evaluator, self.options = evaluator, options
        self.skip = options.on_error == "skip"
        self.guard = Guard()
        self.deadline = math.inf if options.max_time is None else monotonic() + options.max_time
        self.refresh = lambda: None
        # Cheap single evaluations are recorded in blocks.
        self.replies: list[Timed] = []
        self.reply_ids: list[int] = []

    def run(self) -> None:
        session = self.session
        with ExitStack() as stack:
            stack.enter_context(session.exclusive())
            stack.enter_context(self.guard.deferring_interrupts())
            path = session.study.path if session.study else None
            self.evaluator.open(path, is_local=self.options.executor is None)
            if workers := workers_for(self.options, self.evaluator):
                stack.callback(workers.close)
            stack.callback(self.evaluator.close)  # first, so that no worker is left waiting
            self.ledger.reopen()
            session.stopped_by = None
            session.commit()
            stack.callback(session.commit)
            if session.study is not None:
                stack.enter_context(self.guard.during_waits(self._commit_backlog, COMMIT_SECONDS))
            if self.options.progress:
                bar = progress_bar(self.ledger.book.budget, self._progress)
                self.refresh = stack.enter_context(bar)
            try:
                session.stopped_by = self._steps(workers)
            except KeyboardInterrupt:
                session.stopped_by = Status.INTERRUPTED

    def _steps(self, workers: Workers | None) -> Status | None:
        ledger, callback = self.ledger, self.options.callback
        while not self._has_reached_target():
            if ledger.done:
                return None
            if monotonic() >= self.deadline:
                return Status.MAX_TIME
            cycles = ledger.book.nit
            ids, x = ledger.ask()
            if workers is not None:
                self._evaluate_in_parallel(workers, ids, x)
            elif not self.evaluator.vectorized:
                self._evaluate_each(ids, x)
            elif len(ids):
                with self.guard:
                    blocks = attempt(self.evaluator, x, self.skip)
                self._record_blocks(ids, blocks)
            if callback is not None and ledger.book.nit != cycles:
                result = self.session.result()
                with self.guard:
                    wants_stop = callback(result)
                if wants_stop:
                    return Status.CALLBACK
        return Status.TARGET

    def _evaluate_each(self, ids: Ints, x: Floats) -> None:
        layout, flushed_at = None, monotonic()
        try:
            for point_id, point in zip(ids.tolist(), x, strict=True):
                with self.guard:
                    reply = attempt_point(self.evaluator, point, self.skip)
                is_unlike = reply[1] != (layout or self.ledger.layout)
                if is_unlike:
                    self._flush()
                self.replies.append(reply)
                self.reply_ids.append(point_id)
                layout, now = reply[1], monotonic()
                if is_unlike or reply[2] is not None or now - flushed_at >= COSTLY_SECONDS:
                    self._flush()
                    flushed_at = now
                if now >= self.deadline:
                    return
        finally:
            self._flush()

    def _evaluate_in_parallel(self, workers: Workers, ids: Ints, x: Floats) -> None:
        """After an error or the deadline nothing new starts, but running points are awaited."""
        n_jobs = min(len(ids), workers.size) if self.evaluator.vectorized else len(ids)
        split = np.array_split(np.arange(len(ids)), n_jobs) if n_jobs else []
        queue: deque[Job] = deque((ids[rows], x[rows], False) for rows in split)
        running: dict[Task, Job] = {}
        errors: list[Exception] = []
        try:
            while queue or running:
                if errors or monotonic() >= self.deadline:
                    queue.clear()
                    if workers.most_in_flight == math.inf:
                        running = {task: job for task, job in running.items() if not task.cancel()}
                while queue and len(running) < workers.most_in_flight:
                    running[workers.submit(queue[0][1])] = queue[0]
                    queue.popleft()
                with self.guard:
                    done = wait(running, COMMIT_SECONDS, FIRST_COMPLETED).done
                for task in sorted(done, key=lambda task: running[task][0][0]):
                    try:
                        self._collect(workers, task, running.pop(task), queue)
                    except Exception as error:
                        errors.append(error)
        finally:
            for task, job in running.items():
                if task.done() and not task.cancelled() and task.exception() is None:
                    self._record_blocks(job[0], task.result())
                elif workers.most_in_flight == math.inf:
                    task.cancel()
        if errors:
            raise errors[0]

    def _collect(self, workers: Workers, task: Task, job: Job, queue: deque[Job]) -> None:
        ids, x, is_retry = job
        if not workers.finished(task):
            blocks = task.result()
        elif len(ids) > 1 or (workers.retries_lost_points and not is_retry):
            queue.extendleft((ids[[row]], x[[row]], True) for row in reversed(range(len(ids))))
            return
        else:
            blocks = [Answers.failure(Note("the worker process died"))]
        self._record_blocks(ids, [retried(block) for block in blocks] if is_retry else blocks)

    def _flush(self) -> None:
        if self.replies:
            ids, answers = np.array(self.reply_ids), gathered(self.replies)
            self.replies, self.reply_ids = [], []
            self._record(ids, answers)

    def _record_blocks(self, ids: Ints, blocks: list[Answers]) -> None:
        if len(blocks) == 1:
            self._record(ids, blocks[0])
            return
        for row, block in enumerate(blocks):  # several blocks have one row each
            self._record(ids[row : row + 1], block)

    def _record(self, ids: Ints, answers: Answers) -> None:
        session = self.session
        session.record(ids, answers)
        if session.study is not None:
            seconds = np.broadcast_to(answers.seconds, len(ids)).sum()
            is_due = monotonic() - session.committed_at >= COMMIT_SECONDS
            if is_due or not seconds < COSTLY_SECONDS:  # a crash has no duration
                session.commit()
        if answers.notes:
            best = self.ledger.standing().best
            for row, note in answers.notes.items():
                self.evaluator.recorded(
                    int(ids[row]), note, best is not None and best.id == ids[row]
                )
        self.refresh()

    def _commit_backlog(self) -> None:
        self._flush()
        if self.session.unsaved:
            self.session.commit()

    def _has_reached_target(self) -> bool:
        target, best = self.options.target, self.ledger.book.record.best
        if target is None or best is None or best.violation > 0:
            return False
        return best.f <= (-target if self.ledger.spec.maximize else target)

    def _progress(self) -> tuple[int, str]:
        book, best = self.ledger.book, self.ledger.standing().best
        remarks = [f"{book.n_failed} failed"] if book.n_failed else []
        if best is not None:
            remarks.insert(
                0, "none feasible yet" if best.violation else f"best {best.values[0]:.6g}"
            )
        return book.nfev, ", ".join(remarks)

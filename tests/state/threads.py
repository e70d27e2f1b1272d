"""Running jobs at once. Timeouts only turn a hang into a failure."""

import threading
from concurrent.futures import Future


def concurrently(*jobs):
    """Run (function, times) jobs at once, on daemon threads in case they deadlock."""
    start, outcomes = threading.Barrier(len(jobs)), [Future() for _ in jobs]

    def run(outcome, work, times):
        start.wait()
        try:
            outcome.set_result([work() for _ in range(times)])
        except BaseException as error:
            outcome.set_exception(error)

    for outcome, job in zip(outcomes, jobs, strict=True):
        threading.Thread(target=run, args=(outcome, *job), daemon=True).start()
    return [outcome.result(timeout=300) for outcome in outcomes]

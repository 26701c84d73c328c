"""`python -m benchmarks.steps CONFIG [DATE]` runs a config, and prints each step's time and peak memory."""

import itertools
import json
import sys
import threading
import time
from unittest import mock

import psutil

import fcn


def steps_of_run(config: str, date: str | None = None) -> dict[str, tuple[float, float]]:
    starts, peaks, done = [("Planning", time.perf_counter())], dict[str, float](), threading.Event()

    def sample() -> None:
        while not done.wait(0.02):
            step, own = starts[-1][0], psutil.Process()
            try:
                used = sum(process.memory_info().rss for process in (own, *own.children()))
            except psutil.Error:  # a child has just ended
                continue
            peaks[step] = max(peaks.get(step, 0), used / 1e9)

    threading.Thread(target=sample, daemon=True).start()
    with mock.patch("fcn.base.progress.begin", lambda step: starts.append((step, time.perf_counter()))):
        fcn.run(config, date)
    done.set()
    spans = itertools.pairwise([*starts, ("", time.perf_counter())])
    return {step: (end - start, peaks.get(step, 0)) for (step, start), (_, end) in spans}


if __name__ == "__main__":
    print(json.dumps(steps_of_run(*sys.argv[1:])))

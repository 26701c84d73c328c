"""Spreads work over the Beam runner that the config names, or over this machine's cores."""

import contextlib
import errno
import logging
import os
import pickle
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Generic, Self, TypeVar

from fcn.base import progress, storage
from fcn.base.errors import InputError
from fcn.schema.config import BeamStep, Config

Task = TypeVar("Task")
Result = TypeVar("Result")

# Beam's default runner would download a binary.
IN_PROCESS = "--runner=FnApiRunner"
# Beam does not know this runner's short name, and would give one worker 128 tasks before the next got any.
_DASK = ["--runner=apache_beam.runners.dask.dask_runner.DaskRunner", "--dask_partition_size=1"]
_RETRIES, _FIRST_PAUSE_SECONDS = 3, 1.0
_LASTING_FAULTS = {*storage.NO_SPACE, errno.EFBIG, errno.EROFS, errno.EACCES}
_FAILURE = "failure"

# Beam warns that threads in memory do not run side by side, which is untrue of the work here.
logging.getLogger("apache_beam.runners.portability.fn_api_runner.fn_runner").addFilter(
    lambda record: "direct_num_workers" not in str(record.msg)
)


@dataclass(frozen=True)
class Job:
    """Travels to the workers with a job's functions."""

    folder: Path
    """Every worker can reach it, and it is removed when the job ends."""

    def attempt(self, function: Callable[..., Result], *arguments: object) -> Result:
        try:
            return _retried(function, *arguments)
        except OSError as error:  # the runner may try another worker, but would bury the message
            with contextlib.suppress(OSError):
                self.send(_FAILURE, error)
            raise

    def send(self, name: str, result: object) -> None:
        """Results go back as files, because every runner supports that."""
        with storage.staged(self.folder / name) as file:
            file.write_bytes(pickle.dumps(result))

    def receive(self, name: str) -> Any:
        return pickle.loads((self.folder / name).read_bytes())


@dataclass(frozen=True)
class Workers:
    scratch: Path
    """A folder that every worker can reach."""
    beam_args: tuple[str, ...] = ()

    @classmethod
    def of(cls, config: Config, step: BeamStep) -> Self:
        return cls(config.folders.scratch, config.beam.args_for(step))

    def map(self, function: Callable[[Task], Result], tasks: Sequence[Task], activity: str) -> list[Result]:
        """Calls `function` on each task, and returns the results in order. `activity` labels its progress."""
        if not tasks:
            return []
        # Starting a Beam job takes longer than most of a small day's work.
        results = (self._map_on_beam if self.beam_args else _map_on_threads)(function, tasks, activity)
        for result in results:
            if isinstance(result, InputError):
                raise result
        return results

    def _map_on_beam(self, function: Callable[[Any], Any], tasks: Sequence[Any], activity: str) -> list[Any]:
        import apache_beam as beam

        with self.job() as job, _watched(job, activity, len(tasks)):
            # Pickled here, since Beam's own coders would take dataclasses and tuples apart.
            payloads = [(str(number), pickle.dumps(task)) for number, task in enumerate(tasks)]
            self.run(job, beam.Create(payloads) | beam.MapTuple(partial(_work, job, function)), len(tasks))
            return [job.receive(name) for name, _ in payloads]

    @contextlib.contextmanager
    def job(self) -> Iterator[Job]:
        job = Job(self.scratch / uuid.uuid4().hex)
        job.folder.mkdir(parents=True)
        try:
            yield job
        finally:
            storage.remove(job.folder)

    def run(self, job: Job, steps: Any, tasks: int) -> None:
        """Runs a chain of Beam transforms, whose work comes in about this many `tasks`."""
        import apache_beam as beam
        from apache_beam.options.pipeline_options import PipelineOptions, StandardOptions

        arguments = [IN_PROCESS, f"--direct_num_workers={_threads(tasks)}", *self.beam_args]
        if on_dask := "DaskRunner" in PipelineOptions(arguments).view_as(StandardOptions).runner:
            arguments += _DASK
        pipeline = beam.Pipeline(options=PipelineOptions(arguments))
        _ = pipeline | steps
        try:
            running = pipeline.run()
            with running.client if on_dask else contextlib.nullcontext():  # Beam would leave it connected
                running.wait_until_finish()
        except Exception:
            if (job.folder / _FAILURE).exists():
                raise job.receive(_FAILURE) from None
            raise
        finally:
            _LOADED.clear()


_LOADED: dict[uuid.UUID, Any] = {}
_LOADING = threading.Lock()


class PerWorker(Generic[Result]):
    """Something large, such as a model, that each worker loads once for all its tasks of a job."""

    def __init__(self, load: Callable[[], Result]) -> None:
        self._load, self._name = load, uuid.uuid4()

    def get(self) -> Result:
        with _LOADING:
            if (loaded := _LOADED.get(self._name)) is None:
                _LOADED.clear()  # an earlier job's
                loaded = _LOADED[self._name] = self._load()
            return loaded


def _threads(tasks: int) -> int:
    """Threads suffice for all local cores: Arrow, NumPy and TensorFlow release the interpreter's lock."""
    return min(tasks, len(os.sched_getaffinity(0)), 8)


def _map_on_threads(function: Callable[[Any], Any], tasks: Sequence[Any], activity: str) -> list[Any]:
    results: list[Any] = []
    progress.report(activity, 0, len(tasks))
    try:
        with ThreadPoolExecutor(_threads(len(tasks))) as pool:
            for result in pool.map(partial(_retried, _result_or_fault, function), tasks):
                results.append(result)
                progress.report(activity, len(results), len(tasks))
    finally:
        _LOADED.clear()
    return results


def _work(job: Job, function: Callable[[Any], Any], name: str, payload: bytes) -> None:
    job.attempt(job.send, name, job.attempt(_result_or_fault, function, pickle.loads(payload)))


def _result_or_fault(function: Callable[[Any], Any], task: object) -> object:
    try:
        return function(task)
    except InputError as error:  # no retry would mend it
        return error


def _retried(function: Callable[..., Result], *arguments: object) -> Result:
    """Calls `function`, and again after an I/O error, since not every runner retries."""
    for retry in range(_RETRIES):
        try:
            return function(*arguments)
        except OSError as error:
            if error.errno in _LASTING_FAULTS:
                raise
        time.sleep(_FIRST_PAUSE_SECONDS * 2**retry)
    return function(*arguments)


@contextlib.contextmanager
def _watched(job: Job, activity: str, total: int) -> Iterator[None]:
    finished = threading.Event()

    def watch() -> None:
        progress.report(activity, 0, total)
        while not finished.wait(0.5):
            with contextlib.suppress(OSError):
                progress.report(activity, sum(1 for _ in job.folder.glob("[0-9]*")), total)

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield
    finally:
        finished.set()
        watcher.join()

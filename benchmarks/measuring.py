"""Runs a measurement in a process of its own, and prints it as a row of a table."""

import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Measured:
    result: Any
    seconds: float
    gigabytes: float


def measure(*command: object, code: Path | None = None) -> Measured:
    """The result is the JSON that the command prints. `code` is a folder with another release of fcn."""
    # Or fcn's source would be compiled anew for each command, as no installed package's is.
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""} | ({"PYTHONPATH": str(code)} if code else {})
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        start = time.perf_counter()
        process = subprocess.Popen(
            list(map(str, command)), stdout=output, stderr=errors, cwd=code, env=environment
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        output.seek(0), errors.seek(0)
        if status:
            raise RuntimeError(f"{command} failed:\n{errors.read()[-3000:]}")
        text = output.read().strip()
    result = (
        json.loads(text if text.startswith("{") else text.splitlines()[-1]) if text.endswith("}") else None
    )
    print(
        f"{' '.join(map(str, command[1:6]))}: {seconds:.1f} s",
        _seconds_in(result),
        file=sys.stderr,
        flush=True,
    )
    return Measured(result, seconds, usage.ru_maxrss / 1e6)


def _seconds_in(result: Any) -> object:
    return result.get("seconds", result) if result else ""


def python(module: str, *arguments: object) -> Measured:
    return measure(sys.executable, "-m", module, *arguments)


def report(what: str, ours: float, peer: str, theirs: float, unit: str, ratio: float) -> None:
    digits = 0 if max(ours, theirs) > 500 else 2
    print(
        f"| {what} | {ours:,.{digits}f} {unit} | {peer}: {theirs:,.{digits}f} {unit} | {ratio:.2f}× |",
        flush=True,
    )

"""A run at the paper's production shape, on simulated logs: 200 fields, 1% clicks and long-tailed ids."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.large import write_config
from benchmarks.measuring import python

DAYS, ROWS_A_DAY = 8, (4_000, 40_000)
NUMBERS = 40
ID_RANGES = np.geomspace(4, 3e8, 200 - NUMBERS)


def write_day(path: Path, rows: int, seed: int) -> None:
    random = np.random.default_rng(seed)
    columns = {f"number_{n}": random.lognormal(1.5, 1.5, rows).round(1) for n in range(NUMBERS)}
    # Rank r has a weight of 1 / r.
    columns |= {f"id_{n}": (size ** random.random(rows)).astype(np.int64) for n, size in enumerate(ID_RANGES)}
    logit = sum(
        0.3 * np.sin(values * (n + 1.0)) for n, values in enumerate(list(columns.values())[NUMBERS::4])
    )
    noisy = logit + random.logistic(size=rows)
    path.parent.mkdir(exist_ok=True)
    pq.write_table(pa.table(columns | {"click": noisy > np.quantile(noisy, 0.99)}), path)


def compare_sizes(folder: Path) -> None:
    fields = {f"number_{n}": "numeric" for n in range(NUMBERS)}
    fields |= {f"id_{n}": "categorical" for n in range(len(ID_RANGES))}
    results = []
    for rows in ROWS_A_DAY:
        for day in range(1, DAYS + 1):
            write_day(folder / f"production-{rows}" / f"2026-03-0{day}.parquet", rows, day)
        config = write_config(
            folder,
            f"production-run-{rows}",
            data={"logs": f"production-{rows}/{{date}}.parquet", "negative_sampling_rate": 0.1},
            schema={"label": "click", "fields": fields},
            training={"max_epochs": 1},
        )
        results.append(python("benchmarks.steps", config).result)
    small, large = results
    for step, (seconds, gigabytes) in large.items():
        what, (less, smaller) = f"production shape, {DAYS * ROWS_A_DAY[1]:,} rows: {step}", small[step]
        peer = f"a tenth of the rows: {less:.1f} s, {smaller:.2f} GB"
        print(
            f"| {what} | {seconds:.1f} s, {gigabytes:.2f} GB | {peer} | {seconds / less:.1f}× |", flush=True
        )

"""Simulated logs of Criteo's shape: 13 counts and 26 Zipf-distributed tokens.

python -m benchmarks.criteo_like FILE ROWS
"""

import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

NUMBERS = [f"I{number}" for number in range(1, 14)]
TOKENS = [f"C{number}" for number in range(1, 27)]
# 910,000 in all, as in Criteo's table at min_count 10.
CARDINALITIES = [
    *(190_000, 180_000, 170_000, 150_000, 110_000, 56_000, 14_000, 12_000, 9_000, 5_000, 4_500, 3_000, 2_000),
    *(1_900, 1_400, 600, 300, 160, 60, 26, 18, 15, 11, 4, 3, 3),
]
_BLOCK_ROWS = 250_000
_MISSING = 0.1


def write_log(path: Path, rows: int, *, seed: int = 0, every_token: bool = False) -> None:
    """With `every_token`, the first rows name each token once, so that a short log fills the whole table."""
    options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
    with path.open("wb") as file:
        file.write(",".join(["label", *NUMBERS, *TOKENS]).encode() + b"\n")  # stock TFX would keep quotes
        for start in range(0, rows, _BLOCK_ROWS):
            pyarrow.csv.write_csv(
                _block(start, min(_BLOCK_ROWS, rows - start), seed, every_token), file, options
            )


def _block(start: int, rows: int, seed: int, every_token: bool) -> pa.Table:
    random = np.random.default_rng([seed, start])
    columns, logit = {}, np.full(rows, -1.3)
    for name in NUMBERS:
        counts = random.lognormal(1.5, 1.5, rows).astype(np.int64)
        columns[name] = pa.array(counts, mask=random.random(rows) < _MISSING)
        logit += 0.1 * np.sin(np.log1p(counts) * len(columns))
    for name, size in zip(TOKENS, CARDINALITIES, strict=True):
        ranks = ((size + 1.0) ** random.random(rows)).astype(np.int64) - 1  # rank r has a weight of 1 / r
        if every_token:
            place = start + np.arange(rows)
            ranks = np.where(place < size, place, ranks)
        scrambled = ((ranks + len(columns)) * 2654435761 % 2**32).astype(">u4")
        columns[name] = pa.array(np.frombuffer(scrambled.tobytes().hex().encode(), "S8")).cast(pa.string())
        logit += 0.3 * np.sin(ranks * len(columns))
    return pa.table({"label": (random.logistic(size=rows) < logit).astype(np.int8), **columns})


if __name__ == "__main__":
    write_log(Path(sys.argv[1]), int(sys.argv[2]))

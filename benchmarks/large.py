"""The benchmarks of large tables, many tokens and a day's cost. Some are against the first release."""

import io
import json
import os
import statistics
import subprocess
import sys
import tarfile
from functools import cache
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.criteo_like import write_log
from benchmarks.measuring import Measured, measure, python, report
from benchmarks.results import configs

RELEASE = "e6cc97a"
PREPARATION = ("ExampleGen", "StatisticsGen", "ExampleValidator", "Transform", "DataChecks")
FIELDS = [f"f{number}" for number in range(20)]
PROBES = Path(__file__).with_name("large_probes.py").absolute()


@cache
def first_release(folder: Path) -> Path:
    """The folder in which `python -m` finds that release. It kept its packages beside fcn/."""
    archive = subprocess.run(["git", "archive", RELEASE], stdout=subprocess.PIPE, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder / RELEASE, filter="data")
    for package in "components", "kubeflow", "models", "pipeline", "reading", "schema", "serving":
        (folder / RELEASE / package).rename(folder / RELEASE / "fcn" / package)
    subprocess.run([sys.executable, "-m", "compileall", "-q", folder / RELEASE / "fcn"], check=True)
    return folder / RELEASE


def write_config(folder: Path, name: str, **settings: object) -> Path:
    (folder / f"{name}.yaml").write_text(json.dumps({"workdir": name} | settings))
    return folder / f"{name}.yaml"


def run(config: Path, *options: str, code: Path | None = None) -> Measured:
    return measure(sys.executable, "-m", "fcn", "run", "--json", "--force", "-c", config, *options, code=code)


def tables(folder: Path) -> None:
    small, *large = (python("benchmarks.large_probes", "train", n, folder) for n in (20_000, 6e6, 30e6))
    for each in large:
        what, peer = f"a table of {each.result['table_rows']:,} rows", "20,000 rows"
        for key, label in ("steps", "training steps"), ("whole", "with validations and checkpoints"):
            ours, theirs = each.result[key], small.result[key]
            report(f"{what}: {label}", ours, peer, theirs, "rows/s", ours / theirs)
        more, table = each.gigabytes - small.gigabytes, each.result["table_rows"] * 64 / 1e9
        report(f"{what}: further memory", more, "the table", table, "GB", more / table)


def tokens_config(folder: Path, name: str, distinct: int, **settings: object) -> Path:
    """Rows of 20 fields. A quarter of the values are of 20,000 common tokens, and the others occur once."""
    logs, rows, random = folder / f"tokens-{distinct}", distinct // 15, np.random.default_rng(0)
    if not logs.exists():
        logs.mkdir()
        for start in range(0, rows, 250_000):
            own = np.arange(start, min(start + 250_000, rows)) + 1000
            columns = {
                field: np.where(random.random(len(own)) < 0.25, random.integers(0, 1000, len(own)), own)
                for field in FIELDS
            }
            pq.write_table(pa.table(columns | {"y": own % 2}), logs / f"{start}.parquet")
        pq.write_table(pq.read_table(logs / "0.parquet")[:1000], f"{logs}.parquet")
    schema = {
        "label": "y",
        "fields": dict.fromkeys(FIELDS, "categorical"),
        "min_count": settings.pop("least"),
    }
    return write_config(
        folder, name, data={"train": f"{logs}/*", "valid": f"{logs}.parquet"}, schema=schema, **settings
    )


def vocabulary(folder: Path) -> None:
    ours, theirs = (
        measure(sys.executable, "-P", PROBES, "transform", config, code=code).result["seconds"]
        for name, code in (("vocabulary", None), ("vocabulary-then", first_release(folder)))
        for config in [tokens_config(folder, name, 6_000_000, least=1)]
    )
    report("Transform, 6 million distinct tokens", ours, RELEASE, theirs, "s", ours / theirs)


def many_tokens(folder: Path) -> None:
    found = python("benchmarks.large_probes", "count", tokens_config(folder, "many", 10**8 + 10**6, least=2))
    what = f"counting {found.result['distinct']:,} distinct tokens, in {found.result['seconds']:.0f} s"
    report(what, found.gigabytes, "the target", 6, "GB", found.gigabytes / 6)


def dask_driver(folder: Path) -> None:
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": 0, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster:
        beam = {"args": ["--runner=DaskRunner", f"--dask_client_address={cluster.scheduler_address}"]}
        small, large = (
            python("benchmarks.large_probes", "transform", config).gigabytes
            for n in (1_000_000, 10_000_000)
            for config in [tokens_config(folder, f"dask-{n}", n, least=1, beam=beam)]
        )
    report("the driver on Dask, 10 million tokens", large, "a million", small, "GB", large / small)


def second_day(folder: Path) -> None:
    for rows in 250_000, 1_000_000:
        (folder / f"days-{rows}").mkdir()
        for day in range(1, 10):
            write_log(folder / f"days-{rows}" / f"2026-03-0{day}.csv", rows, seed=day)
        config = write_config(
            folder,
            f"second-day-{rows}",
            preset="criteo",
            data={"logs": f"days-{rows}/{{date}}.csv"},
            schema={"mask_new_tokens": 0.5, "fields": {"C1_rate": {"type": "click_rate", "by": ["C1"]}}},
            gate={"slices": ["I1"], "min_rows": 10**9},  # so that DataChecks ends the run
        )
        first, second = (
            sum(steps[step][0] for step in PREPARATION)
            for steps in (python("benchmarks.steps", config, f"2026-03-0{day}").result for day in (8, 9))
        )
        report(f"preparing a second day of {rows:,} rows", second, "the first", first, "s", second / first)


def real_data() -> Path:
    if "FCN_DATA" not in os.environ:
        raise FileNotFoundError("Set FCN_DATA to the folder that holds kuairand/ and movielens-1m/.")
    return Path(os.environ["FCN_DATA"]).absolute()


def movielens(folder: Path) -> None:
    settings = configs(real_data())["movielens"]
    ours = run(write_config(folder, "movielens", **settings))
    theirs = run(write_config(folder, "movielens-then", **settings), code=first_release(folder))
    what, peer = (f"AUC {each.result['metrics']['auc']:.4f}" for each in (ours, theirs))
    ratio = ours.seconds / theirs.seconds
    report(
        f"a run on MovieLens, to {what}", ours.seconds, f"{RELEASE}, to {peer}", theirs.seconds, "s", ratio
    )


def daily_run(folder: Path) -> None:
    """The first day makes a live model, and is not counted."""
    settings = {"preset": "kuairand", "data": {"logs": f"{real_data()}/kuairand/{{date}}.csv.gz"}}
    releases = [
        (write_config(folder, "daily", **settings), None),
        (write_config(folder, "daily-then", **settings), first_release(folder)),
    ]
    days = [
        [run(config, "--date", f"2022-05-0{day}", code=code).seconds for config, code in releases]
        for day in (2, 3, 4, 5)
    ]
    ours, theirs = map(statistics.mean, zip(*days[1:], strict=True))
    report("a daily run on KuaiRand", ours, RELEASE, theirs, "s", ours / theirs)

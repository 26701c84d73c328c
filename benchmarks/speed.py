"""fcn against its peers on simulated logs of Criteo's shape, and as served. `make bench` runs this.

Each measurement is a process of its own, one after another, so the machine should be otherwise idle.
"""

import argparse
import json
import statistics
import sys
import tempfile
import traceback
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from benchmarks import as_served, large, production
from benchmarks.criteo_like import CARDINALITIES, NUMBERS, write_log
from benchmarks.large import PREPARATION
from benchmarks.measuring import Measured, measure, python, report

PEERS = Path(".venv-peers/bin/python")
TABLE_SIZES = [100] * len(NUMBERS) + CARDINALITIES
MEGAFLOP_PER_ROW = 3 * 9 * 2 * 624 * 312 / 1e6  # nine layers, one product forward and two back
STOCK_PREPARATION = ("CsvExampleGen", "StatisticsGen", "SchemaGen", "ExampleValidator", "Transform")


@dataclass(frozen=True)
class Bench:
    folder: Path
    scale_rows: int
    overrides: tuple[str, ...]

    @cache  # noqa: B019
    def log(self, rows: int, seed: int = 0, every_token: bool = False) -> Path:
        path = self.folder / f"logs-{rows}-{seed}" / "log.csv"
        path.parent.mkdir()
        write_log(path, rows, seed=seed, every_token=every_token)
        return path

    def config(self, name: str, **settings: object) -> Path:
        path = self.folder / f"{name}.yaml"
        common = {"preset": "criteo", "workdir": name, "training": {"max_epochs": 1}}
        path.write_text(json.dumps(common | settings))
        return path

    @cache  # noqa: B019
    def run(self, rows: int) -> Measured:
        config = self.config(f"run-{rows}", data={"train": str(self.log(rows))})
        return python("fcn", "run", "--json", "--force", "-c", config, *self.overrides)

    @cache  # noqa: B019
    def full_table(self) -> tuple[Path, Measured]:
        files = {
            "train": self.log(400_000, 1, True),
            "valid": self.log(10_000, 2),
            "test": self.log(10_000, 3),
        }
        config = self.config(
            "table",
            data={key: str(path) for key, path in files.items()},
            schema={"min_count": 1},
            training={"max_epochs": 3, "patience": 100},
        )
        return config, python("fcn", "run", "--json", "--force", "-c", config)

    @cache  # noqa: B019
    def stock(self, rows: int, *live: str) -> Measured:
        return python(
            "benchmarks.peers.stock_tfx", self.log(rows).parent, self.folder / f"stock-{rows}", *live
        )

    def training(self) -> None:
        machine = python("benchmarks.probes", "matmul", self.config("probe", data={"train": "none"})).result
        precision, limit = machine["precision"], machine["gflops"] * 1000 / MEGAFLOP_PER_ROW
        # PyTorch runs before and after, so that a machine that drifts favours neither.
        peer = (PEERS, "benchmarks/peers/torch_fcn.py", precision, *TABLE_SIZES)
        before, (_, run), torch = measure(*peer), self.full_table(), measure(*peer)
        ours = run.result["train_rows_per_second"]
        theirs = statistics.harmonic_mean(each.result["rows_per_second"] for each in (before, torch))
        report(f"training in {precision}", ours, "PyTorch", theirs, "rows/s", ours / theirs)
        report(f"training in {precision}", ours, "its products alone", limit, "rows/s", ours / limit)
        report(
            "peak memory",
            run.gigabytes,
            "PyTorch's steps",
            torch.gigabytes,
            "GB",
            run.gigabytes / torch.gigabytes,
        )

    def inference(self) -> None:
        times = python("benchmarks.latency", self.full_table()[0], PEERS).result
        for rows, (ours, theirs) in times.items():
            report(f"scoring {rows} raw rows", ours, "ONNX Runtime on ids", theirs, "ms", ours / theirs)

    def preparation(self) -> None:
        small, large = (
            sum(self.run(rows).result["seconds"][s] for s in PREPARATION) for rows in (10**5, 10**6)
        )
        ours = (large - small) / 0.9
        small, large = (
            sum(self.stock(rows, "live").result[s] for s in STOCK_PREPARATION) for rows in (20_000, 10**5)
        )
        stock = (large - small) / 0.08
        report("file to ids, a further million rows", ours, "stock TFX", stock, "s", stock / ours)
        script = "benchmarks/peers/fuxictr_preparation.py"
        small, large = (
            measure(PEERS, script, self.log(n), self.folder / f"fuxi-{n}").seconds for n in (10**5, 10**6)
        )
        fuxi = (large - small) / 0.9
        report("file to ids, a further million rows", ours, "FuxiCTR", fuxi, "s", fuxi / ours)

    def evaluation(self) -> None:
        config = json.loads(self.full_table()[0].read_text())
        config["data"]["test"] = str(self.log(10**6))
        ours = python("benchmarks.probes", "evaluation", self.config("evaluation", **config)).result
        small, large = (self.stock(rows, "live").result["Evaluator"] for rows in (20_000, 10**5))
        tfma = (10**5 - 20_000) / 5 / (large - small)  # a fifth of the rows are evaluated; fixed costs cancel
        rate, what = ours["evaluator"], "evaluating two models"
        report(what, rate, "TFMA", tfma, "rows/s", rate / tfma)
        report(what, rate, "bare networks", ours["bare"], "rows/s", rate / ours["bare"])

    def whole_run(self) -> None:
        ours, stock = self.run(10**5), self.stock(10**5, "live")
        seconds = stock.seconds - stock.result["Evaluator"] / 2  # our first run has no live model to score
        report("a run on 100,000 rows", ours.seconds, "stock TFX", seconds, "s", seconds / ours.seconds)
        report(
            "its peak memory",
            ours.gigabytes,
            "stock TFX",
            stock.gigabytes,
            "GB",
            ours.gigabytes / stock.gigabytes,
        )

    def commands(self) -> None:
        config = self.full_table()[0]
        python("fcn", "run", "--json", "--force", "-c", config, "--set", "model.kind=logistic")
        bare = statistics.median(measure(sys.executable, "-c", "print()").seconds for _ in range(5))
        for lines in (
            [["--help"]] * 5,
            [["status", "-c", config]] * 5,
            [["rollback", "-c", config, "--to", n] for n in (1, 2, 1)],
        ):
            seconds = statistics.median(python("fcn", *line).seconds for line in lines)
            report(f"`fcn {lines[0][0]}`", seconds, "Python's start", bare, "s", seconds / bare)

    def as_served(self) -> None:
        for logs, ours, peer, theirs in as_served.compare(
            self.folder, PEERS, lambda *line: measure(*line).result
        ):
            print(
                f"| AUC as served on {logs} | {ours:.4f} | {peer}: {theirs:.4f} | {ours - theirs:+.4f} |",
                flush=True,
            )

    def scale(self) -> None:
        small, large, what = self.run(10**6), self.run(self.scale_rows), f"a run on {self.scale_rows:,} rows"
        report(what, large.seconds, "a million rows", small.seconds, "s", large.seconds / small.seconds)
        report(
            "its peak memory",
            large.gigabytes,
            "a million rows",
            small.gigabytes,
            "GB",
            large.gigabytes / small.gigabytes,
        )


def main() -> None:
    sections = ["training", "inference", "commands", "whole_run", "preparation", "evaluation", "scale"]
    others = {
        "tables": large.tables,
        "vocabulary": large.vocabulary,
        "many_tokens": large.many_tokens,
        "dask_driver": large.dask_driver,
        "second_day": large.second_day,
        "movielens": large.movielens,
        "daily_run": large.daily_run,
        "production": production.compare_sizes,
    }
    sections += ["as_served", *others]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(sections)}; by default all")
    parser.add_argument("--scale-rows", type=int, default=10**7)
    parser.add_argument(
        "--keep", type=Path, metavar="FOLDER", help="a new folder that keeps the logs and models"
    )
    parser.add_argument("--set", action="append", default=[], help="a config override for `scale`, run alone")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(sections):
        parser.error(f"unknown sections: {', '.join(unknown)}")
    failed = []
    with tempfile.TemporaryDirectory() as scratch:
        overrides = tuple(f"--set={override}" for override in arguments.set)
        bench = Bench((arguments.keep or Path(scratch)).absolute(), arguments.scale_rows, overrides)
        bench.folder.mkdir(exist_ok=True)
        print("| | fcn | against | ratio |\n| --- | --- | --- | --- |")
        for section in arguments.sections or sections:
            try:
                others[section](bench.folder) if section in others else getattr(bench, section)()
            except Exception:  # an hour's other measurements are still worth having
                traceback.print_exc()
                failed.append(section)
    sys.exit(f"These sections failed: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()

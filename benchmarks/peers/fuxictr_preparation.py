"""FuxiCTR's way from a Criteo-shaped CSV file to ids. The arguments are the file and a folder."""

import json
import sys
import time

import polars as pl
from fuxictr.preprocess import FeatureProcessor, build_dataset


class WithLogBuckets(FeatureProcessor):
    def log_bucket(self, name: str) -> pl.Expr:
        """As an expression, which is quicker than FuxiCTR's own function of one value."""
        value = pl.col(name)
        return pl.when(value > 2).then(value.log().pow(2)).otherwise(value).cast(pl.Int32)


if __name__ == "__main__":
    common = {"active": True, "type": "categorical"}
    columns = [
        {"name": [f"I{n}" for n in range(1, 14)], "dtype": "float", "preprocess": "log_bucket", **common},
        {"name": [f"C{n}" for n in range(1, 27)], "dtype": "str", **common},
    ]
    start = time.perf_counter()
    processor = WithLogBuckets(columns, {"name": "label", "dtype": "float"}, "benchmark", sys.argv[2])
    build_dataset(processor, train_data=sys.argv[1], min_categr_count=10)
    print(json.dumps({"seconds": time.perf_counter() - start}))

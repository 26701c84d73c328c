"""The ExampleGen component."""

from tfx.dsl.component.experimental.annotations import OutputArtifact, Parameter
from tfx.dsl.component.experimental.decorators import component
from tfx.types import artifact_utils
from tfx.types.standard_artifacts import Examples, Schema

from fcn.base import storage
from fcn.components.days.calendar import parse_run_day
from fcn.components.example_gen.examples import INDEX_FILE, draw_sample, ingest
from fcn.components.example_gen.review import reviewed_window
from fcn.components.example_gen.sample import expected_schema, write_sample
from fcn.components.settings import parse_settings

_DESCRIBED_ROWS = 2_000


@component
def ExampleGen(
    examples: OutputArtifact[Examples],
    sample: OutputArtifact[Examples],
    schema: OutputArtifact[Schema],
    settings: Parameter[str],
    date: Parameter[str],
    cache_key: Parameter[str],
) -> None:
    """Parses the window's files, and judges the days that are new.

    `date` is the run's day as YYYY-MM-DD, or empty for the newest. `cache_key` is only for TFX's cache.
    """
    config = parse_settings(settings)
    index = ingest(config, reviewed_window(config, parse_run_day(date)))
    index.write(storage.at(examples.uri) / INDEX_FILE)
    examples.split_names = artifact_utils.encode_split_names(["train", "valid", "test"])

    # A day without rows is refused by DataChecks; until then, the stock components need something to read.
    rows = draw_sample(index.of("valid", "test") or index.shards, _DESCRIBED_ROWS)
    write_sample(rows, config.schema_, storage.at(sample.uri) / "Split-judged" / "sample.parquet")
    sample.split_names = artifact_utils.encode_split_names(["judged"])
    sample.set_string_custom_property("payload_format", "FORMAT_PARQUET")
    sample.set_string_custom_property("file_format", "FILE_FORMAT_PARQUET")
    storage.write_text(storage.at(schema.uri) / "schema.pbtxt", str(expected_schema(config.schema_, index)))

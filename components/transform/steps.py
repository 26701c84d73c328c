"""All of Transform's work, without TFX."""

from pathlib import Path

from fcn.components.days.calendar import later_days
from fcn.components.example_gen.examples import INDEX_FILE, ExamplesIndex
from fcn.components.parallel import Workers
from fcn.components.transform.analysis import write_graph
from fcn.components.transform.click_counts import ClickCounter
from fcn.components.transform.counting import choose_vocabulary
from fcn.components.transform.id_writer import IdWriter
from fcn.components.transform.shard_keys import ShardKeys
from fcn.components.transform.side_tables import SideTables
from fcn.components.transform.vocabulary import VOCABULARY_ASSET
from fcn.schema.config import Config


def transform_examples(config: Config, index: ExamplesIndex, graph: Path, ids: Path, *, refit: bool) -> None:
    """Writes the graph with its vocabulary and click rates, and all rows as ids.

    The vocabulary comes from the training rows; for a `refit`, from the judged day's too.
    """
    schema, workers, tables = config.schema_, Workers.of(config, "Transform"), SideTables.of(config, index)
    keys = ShardKeys(schema, tables)
    census = choose_vocabulary(index, keys, workers, ids, refit=refit)
    write_graph(census.buckets, ids / VOCABULARY_ASSET, graph)

    counter, past_rows = ClickCounter(schema=schema, data=config.data, tables=tables, target=graph), {}
    if schema.past_clicks and index.first_judged_day and index.judged_day:
        served_days = [index.first_judged_day, *later_days(config.data, index.judged_day)]
        past_rows = counter.prepare(index, served_days, workers)
    IdWriter(
        keys=keys,
        buckets=census.buckets,
        refit=refit,
        negative_sampling_rate=config.data.negative_sampling_rate,
        target=ids,
    ).write(index, past_rows, workers)
    index.model_copy(update={"tokens": census.tokens}).write(ids / INDEX_FILE)

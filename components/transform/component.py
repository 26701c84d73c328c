"""The Transform component."""

from tfx.dsl.component.experimental.annotations import InputArtifact, OutputArtifact, Parameter
from tfx.dsl.component.experimental.decorators import component
from tfx.types.standard_artifacts import Examples, TransformGraph

from fcn.components.example_gen.examples import INDEX_FILE, ExamplesIndex
from fcn.components.parallel import Workers
from fcn.components.settings import parse_settings
from fcn.components.transform.analysis import write_graph
from fcn.components.transform.counting import count_tokens
from fcn.components.transform.encoding import IdWriter
from fcn.schema import storage


@component
def Transform(
    examples: InputArtifact[Examples],
    transform_graph: OutputArtifact[TransformGraph],
    ids: OutputArtifact[Examples],
    settings: Parameter[str],
) -> None:
    """Builds the vocabulary from the training rows, and turns all rows into ids."""
    config = parse_settings(settings)
    index = ExamplesIndex.read(storage.at(examples.uri) / INDEX_FILE)
    workers, graph = Workers.of(config, "Transform"), storage.at(transform_graph.uri)
    write_graph(count_tokens(index.of("train"), config.schema_, workers), config.schema_, graph)
    IdWriter(graph, config.schema_, config.data.negative_sampling_rate, storage.at(ids.uri)).write(
        index, workers
    )
    index.write(storage.at(ids.uri) / INDEX_FILE)
    ids.split_names = examples.split_names

"""Launches the pipeline's components in this process, one after another, as TFX's LocalDagRunner does.

That runner tells nothing until it ends; this one yields each component's artifacts and time.
"""

import time
from collections.abc import Callable, Iterator

from tfx.dsl.compiler import compiler, constants
from tfx.orchestration import metadata
from tfx.orchestration.local import runner_utils
from tfx.orchestration.pipeline import Pipeline
from tfx.orchestration.portable import launcher, runtime_parameter_utils
from tfx.orchestration.portable.mlmd import execution_lib

from fcn.pipeline.conclusion import Step


def launch(pipeline: Pipeline, run_id: str, on_start: Callable[[str], None]) -> Iterator[Step]:
    compiled = compiler.Compiler().compile(pipeline)
    runtime_parameter_utils.substitute_runtime_parameter(
        compiled, {constants.PIPELINE_RUN_ID_PARAMETER_NAME: run_id}
    )
    deployment = runner_utils.extract_local_deployment_config(compiled)
    store = metadata.Metadata(pipeline.metadata_connection_config)
    for node in (entry.pipeline_node for entry in compiled.nodes):
        name, started = node.node_info.id, time.monotonic()
        on_start(name)
        execution = launcher.Launcher(
            pipeline_node=node,
            mlmd_connection=store,
            pipeline_info=compiled.pipeline_info,
            pipeline_runtime_spec=compiled.runtime_spec,
            executor_spec=runner_utils.extract_executor_spec(deployment, name),
        ).launch()
        with store:
            (recorded,) = store.store.get_executions_by_id([execution.execution_id])
            outputs = execution_lib.get_output_artifacts(store, execution.execution_id)
        yield Step(
            name=name,
            seconds=time.monotonic() - started,
            cached=recorded.last_known_state == recorded.CACHED,
            outputs={key: artifacts[0].uri for key, artifacts in outputs.items()},
        )

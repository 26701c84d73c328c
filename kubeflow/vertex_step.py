"""A step's command on Vertex: TFX's own, after an empty `date` has become the newest complete day."""

import json
import runpy
import sys

from fcn.components.settings import parse_settings
from fcn.kubeflow.run import newest_complete_day

_TFX_COMMAND = "tfx.orchestration.kubeflow.v2.container.kubeflow_v2_run_executor"


def with_day(arguments: list[str]) -> list[str]:
    place = arguments.index("--json_serialized_invocation_args") + 1
    invocation = json.loads(arguments[place])
    values = invocation.get("inputs", {}).get("parameterValues", {})
    if values.get("date") == "":
        values["date"] = str(newest_complete_day(parse_settings(values["settings"])) or "")
    return [*arguments[:place], json.dumps(invocation), *arguments[place + 1 :]]


if __name__ == "__main__":
    sys.argv = with_day(sys.argv)
    runpy.run_module(_TFX_COMMAND, run_name="__main__", alter_sys=True)

"""Makes all the checks. One that cannot be made is reported, and stops no other."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING

from fcn import stack
from fcn.base.errors import InputError
from fcn.doctor.findings import Finding, explained, failed, ok, skipped
from fcn.doctor.packages import check_packages
from fcn.doctor.workdir import check_workdir
from fcn.schema.config import Config
from fcn.schema.model import ModelConfig, TrainingConfig

if TYPE_CHECKING:
    from fcn.kubeflow.api import Kubeflow
    from fcn.models.training.cuda import Driver

_KUBEFLOW_TIMEOUT_SECONDS = 5


def diagnose(config: Config | None, connect: "Callable[[], Kubeflow]") -> list[Finding]:
    """Without a config, only the installation is checked. `connect` is called if it has a Kubeflow."""
    packages = check_packages()
    if not stack.is_installed():
        return [packages, *(_guarded("workdir", lambda: [check_workdir(config.folders)]) if config else ())]
    return [packages, *_guarded("stack", lambda: _check_with_stack(config, connect))]


def _check_with_stack(config: Config | None, connect: "Callable[[], Kubeflow]") -> list[Finding]:
    from fcn.doctor import trials
    from fcn.doctor.gpu import check_gpu
    from fcn.doctor.trial_steps import Request
    from fcn.models.training.cuda import find_driver

    model, training = (config.model, config.training) if config else (ModelConfig(), TrainingConfig())
    with ThreadPoolExecutor() as background:
        loads = background.submit(trials.check_pipeline_loads)
        steps = background.submit(trials.check_steps, Request(model=model, training=training))
        driver = find_driver()
        gpu = _guarded("cuda", lambda: check_gpu(training.device, driver))
        of_config = []
        if config:
            of_config += _guarded("workdir", lambda: [check_workdir(config.folders)])
            of_config += _guarded("logs", lambda: _check_job(config, driver))
            of_config += _guarded("kubeflow", lambda: [_check_kubeflow(config, connect)])
    return [loads.result(), *gpu, steps.result(), *of_config]


def _check_job(config: Config, driver: "Driver | None") -> list[Finding]:
    from fcn.components.days.calendar import MissingDayError
    from fcn.doctor.capacity import check_disk, check_memory, check_temporary_folder
    from fcn.doctor.logs import check_logs

    try:
        logs, job = check_logs(config)
    except InputError as error:
        logs = explained("logs", "failed", str(error))
        if config.kubeflow.volume and (
            isinstance(error, MissingDayError) or "no file is there" in str(error)
        ):
            logs = explained(
                "logs", "warning", f"{error} If they are on the volume, run this in the shell pod."
            )
        return [logs, *(skipped(name, "The job's size is not known.") for name in ("disk", "memory"))]
    disk = _guarded("disk", lambda: [check_disk(config, job), check_temporary_folder(config, job)])
    return [logs, *disk, *_guarded("memory", lambda: check_memory(config, job, driver))]


def _check_kubeflow(config: Config, connect: "Callable[[], Kubeflow]") -> Finding:
    if not config.kubeflow.host:
        return skipped("kubeflow", "kubeflow.host is not set.")
    server = connect()
    release = server.release(_KUBEFLOW_TIMEOUT_SECONDS)
    return ok("kubeflow", f"Kubeflow Pipelines {release} answers at {server.host}, and lists experiments.")


def _guarded(name: str, check: Callable[[], list[Finding]]) -> list[Finding]:
    try:
        return check()
    except ImportError as error:
        return [failed(name, f"A package does not load: {error}.", "Run `fcn setup`.")]
    except Exception as error:  # each store's client has errors of its own
        found = explained(name, "failed", str(error) or type(error).__name__)
        return [
            found.model_copy(update={"remedy": found.remedy or "Check the path, and this user's rights."})
        ]

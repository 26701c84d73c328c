"""How the pipeline runs in a cluster."""

import posixpath
import re
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, NonNegativeInt, field_validator

from fcn.schema.section import Section

_BYTES_PER_UNIT = {
    f"{prefix}{suffix}": base**power
    for power, prefix in enumerate("MGT", start=2)
    for suffix, base in (("", 1000), ("i", 1024))
}


def _cores(given: Any) -> Any:
    millicores = isinstance(given, str) and re.fullmatch(r"([0-9]+)m", given)
    return int(millicores[1]) / 1000 if millicores else given


def bytes_in(memory: str) -> int:
    amount = re.fullmatch(r"([1-9][0-9]*)([MGT]i?)", memory)
    if not amount:
        raise ValueError(f"{memory!r} is no amount of memory. Write a whole number and a unit: 512Mi, 8Gi.")
    return int(amount[1]) * _BYTES_PER_UNIT[amount[2]]


def _memory(given: Any) -> str:
    bytes_in(str(given))
    return given


def _kubernetes_name(name: str) -> str:
    if not re.fullmatch(r"[a-z0-9]([a-z0-9.-]{0,251}[a-z0-9])?", name):
        raise ValueError(f"{name!r} is no name in Kubernetes. Use lower-case letters, digits, - and .")
    return name


Cores = Annotated[float, Field(ge=0.001), BeforeValidator(_cores)]
Memory = Annotated[str, BeforeValidator(_memory)]
KubernetesName = Annotated[str, AfterValidator(_kubernetes_name)]


class VolumeConfig(Section):
    claim: KubernetesName
    """The PersistentVolumeClaim that holds logs and workdir."""
    mount: str = "/data"
    """Where each step sees it. In the cluster, relative paths start here."""

    @field_validator("mount")
    @classmethod
    def _a_folder_of_its_own(cls, mount: str) -> str:
        if not mount.startswith("/") or not posixpath.normpath(mount).strip("/") or ":" in mount:
            raise ValueError(f"a volume cannot be mounted at {mount!r}. Give a path such as /data.")
        return posixpath.normpath(mount)


class StepResources(Section):
    cpu: Cores | None = None
    """The cores that a step requests, such as `2` or `500m`."""
    memory: Memory | None = None
    """The memory that a step requests and is limited to, such as `8Gi`."""


class KubeflowConfig(StepResources):
    image: str | None = None
    """The image built from kubeflow/Dockerfile."""
    volume: VolumeConfig | None = None
    """The volume for logs and models. Without one, they must be in a bucket."""
    steps: dict[str, StepResources] = Field(default_factory=dict)
    """`cpu` and `memory` for one step, such as `Trainer`, in place of those for all."""
    gpus: NonNegativeInt = 0
    """GPUs for the Trainer."""
    gpu_type: str = "nvidia.com/gpu"
    """Their resource name in Kubernetes, or their type on Vertex, such as `NVIDIA_TESLA_T4`."""
    retries: NonNegativeInt = 2
    """How often a step that breaks down is tried again. A refusal never is."""
    service_account: KubernetesName | None = None
    """The account that submitted and scheduled runs use. By default, Kubeflow's own."""
    host: str | None = None
    """The address of Kubeflow Pipelines, such as `http://localhost:8080`."""
    namespace: KubernetesName | None = None
    """Your profile's namespace, if Kubeflow has several users."""

    def resources_for(self, step: str) -> StepResources:
        own = self.steps.get(step, StepResources())
        return StepResources(cpu=own.cpu or self.cpu, memory=own.memory or self.memory)

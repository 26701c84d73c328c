"""How the pipeline runs in a cluster."""

from fcn.schema.section import Section


class VolumeConfig(Section):
    claim: str
    """The PersistentVolumeClaim that holds logs and workdir."""
    mount: str = "/data"
    """Where each step sees it."""


class KubeflowConfig(Section):
    image: str | None = None
    """The image built from kubeflow/Dockerfile."""
    volume: VolumeConfig | None = None
    """The volume for logs and models."""

"""The network and how it is trained."""

from typing import Any, Literal, NamedTuple, Self

from pydantic import Field, NonNegativeInt, PositiveInt, field_validator, model_validator

from fcn.base.errors import suggest
from fcn.schema.section import Section


class Kind(NamedTuple):
    network: str
    """Its class, named as text so that a config is checked without importing TensorFlow."""
    reads: tuple[str, ...] = ()
    """Which of `exp_layers`, `lin_layers`, `dropout` and `batch_norm` change it."""


_EXP, _LIN, _DROPOUT, _NORM = "exp_layers", "lin_layers", "dropout", "batch_norm"

MODEL_KINDS = {
    "fcn_p": Kind("fcn.models.fcn:FCN", (_EXP, _LIN, _DROPOUT, _NORM)),
    "fcn_sp": Kind("fcn.models.fcn:FCN", (_EXP, _LIN, _DROPOUT, _NORM)),
    "ecn": Kind("fcn.models.fcn:FCN", (_EXP, _DROPOUT, _NORM)),
    "lcn": Kind("fcn.models.fcn:FCN", (_LIN, _DROPOUT, _NORM)),
    "ecn_plus": Kind("fcn.models.baselines.ecn_plus:ECNPlus", (_EXP, _DROPOUT, _NORM)),
    # The paper's main table, in its order.
    "dnn": Kind("fcn.models.baselines.dnn:DNN", (_DROPOUT, _NORM)),
    "pnn": Kind("fcn.models.baselines.pnn:PNN", (_DROPOUT, _NORM)),
    "wide_deep": Kind("fcn.models.baselines.wide_deep:WideAndDeep", (_DROPOUT, _NORM)),
    "deepfm": Kind("fcn.models.baselines.deepfm:DeepFM", (_DROPOUT, _NORM)),
    "dcn": Kind("fcn.models.baselines.dcn:DCN", (_LIN, _DROPOUT, _NORM)),
    "xdeepfm": Kind("fcn.models.baselines.xdeepfm:XDeepFM", (_LIN, _DROPOUT, _NORM)),
    "autoint": Kind("fcn.models.baselines.autoint:AutoInt", (_LIN, _DROPOUT, _NORM)),
    "afn": Kind("fcn.models.baselines.afn:AFN", (_DROPOUT, _NORM)),
    "dcnv2": Kind("fcn.models.baselines.dcnv2:DCNv2", (_LIN, _DROPOUT, _NORM)),
    "edcn": Kind("fcn.models.baselines.edcn:EDCN", (_LIN, _DROPOUT, _NORM)),
    "masknet": Kind("fcn.models.baselines.masknet:MaskNet", (_DROPOUT,)),
    "eulernet": Kind("fcn.models.baselines.eulernet:EulerNet", (_LIN, _DROPOUT)),
    "finalmlp": Kind("fcn.models.baselines.finalmlp:FinalMLP", (_DROPOUT, _NORM)),
    "final": Kind("fcn.models.baselines.final:FINAL", (_DROPOUT, _NORM)),
    "rfm": Kind("fcn.models.baselines.rfm:RFM", (_LIN, _DROPOUT)),
    "dlf": Kind("fcn.models.baselines.dlf:DLF", (_LIN, _DROPOUT, _NORM)),
    # The models with explicit interactions only, from its study of efficiency.
    "logistic": Kind("fcn.models.baselines.logistic:Logistic"),
    "fm": Kind("fcn.models.baselines.fm:FM"),
    "fwfm": Kind("fcn.models.baselines.fwfm:FwFM"),
    "fmfm": Kind("fcn.models.baselines.fmfm:FmFM"),
    "afm": Kind("fcn.models.baselines.afm:AFM", (_DROPOUT,)),
    "crossnet": Kind("fcn.models.baselines.crossnet:CrossNet", (_LIN,)),
    "cin": Kind("fcn.models.baselines.cin:CIN", (_LIN,)),
    "fignn": Kind("fcn.models.baselines.fignn:FiGNN", (_LIN,)),
}


def lacks_batch_norm(kind: str) -> bool:
    """`logistic` is left out: it has a rule of its own for `l2`, whatever `batch_norm` says."""
    return kind in MODEL_KINDS and kind != "logistic" and _NORM not in MODEL_KINDS[kind].reads


class ModelConfig(Section):
    kind: str = "fcn_p"
    """One of `fcn_p`, `fcn_sp`, `ecn`, `lcn`, or a [baseline](baselines.md) such as `dcnv2`."""
    embedding_dim: int = Field(16, ge=2, multiple_of=2)
    """Numbers per field and head; even."""
    exp_layers: NonNegativeInt = 3
    """Exponential cross layers (also `ecn_plus`'s cross layers)."""
    lin_layers: NonNegativeInt = 2
    """Linear cross layers (also the interaction layers of many baselines)."""
    dropout: float = Field(0.1, ge=0, lt=1)
    """Dropout after each layer."""
    heads: PositiveInt = 1
    """Slices of the embedding that pass through the same cross layers."""
    batch_norm: bool = True
    """Batch norm in each layer: per head in cross layers, per column in MLPs. Some baselines have none."""
    layer_norm: bool = False
    """Layer norm in place of low-cost aggregation's plain scale and shift."""
    aggregation: Literal["low_cost", "full"] = "low_cost"
    """`full` gives each cross layer a square matrix."""
    ablation: Literal["none", "without_lcn", "without_ecn"] = "none"
    """Keep the towers and depths, but make every layer exponential, or linear."""
    fusion: Literal["logits", "probabilities"] = "logits"
    """Average the towers' logits (the authors' code) or their probabilities (the paper)."""
    hidden_units: tuple[PositiveInt, ...] = Field((400, 400, 400), min_length=1)
    """Layer widths of the baselines' MLPs."""

    @field_validator("kind")
    @classmethod
    def _known_kind(cls, kind: str) -> str:
        if kind not in MODEL_KINDS:
            kinds = ", ".join(MODEL_KINDS)
            raise ValueError(f"{kind!r} is no model.{suggest(kind, MODEL_KINDS)} The kinds are: {kinds}.")
        return kind

    @model_validator(mode="before")
    @classmethod
    def _no_batch_norm_where_there_is_none(cls, given: Any) -> Any:
        """The default `l2` is ten times as strong with batch norm, and would crush a network without it."""
        if isinstance(given, dict) and lacks_batch_norm(str(given.get("kind"))):
            return given | {"batch_norm": False}
        return given

    @model_validator(mode="after")
    def _has_enough_layers(self) -> Self:
        if self.kind in ("cin", "xdeepfm", "edcn", "fignn") and not self.lin_layers:
            raise ValueError(f"`{self.kind}` is made of its `lin_layers`. Set that to 1 or more.")
        return self

    @model_validator(mode="after")
    def _layer_norm_has_a_place(self) -> Self:
        if self.layer_norm and self.aggregation == "full":
            raise ValueError("`layer_norm` is part of low-cost aggregation. Turn it off for `full`.")
        return self


class TrainingConfig(Section):
    recipe: Literal["averaged", "paper"] = "averaged"
    """`averaged` validates and ships a moving average of the weights; `paper` cuts the rate on a plateau."""
    batch_size: PositiveInt | None = None
    """Rows per step, over all devices. Follows the number of rows if unset."""
    max_epochs: PositiveInt = 100
    """Early stopping usually ends training sooner."""
    learning_rate: float = Field(0.001, gt=0)
    """Adam's initial rate."""
    l2: float | None = Field(None, ge=0)
    """The penalty on the whole embedding table. Follows the number of rows if unset."""
    seed: int = Field(0, ge=0, lt=2**31)
    """The same seed, data and machine give the same model."""
    patience: PositiveInt | None = None
    """Validations in a row without a better AUC that end training. Set by the recipe if unset."""
    validations_per_epoch: PositiveInt | None = None
    """Set by the recipe if unset."""
    average_decay: float | None = Field(None, gt=0, lt=1)
    """The moving average's decay per step. Unset, the average spans about five epochs."""
    loss: Literal["tri_bce", "bce"] = "tri_bce"
    """`bce` is the ablation without Tri-BCE."""
    tri_bce_weights: Literal["differentiable", "constant"] = "differentiable"
    """Gradients flow through the towers' weights (the authors' code) or do not (the paper)."""
    refit: bool = True
    """With dated logs: train a second time, with the judged day too, and ship that model."""
    warm_start: bool = False
    """Start from the live model."""
    new_days_only: bool = False
    """With `warm_start`: train only on the days that the live model has not seen."""
    embedding_update: Literal["auto", "dense", "sparse"] = "auto"
    """`sparse` touches only a batch's rows of the table, `dense` every row. `auto` is dense for `paper`."""
    device: Literal["auto", "cpu", "gpu"] = "auto"
    """`auto` uses every GPU, or the CPU if there is none."""
    precision: Literal["auto", "float32", "bfloat16", "float16"] = "auto"
    """Of the activations; weights and loss stay float32. `auto` takes 16 bits where they are quicker."""

    @property
    def updates_every_row(self) -> bool:
        return self.recipe == "paper" if self.embedding_update == "auto" else self.embedding_update == "dense"

    @model_validator(mode="after")
    def _new_days_need_a_start(self) -> Self:
        if self.new_days_only and not self.warm_start:
            raise ValueError("`new_days_only` needs `warm_start: true`.")
        return self

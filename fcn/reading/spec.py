"""What is asked of the reader, and what it gives back."""

from dataclasses import KW_ONLY, dataclass

import numpy as np
import pyarrow as pa

from fcn.schema.data import FileOptions
from fcn.schema.fields import Schema


@dataclass(frozen=True)
class ReadSpec:
    """Which columns to read from a file, as which types, and how strictly."""

    schema: Schema
    options: FileOptions
    _: KW_ONLY
    labelled: bool = True
    """False where the label and the weight are not needed."""
    extra_columns: tuple[str, ...] = ()
    """Columns to carry along as text. They may be fields too."""
    keep_every_row: bool = False
    """Makes any bad row an error, for callers that must answer every row."""
    optional: frozenset[str] = frozenset()
    """Columns that the file may lack. They are then missing in all its rows."""
    date_column: str | None = None
    """A time field that gives each row its day. A bad label is then no error, but one of `label_faults`."""

    @property
    def needed_columns(self) -> tuple[str, ...]:
        outcomes = self.schema.outcomes if self.labelled else ()
        page = self.schema.page.columns[:1] if self.schema.page and not self.keep_every_row else ()
        return tuple(dict.fromkeys([*outcomes, *self.schema.fields, *page, *self.extra_columns]))


@dataclass(frozen=True, kw_only=True)
class Batch:
    """Consecutive rows of a file, converted to their fields' types."""

    features: pa.Table
    """A column per field, as the `serving_default` signature takes it. Missing is '', NaN or 0."""
    labels: np.ndarray | None
    """int8, 0 or 1."""
    weights: np.ndarray | None
    """float32."""
    extras: pa.Table
    """`extra_columns`, as text."""
    row_numbers: np.ndarray
    """int64, from 1: the line where a row starts, or its place in a binary file. The same for any fields.

    The impressions of one row share its number. The items of a page have it in their high bits.
    """

    def __len__(self) -> int:
        return len(self.row_numbers)

"""The vocabulary: the key of each row of the embedding table. counting.py chooses it.

A token's key is never negative (see keys.py), which leaves the negative numbers for two other uses:

    -1            padding in a list. It is in no vocabulary, and its id is -1 too.
    -2, -3, ...   stand-ins for the out-of-vocabulary rows of fields 0, 1, ..., which are table rows 0, 1, ...
"""

import dataclasses
import datetime
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.csv

from fcn.base import storage
from fcn.components.transform.keys import TOKEN_BITS
from fcn.schema.layout import PADDING_ID

VOCABULARY_ASSET = "vocabulary"
FIRST_STAND_IN = -2
_ARRAYS = "vocabulary.npz"


@dataclass(frozen=True, kw_only=True)
class Vocabulary:
    """The out-of-vocabulary rows, then each field's tokens, most frequent first. An index is an id."""

    keys: np.ndarray
    refit_only: np.ndarray
    """The token needs the judged day to reach `min_count`, so the first fit has not learnt its row."""
    first_day: np.ndarray
    """The ordinal of the day on which the token appears; 0 if it is there from the window's first day."""
    by_key: np.ndarray
    """The ids in the order of their keys."""

    @classmethod
    def of(cls, fields: int, keys: np.ndarray, refit_only: np.ndarray, first_day: np.ndarray) -> Self:
        """Puts the out-of-vocabulary rows of this many fields before the tokens."""
        keys = np.concatenate([FIRST_STAND_IN - np.arange(fields), keys])
        return cls(
            keys=keys,
            refit_only=np.pad(refit_only, (fields, 0)),
            first_day=np.pad(first_day, (fields, 0)),
            by_key=np.argsort(keys).astype(np.int32),
        )

    def ids(self, keys: np.ndarray) -> np.ndarray:
        """Each key's id, as the Transform graph gives it."""
        places = np.searchsorted(self._sorted_keys, keys).clip(max=len(self.keys) - 1)
        ids = np.where(self._sorted_keys[places] == keys, self.by_key[places], keys >> TOKEN_BITS)
        return ids.astype(np.int32)

    def for_first_fit(self, ids: np.ndarray) -> np.ndarray:
        """The ids that a vocabulary without the judged day would give."""
        return self._unseen(ids, np.flatnonzero(self.refit_only[ids]))

    def masked(
        self,
        ids: np.ndarray,
        indices: np.ndarray,
        day: datetime.date,
        share: float,
        random: np.random.Generator,
    ) -> np.ndarray:
        """`ids[indices]`, with a share of the tokens that appear on `day` unseen, as its requests found them.

        Otherwise the out-of-vocabulary row learns from rare tokens alone, and takes new things for dull.
        """
        is_new = self.first_day[ids] == day.toordinal()
        if not share or not is_new.any():
            return ids.take(indices)
        new = np.flatnonzero(is_new.take(indices))
        return self._unseen(ids.take(indices), new[random.random(len(new)) < share])

    def first_fit_table(self, table: np.ndarray) -> np.ndarray:
        """Gives the rows that the first fit has not learnt the embedding of an unseen token."""
        rows = np.flatnonzero(self.refit_only)
        table[rows] = table[self.keys[rows] >> TOKEN_BITS]
        return table

    def write(self, folder: Path) -> None:
        """The arrays, and beside them one key a line, as TensorFlow Transform reads it."""
        with storage.staged(folder / _ARRAYS) as staging, staging.open("wb") as file:
            np.savez(file, **{field.name: getattr(self, field.name) for field in dataclasses.fields(self)})
        with storage.staged(folder / VOCABULARY_ASSET) as staging, staging.open("wb") as file:
            pyarrow.csv.write_csv(
                pa.table({"key": self.keys}), file, pyarrow.csv.WriteOptions(include_header=False)
            )

    @classmethod
    def read(cls, folder: Path) -> Self:
        with (folder / _ARRAYS).open("rb") as file, np.load(file) as arrays:
            return cls(**arrays)

    @cached_property
    def _sorted_keys(self) -> np.ndarray:
        return self.keys[self.by_key]

    def _unseen(self, ids: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """A copy of `ids` that has the out-of-vocabulary row in those `cells` that are no padding."""
        ids, cells = ids.copy(), cells[ids[cells] != PADDING_ID]
        ids[cells] = self.keys[ids[cells]] >> TOKEN_BITS
        return ids


def read_vocabulary(saved_model: Path) -> np.ndarray:
    """The keys in the Transform graph, or in a model that holds that graph."""
    with (saved_model / "assets" / VOCABULARY_ASSET).open("rb") as file:
        return pyarrow.csv.read_csv(file, pyarrow.csv.ReadOptions(column_names=["key"]))["key"].to_numpy()

"""A log's rows as numbers, before it is settled which of them are customers."""

from typing import NamedTuple

import numpy as np

from jaxsim.io.tables.column import Column


class Rows(NamedTuple):
    """The first arrays of a `Log`, and each row's `number` in its table."""

    arrival: np.ndarray
    service: np.ndarray
    wait: np.ndarray
    outcome: np.ndarray
    kind: np.ndarray
    number: np.ndarray

    def kept(self, which: np.ndarray) -> "Rows":
        return Rows(*(array[which] for array in self))

    @property
    def end(self) -> np.ndarray:
        """The latest moment that each row tells of."""
        return np.asarray(self.arrival + np.nan_to_num(self.wait) + np.nan_to_num(self.service))

    def beside(self, column: Column) -> tuple["Rows", Column]:
        """The rows in which a column has a value, and those cells. Their numbers must rise."""
        top = self.number[: np.searchsorted(self.number, column.rows[-1], side="right")]
        column = column.kept(~column.missing & np.isin(column.rows, top))
        return self.kept(np.searchsorted(top, column.rows)), column


def groups(*keys: np.ndarray) -> np.ndarray:
    """A number from 0 for each combination of the keys, in the order of the first. NaN equals NaN."""
    found = np.unique(keys[0], return_inverse=True)[1]
    for key in keys[1:]:
        values, codes = np.unique(key, return_inverse=True)
        found = np.unique(found * len(values) + codes, return_inverse=True)[1]
    return found

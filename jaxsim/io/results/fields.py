"""Draws as named arrays and as flat columns, for files and frames."""

from collections.abc import Collection, Sequence
from typing import Any

import jax
import numpy as np

from jaxsim.core.draws import MISSING, Draws
from jaxsim.core.errors import ModelError
from jaxsim.service import ServiceNetwork
from jaxsim.service.results import HISTOGRAMS, PROMISES, Tallies

Fields = dict[str, np.ndarray]
"""Arrays by name, with the draws along axis 0."""


def fields_of(record: Any) -> Fields:
    """The arrays of a record under their names. A nested record's are joined by a dot."""
    leaves = jax.tree_util.tree_leaves_with_path(record)
    return {
        jax.tree_util.keystr(path, simple=True, separator=".") or "value": np.asarray(x) for path, x in leaves
    }


def join(parts: Sequence[Fields]) -> Fields:
    """Batches end to end. Where their lengths vary, they are padded as the samplers pad."""
    joined = {}
    for name, first in parts[0].items():
        arrays = [part[name] for part in parts]
        shape = np.max([array.shape for array in arrays], axis=0)
        shape[0] = sum(map(len, arrays))
        whole = np.full(shape, {"f": np.inf, "i": -1}.get(first.dtype.kind, 0), first.dtype)
        start = 0
        for array in arrays:
            whole[(slice(start, start + len(array)), *map(slice, array.shape[1:]))] = array
            start += len(array)
        joined[name] = whole
    return joined


def flat_columns(fields: Fields, names: Sequence[str] | None, padded: Collection[str] = ()) -> Fields:
    """One column for each number of a draw, headed as in `customers[doctor]`.

    A last axis as long as `names` takes them as labels, unless its field is in `padded`. A heading starts
    with the field's name, so a spreadsheet takes no station's name for a formula.
    """
    columns = {}
    for field, array in fields.items():
        by_name = names and array.shape[1:][-1:] == (len(names),) and field not in padded
        for index in np.ndindex(array.shape[1:]):
            labels = (*index[:-1], names[index[-1]]) if names and by_name else index
            heading = f"{field}[{','.join(map(str, labels))}]" if index else field
            columns[heading] = array[(slice(None), *index)]
    return columns


def run_columns(fields: Fields, net: ServiceNetwork, method: str) -> Fields:
    """The columns of the runs of `measure`, headed as in `wait[urgent,doctor]`. Histograms are left out."""
    columns = {}
    for field, array in fields.items():
        if field not in HISTOGRAMS:
            axes: list[Any] = [range(net.parts)] * field.startswith(("by_part.", "part_length"))
            if field.endswith(("overtime", "overrun", "broken")):
                axes += [[*net.team_names, "all teams"]]
            axes += [[kind.name for kind in net.kinds], net.names, range(max(len(net.pools), 1))]
            for index in np.ndindex(array.shape[1:]):
                labels = ",".join(str(axis[i]) for axis, i in zip(axes, index, strict=False))
                columns[f"{field}[{labels}]" if index else field] = array[(slice(None), *index)]
    runs = len(fields["length"])
    return columns | {"method": np.full(runs, method), "promise": np.full(runs, PROMISES[method], object)}


def to_frame(result: Any, model: Any = None) -> Any:
    """A result as a pandas frame. It needs the extra `pandas`.

    Args:
        result: one batch of `Draws`, an estimate, a `Summary`, or the record of a study.
        model: the model, which supplies the stations' names. Runs of `measure` need it.

    Returns:
        A frame with a row for each draw, for each station of an estimate, or for each figure of a summary.
            The columns of draws are headed as in a stored CSV file, and end with `ok`, `status`,
            `error_bound` and `steps`. A failed draw has the mark of its integers in place of NaN, which a
            frame's means would skip.
    """
    try:
        import pandas
    except ImportError:
        raise ImportError("to_frame needs pandas: run pip install pandas.") from None
    names = getattr(model, "names", None)
    if hasattr(result, "rows"):
        frame = pandas.DataFrame(result.rows())
        return frame.astype({"part": "Int64"}) if "part" in frame else frame
    if isinstance(result, Draws):
        about = fields_of(result._replace(value=None))
        # A user's own state may have a field called `steps`.
        fields = {"value." * (name in about) + name: x for name, x in fields_of(result.value).items()} | about
        if not fields["ok"].all():
            fields = {name: np.nan_to_num(x, nan=MISSING, posinf=np.inf) for name, x in fields.items()}
        if fields["ok"].ndim > 1:
            raise ModelError(f"The draws have shape {fields['ok'].shape}: give one batch at a time.")
        if fields["ok"].ndim == 0:
            fields = {name: array[None] for name, array in fields.items()}
        if isinstance(result.value, Tallies):
            if model is None:
                raise ModelError("to_frame labels runs by class and station: give their model too.")
            columns = run_columns(fields, ServiceNetwork.of(model), result.value.method)
        else:
            columns = flat_columns(fields, names)
        return pandas.DataFrame(columns).rename_axis("draw")
    parts = ("mean", "stderr", "low", "high")
    if not all(hasattr(result, part) for part in parts):
        raise ModelError(
            f"to_frame cannot take a {type(result).__name__}: give draws, an estimate or a study's record."
        )
    shape = np.shape(result.mean) or (1,)
    axes = [*map(range, shape[:-1]), names if names and len(names) == shape[-1] else range(shape[-1])]
    index = pandas.MultiIndex.from_product(axes) if len(axes) > 1 else pandas.Index(axes[0])
    return pandas.DataFrame({part: np.ravel(getattr(result, part)) for part in parts}, index=index)

"""The rule for each operation on arrays that has no control flow: `rule(frame, operation, *operands)`."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from jax import lax

from jaxsim.core.compiler.kernel import scalars
from jaxsim.core.compiler.kernel.arrays import View, squeezed
from jaxsim.core.compiler.kernel.frame import Frame
from jaxsim.core.compiler.kernel.ir import BOOL, NoRule, Value, where
from jaxsim.core.compiler.kernel.memory import Counting, Index, clipped, vector_of
from jaxsim.core.compiler.steps import Operation
from jaxsim.core.compiler.threefry import threefry

_FOLDS = {"sum": "add", "prod": "mul", "min": "min", "max": "max", "and": "and", "or": "or"}
_SHORT_FOLD, _FOLDS_ABREAST = 6, 4
_SCATTERS = {"scatter": None, **{f"scatter-{name}": name for name in ("add", "mul", "min", "max")}}


def _elementwise(frame: Frame, operation: Operation, *operands: View) -> View:
    rule, parameter = scalars.RULES[operation.name], scalars.PARAMETERS.get(operation.name)
    more = [operation.params[parameter]] if parameter else []
    if operation.params.get("out_dtype") is not None:
        raise NoRule(f"there is no rule for {operation.name} with an out_dtype")
    if all(isinstance(one.source, Value) for one in operands):
        return View.of(rule(*(one.at() for one in operands), *more), operation.outputs[0].shape)
    return frame.define(
        operation.outputs[0], lambda at: rule(*(one.at(at) for one in operands), *more), operands
    )


def _threefry(frame: Frame, operation: Operation, *operands: View) -> list[View]:
    words: list[Value] = []

    def both(index: Sequence[Index]) -> Value:
        words[:] = threefry(*(one.at(index) for one in operands))
        return words[0]

    # The two share a loop, in this order.
    return [frame.define(operation.outputs[0], formula, operands) for formula in (both, lambda _: words[1])]


def _varies(*views: View) -> bool:
    return any(view.varies for view in views)


def _iota(frame: Frame, operation: Operation) -> View:
    result, axis = operation.outputs[0], operation.params["dimension"]
    if result.shape[axis] >= 2**31:
        raise NoRule("there is no rule for counting past 32 bits")
    return View(Counting(frame.code, result.dtype), (result.shape[axis],), (1,)).broadcast(
        result.shape, [axis]
    )


def _broadcast(frame: Frame, operation: Operation, operand: View) -> View:
    return operand.broadcast(operation.outputs[0].shape, operation.params["broadcast_dimensions"])


def _reshape(frame: Frame, operation: Operation, whole: View) -> View:
    if operation.name == "reshape" and operation.params["dimensions"] is not None:
        whole = whole.with_axes(operation.params["dimensions"])
    shape = operation.outputs[0].shape
    return whole.reshaped(shape) or View.of(frame.copy(whole, whole.varies).source, shape)  # type: ignore[arg-type]


def _slice(frame: Frame, operation: Operation, whole: View) -> View:
    params = operation.params
    return whole.window(params["start_indices"], operation.outputs[0].shape, params["strides"] or ())


def _reverse(frame: Frame, operation: Operation, whole: View) -> View:
    turned = [axis in operation.params["dimensions"] for axis in range(len(whole.shape))]
    starts = [(length - 1) * flag for length, flag in zip(whole.shape, turned, strict=True)]
    return whole.window(starts, whole.shape, [1 - 2 * flag for flag in turned])


def _parts(whole: View, axis: int, like: Sequence[Any]) -> list[View]:
    """The pieces of an array along an axis, with the shapes of `like`. Those may lack the axis."""
    if len(like[0].shape) < len(whole.shape):
        return [whole.row(number, axis) for number in range(len(like))]
    starts = np.cumsum([0] + [one.shape[axis] for one in like]).tolist()
    return [whole.window([0] * axis + [start], one.shape) for start, one in zip(starts, like, strict=False)]


def _join(frame: Frame, operation: Operation, *parts: View) -> View:
    whole = frame.new(operation.outputs[0], _varies(*parts))
    axis = operation.params["axis" if operation.name == "stack" else "dimension"]
    for place, part in zip(_parts(whole, axis, parts), parts, strict=True):
        frame.assign(place, part)
    return whole


def _pad(frame: Frame, operation: Operation, inner: View, padding: View) -> View:
    lows, highs, gaps = np.array(operation.params["padding_config"]).reshape(-1, 3).T.tolist()
    shape, cut = operation.outputs[0].shape, [max(-low, 0) for low in lows]
    # A negative padding cuts the array: it is padded whole, and a window of that is the result.
    full = tuple(n + before + max(-high, 0) for n, before, high in zip(shape, cut, highs, strict=True))
    whole = frame.copy(View.of(padding.at(), full), _varies(inner, padding))
    frame.assign(whole.window([max(low, 0) for low in lows], inner.shape, [gap + 1 for gap in gaps]), inner)
    return whole.window(cut, shape)


def _window(whole: View, starts: Sequence[View], shape: tuple[int, ...]) -> View:
    axes = zip(starts, whole.shape, shape, strict=True)
    return whole.window([clipped(start.at(), length - size) for start, length, size in axes], shape)


def _read(frame: Frame, operation: Operation, whole: View, *starts: View) -> View:
    window = _window(whole, starts, operation.outputs[0].shape)
    # A view of a buffer that may change would force a copy of it all at the next write.
    return frame.define(window, window.at, [], [window]) if whole.buffer and whole.buffer.private else window


def _write(frame: Frame, operation: Operation, whole: View, update: View, *starts: View) -> View:
    whole = frame.own(whole, _varies(whole, update, *starts))
    frame.assign(_window(whole, starts, update.shape), update)
    return whole


def _locate(
    whole: View, indices: View, index: Sequence[Index], shape: Sequence[int], numbers: Sequence[Sequence[int]]
) -> tuple[list[Index], Value | None]:
    """For the element at `index` of the slices that a gather or a scatter moves, which have this `shape`:
    its place in `whole`, and whether its slice lies inside without being moved."""
    window_axes, collapsed, indexed, batching, batching_of_indices = numbers
    batch = [at for axis, at in enumerate(index) if axis not in window_axes]
    place: list[Index] = [0] * len(whole.shape)
    sizes, inside = [1] * len(place), None
    kept = (axis for axis in range(len(place)) if axis not in (*collapsed, *batching))
    for axis, window_axis in zip(kept, window_axes, strict=True):
        place[axis], sizes[axis] = index[window_axis], shape[window_axis]
    for axis, batch_axis in zip(batching, batching_of_indices, strict=True):
        place[axis] = batch[batch_axis]
    for column, axis in enumerate(indexed):
        start, most = indices.at([*batch, column]), whole.shape[axis] - sizes[axis]
        place[axis] += clipped(start, most)
        fits = start.bits_as("u") <= min(most, np.iinfo(start.dtype).max)
        inside = fits if inside is None else inside & fits
    return place, inside


def _gather(frame: Frame, operation: Operation, whole: View, indices: View) -> View:
    result, params = operation.outputs[0], operation.params

    def element(index: Sequence[Index]) -> Value:
        place, inside = _locate(whole, indices, index, result.shape, params["dimension_numbers"])
        if params["mode"] != lax.GatherScatterMode.FILL_OR_DROP or inside is None:
            return whole.at(place)
        return where(inside, whole.at(place), params["fill_value"])

    if indices.shape[-1] == 1 and squeezed(indices.shape) == squeezed(result.shape):
        return frame.define(result, element, [indices], [whole])
    return frame.define(result, element, [], [whole, indices])


def _scatter(frame: Frame, operation: Operation, whole: View, indices: View, updates: View) -> View:
    """In the order of the updates, so that a sum at a repeated place is always rounded alike."""
    whole, combine = frame.own(whole, _varies(whole, indices, updates)), _SCATTERS[operation.name]
    if (
        combine is None
        and operation.params["update_jaxpr"] is not None
        and operation.params["update_jaxpr"].eqns
    ):
        raise NoRule("there is no rule for a scatter that applies a function")
    for index in frame.indices(updates.shape, work=8):
        place, inside = _locate(whole, indices, index, updates.shape, operation.params["dimension_numbers"])
        value = updates.at(index)
        if combine:
            value = _combining(combine, whole.dtype)(whole.at(place), value)
        frame.store(
            whole, place, value, None if operation.params["mode"] == lax.GatherScatterMode.CLIP else inside
        )
    return whole


def _combining(name: str, dtype: np.dtype) -> Callable[[Value, Value], Value]:
    return scalars.RULES["or" if name == "add" and dtype == BOOL else name]


def _identity(frame: Frame, name: str, dtype: np.dtype) -> View:
    """The number that an operation leaves others alone with."""
    if name in ("min", "max"):
        ends = (
            (-np.inf, np.inf)
            if dtype.kind == "f"
            else (0, 1)
            if dtype == BOOL
            else (np.iinfo(dtype).min, np.iinfo(dtype).max)
        )
        return View.of(frame.code.constant(ends[name == "min"], dtype), ())
    return View.of(frame.code.constant({"mul": 1, "and": -1}.get(name, 0), dtype), ())


def _fold(frame: Frame, operation: Operation, name: str, shape: tuple[int, ...], *terms: View) -> View:
    """The products of `terms`, whose last axes have this `shape`, combined along those axes in order."""
    frame.ready(*terms)
    result = frame.new(operation.outputs[0], _varies(*terms))
    first, combine = _identity(frame, name, result.dtype), _combining(name, result.dtype)
    for places in _abreast(frame, result, math.prod(shape), terms):
        sums = [
            (outer, frame.copy(first.broadcast((width,), ()), result.varies), [vector_of(width)])
            for outer, width in places
        ]
        for inner in frame.indices(shape, work=len(places)):
            for outer, total, whole in sums:
                factors = (scalars.convert(term.at([*outer, *inner]), result.dtype) for term in terms)
                product = functools.reduce(scalars.RULES["mul"], factors)
                frame.store(total, whole, combine(total.at(whole), product))
        for outer, total, whole in sums:
            frame.store(result, outer, total.at(whole))
    return result


def _abreast(
    frame: Frame, result: View, length: int, terms: Sequence[View]
) -> Iterator[list[tuple[list[Index], int]]]:
    """Loops over groups of a fold's results: for each vector of them, its index and its width.

    Each step of a fold waits for the last, so those of a product of matrices are taken several at a time.
    """
    if len(terms) == 1 or length <= _SHORT_FOLD or not result.shape or not result.size:
        yield from ([(outer, 1)] for outer in frame.indices(result.shape, work=max(length, 1)))
        return
    *rows, last = result.shape
    neighbours = all(term.strides[len(rows)] in (0, 1) for term in terms)
    most = frame.layout.vector if neighbours and last >= frame.layout.vector else 1
    for outer in frame.indices(tuple(rows), work=last * length):
        for first, count in frame.stretches(last, most * _FOLDS_ABREAST):
            vectors = frame.stretches(count, most, unrolled=True)
            yield [([*outer, first + start + vector_of(width)], width) for start, width in vectors]


def _others(view: View, *taken: int) -> list[int]:
    return [axis for axis in range(len(view.shape)) if axis not in taken]


def _reduce(frame: Frame, operation: Operation, whole: View) -> View:
    axes, name = operation.params["axes"], _FOLDS[operation.name.removeprefix("reduce_")]
    return _fold(
        frame, operation, name, whole.with_axes(axes).shape, whole.with_axes([*_others(whole, *axes), *axes])
    )


def _product(frame: Frame, operation: Operation, left: View, right: View) -> View:
    inners, batches = operation.params["dimension_numbers"]
    shape, summed = operation.outputs[0].shape, left.with_axes(inners[0]).shape
    factors, first = [], len(batches[0])
    for factor, inner, batch in zip((left, right), inners, batches, strict=True):
        free = _others(factor, *inner, *batch)
        axes = [*range(len(batch)), *range(first, first + len(free)), *range(len(shape), len(shape + summed))]
        factors.append(factor.with_axes([*batch, *free, *inner]).broadcast(shape + summed, axes))
        first += len(free)
    return _fold(frame, operation, "add", summed, *factors)


def _accumulate(frame: Frame, operation: Operation, whole: View) -> View:
    frame.ready(whole)
    axis, name = operation.params["axis"], _FOLDS[operation.name.removeprefix("cum")]
    result, order, length = frame.new(whole, whole.varies), [*_others(whole, axis), axis], whole.shape[axis]
    source, target = whole.with_axes(order), result.with_axes(order)
    for outer in frame.indices(source.shape[:-1], work=length):
        total = frame.copy(_identity(frame, name, whole.dtype), whole.varies)
        for (turn,) in frame.indices((length,)):
            index = [*outer, turn * -1 + (length - 1) if operation.params["reverse"] else turn]
            frame.store(total, (), value := _combining(name, whole.dtype)(total.at(), source.at(index)))
            frame.store(target, index, value)
    return result


RULES: dict[str, Callable[..., View | list[View]]] = {
    **dict.fromkeys(scalars.RULES, _elementwise),
    **dict.fromkeys(("copy", "stop_gradient", "optimization_barrier"), lambda frame, op, *same: list(same)),
    **dict.fromkeys((f"reduce_{name}" for name in _FOLDS), _reduce),
    **dict.fromkeys(("cumsum", "cumprod", "cummin", "cummax"), _accumulate),
    **dict.fromkeys(_SCATTERS, _scatter),
    **dict.fromkeys(("split", "unstack"), lambda frame, op, x: _parts(x, op.params["axis"], op.outputs)),
    "transpose": lambda frame, op, x: x.with_axes(op.params["permutation"]),
    "iota": _iota, "reshape": _reshape, "squeeze": _reshape, "slice": _slice, "rev": _reverse,
    "concatenate": _join, "stack": _join, "pad": _pad, "dynamic_slice": _read, "dynamic_update_slice": _write,
    "broadcast_in_dim": _broadcast, "gather": _gather, "threefry2x32": _threefry, "dot_general": _product,
}  # fmt: skip

"""Single operations in many lanes, with the lanes on the last axis.

A short vector is read and changed with masks, which keeps every lane in one vector instruction. A long one
is read with a gather and changed in place with a scatter. An operation with no rule here goes to `jax.vmap`.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend import core

_MOST_SHARED_CHOICES = 6
_MOST_CHOICES = 16
_MOST_TERMS = 16
_ELEMENTWISE = {
    "abs", "add", "add_any", "and", "clamp", "convert_element_type", "div", "eq", "exp", "exp2", "expm1",
    "floor", "ceil", "ge", "gt", "integer_pow", "is_finite", "le", "log", "log1p", "logistic", "lt", "max",
    "min", "mul", "ne", "neg", "not", "or", "pow", "rem", "round", "rsqrt", "select_n", "shift_left",
    "shift_right_arithmetic", "shift_right_logical", "sign", "sqrt", "square", "stop_gradient", "sub",
    "threefry2x32", "xor",
}  # fmt: skip
_COMBINE = {
    "reduce_sum": lax.add, "reduce_min": lax.min, "reduce_max": lax.max, "reduce_and": lax.bitwise_and,
    "reduce_or": lax.bitwise_or,
}  # fmt: skip


class Value(NamedTuple):
    """A value of one draw, as the lanes hold it.

    Attributes:
        varies: whether `array` has a last axis of lanes. If not, all the lanes at work share it.
        origin: a token for the value that this one still equals in the lanes that are not at work.
    """

    array: Any
    varies: bool
    origin: object = None

    @property
    def shape(self) -> tuple[int, ...]:
        return jnp.shape(self.array)[: -1 if self.varies else None]


class Lanes(NamedTuple):
    """How many lanes there are, and a `mask` of those at work."""

    count: int  # type: ignore[assignment]
    mask: Array

    def spread(self, value: Value, shape: tuple[int, ...] | None = None) -> Array:
        """The value with a last axis of lanes, broadcast to one draw's `shape`."""
        shape, own = value.shape if shape is None else shape, len(value.shape)
        if value.varies and shape == value.shape:
            return value.array
        axes = (*range(len(shape) - own, len(shape)), *[len(shape)] * value.varies)
        return lax.broadcast_in_dim(value.array, (*shape, self.count), axes)

    def where(self, flags: Array, chosen: Value, otherwise: Value) -> Array:
        mask = self.spread(Value(flags, True), chosen.shape)
        return lax.select(mask, self.spread(chosen), self.spread(otherwise))


def bind(equation: core.JaxprEqn, *arrays: Any) -> list[Any]:
    results = equation.primitive.bind(*arrays, **equation.primitive.get_bind_params(equation.params))
    return list(results) if equation.primitive.multiple_results else [results]


def apply(equation: core.JaxprEqn, lanes: Lanes, values: list[Value]) -> list[Value]:
    """The results of an operation that has no control flow, and some input that varies."""
    name = equation.primitive.name
    if name in _ELEMENTWISE:
        shape = _shape(equation)
        return [Value(one, True) for one in bind(equation, *(lanes.spread(value, shape) for value in values))]
    result = _RULES[name](equation, lanes, *values) if name in _RULES else None
    if result is not None:
        return [result if isinstance(result, Value) else Value(result, True)]
    axes = [-1 if value.varies else None for value in values]
    results = jax.vmap(functools.partial(bind, equation), axes, -1)(*(value.array for value in values))
    return [Value(result, True) for result in results]


def _shape(equation: core.JaxprEqn) -> tuple[int, ...]:
    return equation.outvars[0].aval.shape  # type: ignore[attr-defined]


def _broadcast(equation: core.JaxprEqn, lanes: Lanes, value: Value) -> Array:
    shape = _shape(equation)
    axes = (*equation.params["broadcast_dimensions"], len(shape))
    return lax.broadcast_in_dim(value.array, (*shape, lanes.count), axes)


def _reshape(equation: core.JaxprEqn, lanes: Lanes, value: Value) -> Array | None:
    if equation.primitive.name == "reshape" and equation.params["dimensions"] is not None:
        return None
    return lax.reshape(value.array, (*_shape(equation), lanes.count))


def _join(equation: core.JaxprEqn, lanes: Lanes, *values: Value) -> Array:
    axis = equation.params["axis" if equation.primitive.name == "stack" else "dimension"]
    shape, arrays = (*_shape(equation), lanes.count), [lanes.spread(value) for value in values]
    if equation.primitive.name == "stack":
        arrays = [lax.expand_dims(array, [axis]) for array in arrays]
    return lax.concatenate(arrays, axis).reshape(shape)


def _rows(array: Array, axis: int) -> list[Array]:
    return [lax.index_in_dim(array, row, axis, keepdims=False) for row in range(array.shape[axis])]


def _reduce(equation: core.JaxprEqn, lanes: Lanes, value: Value) -> Array:
    axes, array = equation.params["axes"], value.array
    if not 0 < math.prod(value.shape[axis] for axis in axes) <= _MOST_TERMS:
        return bind(equation, array)[0]
    for axis in sorted(axes, reverse=True):
        array = functools.reduce(_COMBINE[equation.primitive.name], _rows(array, axis))
    return array


def _product(equation: core.JaxprEqn, lanes: Lanes, left: Value, right: Value) -> Array | None:
    (inner_left, inner_right), (batch, _) = equation.params["dimension_numbers"]
    if batch or len(inner_left) != 1 or not 0 < left.shape[inner_left[0]] <= _MOST_TERMS:
        return None
    shape, dtype, split = (
        (*_shape(equation), lanes.count),
        equation.outvars[0].aval.dtype,  # type: ignore[attr-defined]
        len(left.shape) - 1,
    )

    def terms(value: Value, inner: int, axes: range) -> list[Array]:
        rows = _rows(lanes.spread(value).astype(dtype), inner)
        return [lax.broadcast_in_dim(row, shape, (*axes, len(shape) - 1)) for row in rows]

    factors = (
        terms(left, inner_left[0], range(split)),
        terms(right, inner_right[0], range(split, len(shape) - 1)),
    )
    return functools.reduce(lax.add, map(lax.mul, *factors))


def _places(lanes: Lanes, whole: Value, starts: Sequence[Value], sizes: Sequence[int]) -> Array:
    """Where each entry of a window lies in `whole`, once that is flattened."""
    shape = (*sizes, lanes.count)
    places = jnp.zeros(shape, jnp.int32)
    for axis, (start, size, length) in enumerate(zip(starts, sizes, whole.shape, strict=True)):
        places = places * length + lax.broadcasted_iota(jnp.int32, shape, axis)
        if size < length:
            places += lanes.spread(_clipped(start, length - size), tuple(sizes))
    return (
        places * lanes.count + lax.broadcasted_iota(jnp.int32, shape, len(sizes)) if whole.varies else places
    )


def _clipped(start: Value, most: int) -> Value:
    inside = jnp.clip(start.array, 0, min(most, jnp.iinfo(start.array.dtype).max))
    return Value(inside.astype(np.int32), start.varies)


def _moving_axes(whole: Value, starts: Sequence[Value], sizes: Sequence[int]) -> list[int]:
    return [axis for axis, start in enumerate(starts) if start.varies and sizes[axis] < whole.shape[axis]]


def _shared_starts(starts: Sequence[Value], lane_axis: bool) -> list[Any]:
    zero = np.zeros((), starts[0].array.dtype)
    return [zero if start.varies else start.array for start in starts] + [zero] * lane_axis


def _gathered(array: Array, places: Array) -> Array:
    numbers = lax.GatherDimensionNumbers((), (0,), (0,))
    return lax.gather(array.ravel(), places[..., None], numbers, (1,), mode="clip")


def _read(equation: core.JaxprEqn, lanes: Lanes, whole: Value, *starts: Value) -> Array:
    sizes = equation.params["slice_sizes"]
    moving = _moving_axes(whole, starts, sizes)
    most = _MOST_CHOICES if whole.varies else _MOST_SHARED_CHOICES
    if moving and not whole.varies and sizes == (1,) and whole.shape[0] > most:
        return _gathered(whole.array, starts[0].array)[None]
    if len(moving) > 1 or any(sizes[axis] > 1 or whole.shape[axis] > most for axis in moving):
        return _gathered(whole.array, _places(lanes, whole, starts, sizes))
    kept = [whole.shape[axis] if axis in moving else size for axis, size in enumerate(sizes)]
    window = whole.array
    if tuple(kept) != whole.shape:
        lengths = kept + [lanes.count] * whole.varies
        window = lax.dynamic_slice(
            window, _shared_starts(starts, whole.varies), lengths, allow_negative_indices=False
        )
    if not moving:
        return lanes.spread(Value(window, whole.varies))
    axis, index = moving[0], lanes.spread(starts[moving[0]], tuple(sizes))
    rows = [
        lanes.spread(Value(lax.index_in_dim(window, row, axis), whole.varies)) for row in range(kept[axis])
    ]
    return functools.reduce(
        lambda low, row: lax.select(index >= row, rows[row], low), range(1, len(rows)), rows[0]
    )


def _write(equation: core.JaxprEqn, lanes: Lanes, whole: Value, update: Value, *starts: Value) -> Value:
    """A long vector is changed in the lanes at work alone, so it never has to be masked as a whole."""
    sizes, array = update.shape, lanes.spread(whole)
    narrow = [axis for axis, size in enumerate(sizes) if size < whole.shape[axis]]
    if (
        all(sizes[axis] == 1 for axis in narrow)
        and math.prod(whole.shape[axis] for axis in narrow) <= _MOST_CHOICES
    ):
        here = jnp.ones(array.shape, bool)
        for axis in narrow:
            index = lanes.spread(_clipped(starts[axis], whole.shape[axis] - 1), whole.shape)
            here &= lax.broadcasted_iota(jnp.int32, array.shape, axis) == index
        return Value(lax.select(here, lanes.spread(update, whole.shape), array), True)
    if _moving_axes(whole, starts, sizes):
        places = _places(lanes, Value(array, True), starts, sizes)
        # A place outside the array is dropped. Each lane at rest keeps places of its own.
        places = lanes.where(lanes.mask, Value(places, True), Value(~places, True))
        numbers = lax.ScatterDimensionNumbers((), (0,), (0,))
        flat = lax.scatter(
            array.ravel(), places[..., None], lanes.spread(update), numbers, unique_indices=True, mode="drop"
        )
        return Value(flat.reshape(array.shape), True, whole.origin)
    first = _shared_starts(starts, True)
    old = lax.dynamic_slice(array, first, (*sizes, lanes.count), allow_negative_indices=False)
    window = lanes.where(lanes.mask, update, Value(old, True))
    return Value(
        lax.dynamic_update_slice(array, window, first, allow_negative_indices=False), True, whole.origin
    )


def _add_at(
    equation: core.JaxprEqn, lanes: Lanes, whole: Value, indices: Value, amounts: Value
) -> Value | None:
    """The common case: amounts added to entries of a vector, in place.

    A GPU would add those for one entry in no fixed order, so floats take turns, and a key repeats its sums.
    """
    if len(whole.shape) != 1 or indices.shape != (*amounts.shape, 1):
        return None
    array, length = lanes.spread(whole), whole.shape[0]
    at, added = (lanes.spread(one).reshape(-1, lanes.count) for one in (indices, amounts))
    if equation.params["mode"] == lax.GatherScatterMode.CLIP:
        at = jnp.clip(at, 0, length - 1)
    lane = lax.broadcasted_iota(jnp.int32, at.shape, 1)
    # A place outside the array is dropped.
    counted = lanes.mask[None, :] & (at >= 0) & (at <= min(length - 1, jnp.iinfo(at.dtype).max))
    places = jnp.where(counted, at.astype(jnp.int32) * lanes.count + lane, ~lane)[..., None]
    add = functools.partial(
        lax.scatter_add, dimension_numbers=lax.ScatterDimensionNumbers((), (0,), (0,)), mode="drop"
    )
    if array.dtype.kind == "f":
        flat = lax.scan(
            lambda flat, row: (add(flat, *row, unique_indices=True), None), array.ravel(), (places, added)
        )[0]
    else:
        flat = add(array.ravel(), places, added)
    return Value(flat.reshape(array.shape), True, whole.origin)


def _gather(equation: core.JaxprEqn, lanes: Lanes, whole: Value, indices: Value) -> Array | None:
    """The common case: entries of one vector that all the lanes share."""
    fills = equation.params["mode"] == lax.GatherScatterMode.FILL_OR_DROP
    if whole.varies or len(whole.shape) != 1 or indices.shape != (*_shape(equation), 1) or fills:
        return None
    return _gathered(whole.array, indices.array.reshape(*_shape(equation), lanes.count))


_RULES: dict[str, Callable[..., Any]] = {
    "broadcast_in_dim": _broadcast, "reshape": _reshape, "squeeze": _reshape, "concatenate": _join,
    "stack": _join, "scatter-add": _add_at, "dot_general": _product, "dynamic_slice": _read,
    "dynamic_update_slice": _write, "gather": _gather, **dict.fromkeys(_COMBINE, _reduce),
}  # fmt: skip

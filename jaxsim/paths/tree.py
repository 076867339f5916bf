"""Brownian motion as a binary tree: the wavelet series of Blanchet and Chen, read in any order.

A node is a stretch of time and the path's move across it. Its halves depend on its own random numbers
alone, so reading deeper refines the same path.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsim.core.entries import put
from jaxsim.core.lanes import select
from jaxsim.core.streams import Stream

REACH = 5.2
"""In a node of length h, a coordinate strays REACH·σ·√h from its chord with chance 2·exp(−2·REACH²).

That is 7e-24. The constant is fixed, so that no budget changes a draw.
"""

_LAST_NUMBER = np.uint32(1 << 31)
_MINIMUM_SLOT = 1 << 30


class Node(NamedTuple):
    """`number` counts nodes from 1 at the root, level by level. Where it would overflow, `stream` changes."""

    stream: Stream
    number: Array
    length: Array
    move: Array


def normals(stream: Stream, counter: Array, count: int) -> Array:
    """`count` standard normals for each counter, along a new last axis."""
    slots = jnp.arange((count + 1) // 2).reshape((1,) * jnp.ndim(counter) + (-1,))
    return jnp.concatenate(stream.normal_pair(jnp.expand_dims(counter, -1), slots), axis=-1)[..., :count]


def root(stream: Stream, length: Array, drift: Array, factor: Array) -> Node:
    noise = factor @ normals(stream, jnp.uint32(0), len(drift))
    return Node(stream, jnp.uint32(1), length, drift * length + jnp.sqrt(length) * noise)


def halves(node: Node, factor: Array) -> tuple[Node, Node]:
    """The earlier and the later half of `node`."""
    noise = factor @ normals(node.stream, node.number, len(factor))
    early = (node.move + jnp.sqrt(node.length) * noise) / 2
    full = node.number >= _LAST_NUMBER
    stream = select(full, node.stream.child(node.number), node.stream)
    number, length = jnp.where(full, np.uint32(2), 2 * node.number), node.length / 2
    return Node(stream, number, length, early), Node(stream, number + 1, length, node.move - early)


def bridge_minimum(move: Array, variance: Array, exponential: Array | float) -> Array:
    """The level that a Brownian bridge from 0 to `move` goes under with chance exp(−`exponential`)."""
    return (move - jnp.sqrt(move**2 + 2 * variance * exponential)) / 2


def minimum_exponential(node: Node) -> Array:
    """The variate from which to draw one minimum in `node`, which must then never be halved."""
    return node.stream.exponential(node.number, _MINIMUM_SLOT)


def grid(stream: Stream, length: Array, drift: Array, factor: Array, depth: int) -> Array:
    """The path from 0 at the 2^depth + 1 ends of the nodes at `depth`, made a whole level at a time."""
    size = len(drift)
    noise = jnp.matmul(normals(stream, jnp.arange(1 << depth), size), factor.T, precision="highest")
    noise *= jnp.sqrt(length)
    end = (drift * length + noise[0])[None]
    starts = jnp.zeros_like(end)
    for level in range(depth):
        ends = jnp.concatenate([starts[1:], end])
        middles = (starts + ends + noise[1 << level : 2 << level] * 2.0 ** (-level / 2)) / 2
        starts = jnp.stack([starts, middles], axis=1).reshape(-1, size)
    return jnp.concatenate([starts, end])


class Walk(NamedTuple):
    """A depth-first walk in time order: the `node` in hand, and the `pending` later halves on a stack.

    Each node carries an integer `tag` for the walker's own use. The walk has ended when `pending` is −1.
    """

    node: Node
    tag: Array
    pending: Array
    words: Array
    numbers: Array

    @classmethod
    def ended(cls, dimension: int, depth: int) -> "Walk":
        """A walk with nothing to visit, and room to go `depth` levels down."""
        word = jnp.uint32(0)
        node = Node(Stream(word, word), word, jnp.zeros(()), jnp.zeros(dimension))
        stack = jnp.zeros((depth + 1, 4), jnp.uint32), jnp.zeros((depth + 1, dimension + 1))
        return cls(node, jnp.int32(0), jnp.int32(-1), *stack)

    def begin(self, node: Node, tag: Any = 0) -> "Walk":
        return self._replace(node=node, tag=jnp.asarray(tag, jnp.int32), pending=jnp.int32(0))

    def advance(self, factor: Array, *, split: Array, stay: Any, tag: Array) -> "Walk":
        """Go into the node's halves if `split`, keep it if `stay`, and otherwise pass to the next node.

        `tag` goes to the halves, or to the node that stays.
        """
        early, late = lax.cond(split, lambda: halves(self.node, factor), lambda: (self.node, self.node))
        # Writing above the top is harmless.
        words = put(self.words, self.pending, jnp.stack([*late.stream, late.number, tag.astype(jnp.uint32)]))
        numbers = put(self.numbers, self.pending, jnp.append(late.move, late.length))
        leaves = ~(split | stay)
        below = jnp.maximum(self.pending - 1, 0)
        word, number = (lax.dynamic_index_in_dim(x, below, keepdims=False) for x in (words, numbers))
        following = (
            Node(Stream(word[0], word[1]), word[2], number[-1], number[:-1]),
            word[3].astype(tag.dtype),
        )
        node, tag = jax.tree.map(lambda a, b: jnp.where(leaves, a, b), following, (early, tag))
        return Walk(node, tag, self.pending + split - leaves, words, numbers)

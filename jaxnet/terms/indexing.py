"""Reading and writing one slice, in the form that is fast inside a compiled loop."""

from jax import Array, lax

from jaxnet.types import Tensor


def take(array: Tensor, index: Array | int, axis: int = 0) -> Array:
    """Read one slice, at an index that is not negative and that all lanes share."""
    return lax.dynamic_index_in_dim(
        array, index, axis, keepdims=False, allow_negative_indices=False
    )


def put(array: Tensor, update: Tensor, index: Array | int, axis: int = 0) -> Array:
    """Replace one slice."""
    return lax.dynamic_update_index_in_dim(array, update, index, axis, allow_negative_indices=False)


def flipped(array: Tensor, index: tuple[Array, ...], bits: Array | int) -> Array:
    """Flip these `bits` of one entry."""
    old = lax.dynamic_slice(array, index, (1,) * array.ndim, allow_negative_indices=False)
    return lax.dynamic_update_slice(array, old ^ bits, index, allow_negative_indices=False)


def cell(matrix: Tensor, i: Array, j: Array | int) -> Array:
    """Read one cell of a matrix [rows, columns, ...] through a flat index."""
    return take(matrix.reshape(-1, *matrix.shape[2:]), i * matrix.shape[1] + j)

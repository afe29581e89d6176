"""Many simulations, a batch at a time on every core, and what those of key players exchange."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxnet.errors import InputError, unknown, whole_number
from jaxnet.infer.runtime.chains import stack
from jaxnet.infer.runtime.programs import Program, cores, new_keys
from jaxnet.types import Key, PyTree, Shapes

_BATCH_CELLS = 2_000_000  # dyads of the networks in one vectorised call, which bounds its memory


class Removals(NamedTuple):
    """Sets of people who leave. Groups are independent, so a scenario has a set in each."""

    gone: np.ndarray  # [scenarios, groups, nodes], True for who leaves
    long_run: bool
    sweeps: int  # after which ties have re-formed
    seed: int


class Totals(NamedTuple):
    """Welfare or total activity, by posterior draw and group."""

    observed: np.ndarray  # [draws, groups]
    expected: np.ndarray  # [draws, groups]: the model's, with everyone present
    loss: np.ndarray  # [draws, scenarios, groups]: `expected` less the same after the removal


def over_draws(
    function: Callable[[Key, PyTree], PyTree], values: PyTree, seed: int, cells: int | None
) -> PyTree:
    """Stack `function(key, one of values)`. `cells` is the size of one call's networks.

    Without `cells`, calls are not vectorised. The keys depend on the seed alone, so two calls with
    one seed share their random numbers.
    """
    count = len(jax.tree.leaves(values)[0])
    keys = new_keys(np.random.default_rng(whole_number("seed", seed, 0)), count)
    widest = min(max(_BATCH_CELLS // (cells or _BATCH_CELLS), 1), math.ceil(count / cores()))
    batches = math.ceil(count / widest)
    rows = np.minimum(np.arange(batches * math.ceil(count / batches)), count - 1)

    def in_turn(*arguments: PyTree) -> PyTree:
        return jax.lax.map(lambda one: function(*one), arguments)

    program, results = Program(jax.vmap(function) if cells else in_turn), []
    for wave in np.array_split(rows.reshape(batches, -1), math.ceil(batches / (4 * cores()))):
        calls = [(keys[at], jax.tree.map(lambda x, at=at: x[at], values)) for at in wave]
        results += jax.device_get(program.map(calls))
    return jax.tree.map(lambda leaf: leaf[:count], stack(results, 0))


def parameter_values(given: Mapping[str, ArrayLike], shapes: Shapes) -> dict[str, np.ndarray]:
    """A user's parameters, checked and broadcast to the shapes of the sites."""
    if not isinstance(given, Mapping):
        raise InputError(f"parameters must map these sites to values: {', '.join(shapes)}.")
    for site in given.keys() - shapes.keys():
        raise unknown("parameter", site, shapes)
    if absent := [site for site in shapes if site not in given]:
        raise InputError(f"parameters lacks {', '.join(absent)}.")
    values = {}
    for site, shape in shapes.items():
        try:
            value = np.asarray(given[site], float)
            exact = value.size == math.prod(shape) and value.ndim < len(shape)
            values[site] = value.reshape(shape) if exact else np.broadcast_to(value, shape)
        except (TypeError, ValueError):
            raise InputError(
                f"The parameter {site!r} must be numbers of the shape {shape}."
            ) from None
        if not np.isfinite(values[site]).all():
            raise InputError(f"The parameter {site!r} must be finite.")
    return values

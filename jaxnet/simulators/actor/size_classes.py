"""Run periods in classes of like size, so that a large group does not pad the small ones."""

import math
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnet.effects.connect import PADDING, SPARE, Path
from jaxnet.effects.periods import MinistepConfig, Period
from jaxnet.types import Tensor

Tree = TypeVar("Tree")


class SizeClass(NamedTuple):
    """Some periods, whose actors are all among the first `size` of `actors`."""

    periods: np.ndarray
    size: int
    actors: int

    def of(self, tree: Tree) -> Tree:
        """These periods' share of arrays that have a first axis of periods."""
        return jax.tree.map(lambda x: jnp.asarray(x)[self.periods], tree)

    def cut(self, tree: Tree) -> Tree:
        """The same without the padding, for arrays whose other axes all run over the actors."""
        return self.of(jax.tree.map(lambda x: x[:, *[slice(self.size)] * (x.ndim - 1)], tree))

    def padded(self, tree: Tree) -> Tree:
        """Put that padding back."""

        def one(x: Tensor) -> Array:
            return jnp.pad(x, [(0, 0)] + [(0, self.actors - self.size)] * (x.ndim - 1))

        return jax.tree.map(one, tree)

    def _room(self, whole: Path) -> tuple[int, Array]:
        """The steps that these periods have room for, and which paths are too long for that.

        Only a path that was saved without classes can be.
        """
        room = math.ceil(whole.steps.shape[1] * self.size / self.actors)
        return room, jnp.asarray(self.of(whole.length)) + SPARE > room

    def path(self, whole: Path) -> Path:
        """These periods' paths, with room in step with their size."""
        room, long = self._room(whole)
        steps, length, overflow = self.of((whole.steps[:, :room], whole.length, whole.overflow))
        return Path(steps, jnp.where(long, 0, length), self.cut(whole.start), overflow | long)

    def restored(self, part: Path, whole: Path) -> Path:
        """The inverse of `path`. One that was too long stays as it was in `whole`."""
        (room, long), old = self._room(whole), self.of(whole)._replace(overflow=part.overflow)
        more = jnp.broadcast_to(PADDING, old.steps.shape)[:, room:]
        steps, start = jnp.concatenate([part.steps, more], 1), self.padded(part.start)
        new = part._replace(steps=steps, start=start)
        return jax.tree.map(lambda *both: jax.vmap(jnp.where)(long, *both), old, new)


class _All(SizeClass):
    """The one class of a panel whose groups are alike in size."""

    def of(self, tree: Tree) -> Tree:
        return tree

    cut = padded = of

    def path(self, whole: Path) -> Path:
        return whole

    def restored(self, part: Path, whole: Path) -> Path:
        return part


def classes(config: MinistepConfig, data: Period) -> list[SizeClass]:
    count, actors = data.joins.shape
    found = [SizeClass(np.array(periods), size, actors) for size, periods in config.classes]
    return found or [_All(np.arange(count), actors, actors)]


def joined(config: MinistepConfig, parts: list[Tree]) -> Tree:
    """Put the results of each class in the order of the periods."""
    if not config.classes:
        return parts[0]
    order = np.argsort([period for _, periods in config.classes for period in periods])
    return jax.tree.map(lambda *leaves: jnp.concatenate(leaves)[order], *parts)

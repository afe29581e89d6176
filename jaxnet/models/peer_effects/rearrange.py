"""Hand a group's latent positions round among its people.

Clusters fit on a line in many orders, and small steps do not pass from one to another. If people
only trade positions, the structural terms and the distances have the same normaliser as before.
So a long, cheap chain of trades can run on the observed ties alone, and one auxiliary network,
annealed and relabelled in the same way, corrects for the covariates that this ignores.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnet.distributions.annealing import anneal
from jaxnet.infer.chains import Proposal
from jaxnet.models.covariates import group_means, with_groups
from jaxnet.models.peer_effects.latent import mirror
from jaxnet.models.peer_effects.preparation import Preparation
from jaxnet.models.peer_effects.structure import Values

_MOVES = 12  # for each person
_MIRROR_SHARE = 0.1
_FLIP_SHARE = 0.02
_PEOPLE_A_LEVEL = 12  # of annealing, as the ratio's noise grows with the group


class Guide(NamedTuple):
    """One group's log posterior of its centred traits, as far as trades change it."""

    ends: Array  # [2, pairs]: who is tied
    distance: Array  # [traits, pairs]: the coefficient of |z_i - z_j|
    product: Array  # [traits, pairs]: of z_i z_j
    linear: Array  # [traits, nodes]

    def at(self, traits: Array) -> Array:
        """For [traits, nodes]."""
        first, second = (traits.at[:, end].get(mode="promise_in_bounds") for end in self.ends)
        pairs = self.distance * abs(first - second) + self.product * first * second
        return pairs.sum() + (self.linear * traits).sum()


def shuffle(key: Array, guide: Guide, traits: Array, size: Array) -> tuple[Array, Array, Array]:
    """Run a reversible chain for `guide` over who holds which of the positions [traits, nodes].

    A move reverses or rotates a stretch of the order along one trait, swaps its ends, or turns
    that trait over. Returns whose position each person takes, the traits' signs and the gain.
    """
    dims, nodes = traits.shape
    along = jax.random.randint(jax.random.fold_in(key, 1), (), 0, dims)
    holders = jnp.argsort(jnp.where(jnp.arange(nodes) < size, traits[along], jnp.inf))
    slots = traits[:, holders]
    uniform = jax.random.uniform(key, (5, _MOVES * nodes))
    # Small steps mix short stretches anyway, and each person who moves adds noise to the ratio.
    least = jnp.maximum(size / 3, 2)
    length = jnp.clip(least * ((size + 1) / least) ** uniform[0], 1, size).astype(int)
    first = jnp.minimum(uniform[1] * (size - length + 1), size - length).astype(int)
    kind, turn = uniform[2], 1 + (uniform[3] * (length - 1)).astype(int)
    turn = jnp.where(kind < 0.7, turn, jnp.where(kind < 0.85, 1, length - 1))

    def move(state: Any, drawn: Any) -> tuple[Any, None]:
        (rank, signs, value), (first, length, kind, turn, threshold) = state, drawn
        place, flip = rank - first, kind < _FLIP_SHARE
        rotated = jnp.where(place + turn < length, place + turn, place + turn - length)
        moves = (place >= 0) & (place < length) & ~flip
        moves &= (kind >= 0.25) | (place == 0) | (place == length - 1)
        new = jnp.where(moves, first + jnp.where(kind < 0.5, length - 1 - place, rotated), rank)
        turned = jnp.where(flip & (jnp.arange(dims) == along), -signs, signs)
        found = guide.at(turned[:, None] * slots.at[:, new].get(mode="promise_in_bounds"))
        accept = threshold < found - value
        return jax.tree.map(lambda a, b: jnp.where(accept, a, b), (new, turned, found), state), None

    start = jnp.argsort(holders), jnp.ones(dims), guide.at(traits)
    (rank, signs, value), _ = lax.scan(
        move, start, (first, length, kind, turn, jnp.log(uniform[4]))
    )
    return holders[rank], signs, value - start[2]


def jump(prepared: Preparation) -> Callable[[Array, dict[str, Array], Values], Proposal]:
    """In each group, propose a rearrangement or else a mirror image."""
    s = prepared.structure
    assert s.design is not None
    cells = s.design.cells
    counts = np.triu(s.ties + s.ties.mT) / (1 if s.net.directed else 2)
    flat = np.argsort(-counts.reshape(len(counts), -1), 1, kind="stable")
    pairs = 32 * ((counts > 0).sum((1, 2)).max() // 32 + 1)  # like data sets share a program
    ends = np.stack(np.divmod(flat[:, :pairs], counts.shape[-1]), 1)
    group, cap = np.arange(len(counts))[:, None], with_groups(s.net, s.design.cap)
    count, weight = (x[group, ends[:, 0], ends[:, 1]] for x in (counts, s.weights + s.weights.mT))
    everyone = s.present[:, :, None] & s.present[:, None] & ~np.eye(cap.shape[1], dtype=bool)
    alike = (cells.allowed == everyone).all() and ((cap == cap[:, :1]) | ~s.present).all()
    levels = min(-(-cap.shape[1] // _PEOPLE_A_LEVEL), 8) if alike else 0

    def guide(values: Values) -> Guide:
        left = prepared.unexplained({**values, "latent": s.latent_centre(values)})
        precision = s.sigma(values) ** -2.0
        pull = (left - group_means(left, s.present)[:, None]) * precision[:, None]
        own = values["own_latent"]
        context = values.get("contextual_latent", 0 * own)
        felt = pull + values["incentive"][None, None] * prepared.felt if s.incentive else pull
        linear = (pull @ own + s.weights.mT @ felt @ context) * s.present[..., None]
        distance = values["link_latent"][None, :, None] * count[:, None]
        product = -(precision @ (own * context))[..., None] * (weight * (count > 0))[:, None]
        return Guide(jnp.asarray(ends), distance, product, linear.mT)

    def propose(key: Array, raw: dict[str, Array], values: Values) -> Proposal:
        choice_key, mirror_key, shuffle_key, anneal_key = jax.random.split(key, 4)
        source, signs, gain = jax.vmap(shuffle)(
            jax.random.split(shuffle_key, len(counts)),
            guide(values),
            (values["latent"] - s.latent_centre(values)).mT,
            s.present.sum(1),
        )
        mirrors = jax.random.bernoulli(choice_key, _MIRROR_SHARE, (len(counts),))
        source = jnp.where(mirrors[:, None], jnp.arange(source.shape[1])[None], source)
        shuffled = raw | {"latent": raw["latent"][group, source] * signs[:, None]}
        moved = {
            site: jnp.where(jnp.expand_dims(mirrors, range(1, x.ndim)), x, shuffled[site])
            for site, x in mirror(mirror_key, raw).items()
        }

        def relabelled(cells: Array, order: Array) -> Array:
            return cells.reshape(counts.shape)[group[..., None], order[:, :, None], order[:, None]]

        def back(aux: dict[str, Array], sites: Any) -> tuple[dict[str, Array], Array]:
            correction = jnp.where(mirrors, 0, -gain)
            if not aux:
                return aux, correction
            ties = aux["ties"]
            if levels:
                laws = sites[0]["ties"].law, sites[1]["ties"].law
                ties, weight = anneal(
                    anneal_key, laws, lambda x: relabelled(x, source).reshape(x.shape), ties, levels
                )
                correction += weight
            ties = relabelled(ties, jnp.argsort(source, 1))
            fits = (ties.sum(-1) <= cap).all(-1)
            if cells.fixed is not None:
                held = (ties != 0) == cells.fixed.reshape(ties.shape)
                fits &= (held | cells.allowed.reshape(ties.shape)).all((1, 2))
            return {"ties": ties.reshape(aux["ties"].shape)}, jnp.where(fits, correction, -jnp.inf)

        return Proposal(raw | moved, back)

    return propose

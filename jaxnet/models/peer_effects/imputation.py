"""Proposals for missing ties, which bear on the outcomes as well as on the other ties."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from jaxnet.distributions import sparse_ergm
from jaxnet.distributions.intractable import Imputation
from jaxnet.models.peer_effects.preparation import PeerPreparation
from jaxnet.simulators.network.imputation import Pull
from jaxnet.types import Values

_HALVINGS = 6  # a proposal updates from all of a group's missing ties down to 2⁻⁶ of them


def guide(
    prepared: PeerPreparation, values: Values
) -> Callable[[Array, Imputation], tuple[Imputation, Array]]:
    """Propose missing ties by a chain that sees only the link terms and each person's shock.

    A tie lowers its sender's b, and with it the log normaliser by about δy for each unit. The
    exchange step corrects for the rest of that, for the determinant and for hidden outcomes.
    """
    s = prepared.structure

    def propose(key: Array, current: Imputation) -> tuple[Imputation, Array]:
        variance = jnp.asarray(s.sigma(values))[:, None] ** 2
        aim = prepared.rough - s.loc(values)
        if s.incentive:
            aim += variance * values["incentive"][None, None] * prepared.felt
        gain = values["peer"][None, None] * prepared.felt + s.context(values)
        parts = (jnp.moveaxis(x, -1, 0) for x in (aim, gain, prepared.seen / variance))
        pulls = tuple(map(Pull._make, zip(*parts, strict=True)))
        # A short run is accepted where a long one would not be.
        share_key, key = jax.random.split(key)
        halvings = jax.random.randint(share_key, (len(aim),), -2, _HALVINGS + 1)
        share = 0.5 ** jnp.maximum(halvings, 0)
        law, ties = s.links_law(values), s.net.adjacency
        return sparse_ergm.impute(
            law, key, ties, current, pulls=pulls, normalize=s.normalize, share=share
        )

    return propose

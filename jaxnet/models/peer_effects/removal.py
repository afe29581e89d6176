"""What a peer-effects model's total outcome loses when people leave."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnet.errors import InputError
from jaxnet.models.peer_effects.model import PeerEffects
from jaxnet.models.peer_effects.simulate import form_ties, settle
from jaxnet.models.simulation import Removals, Totals, over_draws
from jaxnet.results.posterior import Draws
from jaxnet.types import Values


def totals(model: PeerEffects, values: Draws, removals: Removals, outcome: int) -> Totals:
    """An outcome's totals at each of `values`, [draws, ...]. Those who stay keep their shocks."""
    s = model.structure
    if removals.long_run and s.design is None:
        raise InputError("With links=None the ties cannot re-form, so there is no long run.")
    stays = ~np.concatenate([np.zeros((1, *s.present.shape), bool), removals.gone])

    def scenarios(key: Array, values: Values) -> tuple[Array, Array]:
        base, known = model.base(values), s.completed(values)

        def total(ties: Array, stays: Array) -> Array:
            return (settle(s, values, ties, base)[..., outcome] * stays).sum(-1)

        def scenario(stays: Array) -> Array:
            among = stays[:, :, None] & stays[:, None]
            if removals.long_run:
                return total(form_ties(s, key, values, base, removals.sweeps, among), stays)
            return total(among * known, stays)

        return total(jnp.asarray(known), jnp.asarray(stays[0])), lax.map(scenario, stays)

    observed, found = over_draws(scenarios, values, removals.seed, s.ties.size)
    found = found.astype(float)
    return Totals(observed.astype(float), found[:, 0], found[:, :1] - found[:, 1:])

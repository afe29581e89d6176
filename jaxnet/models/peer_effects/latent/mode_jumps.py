"""Jumps between the modes of latent traits, in which a group's people trade their positions.

Clusters fit on a line in many orders, and small steps do not pass from one to another. If people
only trade positions, the structural terms and the distances have the same normaliser as before.
So a long, cheap chain of trades can run on the observed ties alone, and one auxiliary network,
annealed and relabelled in the same way, corrects for the covariates that this ignores.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxnet.distributions.annealing import anneal
from jaxnet.infer.runtime.chains import Proposal
from jaxnet.infer.sites import Site
from jaxnet.infer.target import Aux
from jaxnet.models.covariates import group_means, with_groups
from jaxnet.models.peer_effects.latent.coordinates import GivenResiduals
from jaxnet.models.peer_effects.latent.tempering import Guide, Shuffled, reheat, shuffle
from jaxnet.models.peer_effects.latent.traits import mirror
from jaxnet.models.peer_effects.preparation import PeerPreparation
from jaxnet.types import Values

_MIRROR_SHARE = 0.1  # of the jumps; the others rearrange people
_PEOPLE_A_LEVEL = 8  # of annealing, as the ratio's noise grows with the group


def jump(
    prepared: PeerPreparation, standardised: bool = True
) -> Callable[[Array, dict[str, Array], Values], Proposal]:
    """In each group, propose a rearrangement or else a mirror image.

    `standardised` is False for chains of formats 1 and 2, whose coordinates are in proportion to
    the centred traits. Later ones are those of `GivenResiduals`.
    """
    s = prepared.structure
    assert s.design is not None
    cells, sizes = s.design.cells, s.present.sum(1)
    counts = np.triu(s.ties + s.ties.mT) / (1 if s.net.directed else 2)
    flat = np.argsort(-counts.reshape(len(counts), -1), 1, kind="stable")
    pairs = 32 * ((counts > 0).sum((1, 2)).max() // 32 + 1)  # like data sets share a program
    ends = np.stack(np.divmod(flat[:, :pairs], counts.shape[-1]), 1)
    group, cap = np.arange(len(counts))[:, None], with_groups(s.net, np.asarray(s.design.cap))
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

    def rearranged(key: Array, values: Values) -> Shuffled:
        centre = s.latent_centre(values)
        traits = jnp.asarray(values["latent"] - centre).mT
        if s.latent_dims > 1 or not alike:
            return shuffle(key, guide(values), traits, sizes)
        # Like the guide, the field must be the same in every arrangement.
        centred = {**values, "latent": centre}
        field = (
            s.ties_law(centred, prepared.unexplained(centred) + s.own(centred))._plain()._field()
        )
        (link,) = values["link_latent"]
        return reheat(key, guide(values), traits[:, 0], sizes, link, counts, field)

    def propose(key: Array, raw: dict[str, Array], values: Values) -> Proposal:
        choice_key, mirror_key, shuffle_key, anneal_key = jax.random.split(key, 4)
        source, signs, gain = rearranged(shuffle_key, values)
        mirrors = jax.random.bernoulli(choice_key, _MIRROR_SHARE, (len(counts),))
        source = jnp.where(mirrors[:, None], jnp.arange(source.shape[1])[None], source)
        if standardised:
            raw = raw | {"latent": jnp.asarray(values["latent"] - s.latent_centre(values))}
        shuffled = raw | {"latent": raw["latent"][group, source] * signs[:, None]}
        moved = {
            site: jnp.where(jnp.expand_dims(mirrors, range(1, x.ndim)), x, shuffled[site])
            for site, x in mirror(mirror_key, raw).items()
        }
        if standardised:
            moved["latent"] = GivenResiduals(prepared, values).inv(moved["latent"])
        correction = jnp.where(mirrors, 0, -gain)
        return Proposal(raw | moved, Partial(back, anneal_key, source, correction))

    def relabelled(cells: Array, order: Array) -> Array:
        return cells.reshape(counts.shape)[group[..., None], order[:, :, None], order[:, None]]

    def back(
        key: Array, source: Array, correction: Array, aux: Aux, sites: tuple[dict[str, Site], ...]
    ) -> tuple[Aux, Array]:
        if not aux:
            return aux, correction
        ties = aux["ties"]
        if levels:
            laws = sites[0]["ties"].law, sites[1]["ties"].law
            ties, weight = anneal(
                key, laws, lambda x: relabelled(x, source).reshape(x.shape), ties, levels
            )
            correction += weight
        ties = relabelled(ties, jnp.argsort(source, 1))
        fits = (ties.sum(-1) <= cap).all(-1)
        if cells.fixed is not None:
            held = (ties != 0) == cells.fixed.reshape(ties.shape)
            fits &= (held | cells.allowed.reshape(ties.shape)).all((1, 2))
        return {"ties": ties.reshape(aux["ties"].shape)}, jnp.where(fits, correction, -jnp.inf)

    return propose

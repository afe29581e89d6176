"""Network effects of triads and longer paths. The names and formulas are RSiena's.

Args:
    c: 100 times the decay: 0, or from 3 to 2000.
"""

import jax.numpy as jnp
from jax import Array

from jaxnet.effects.base import Row, Trait, network_effect
from jaxnet.effects.ego import Ego, Side
from jaxnet.errors import InputError
from jaxnet.terms.registry import MAX_DECAY
from jaxnet.terms.structural import geometric, power

_ELEMENTARY: dict[str, Trait] = {"interaction": "dyadic", "elementary": True}
_LEAST_DECAY = 3  # in hundredths; a smaller c is taken for a decay that was not multiplied by 100


@network_effect(directed=True, local=True)
def transTrip(ego: Ego) -> Row:
    """Triplets i→h→j with i→j."""
    return Row(ego.two_paths + ego.in_stars, ego.two_paths)


@network_effect(**_ELEMENTARY, directed=True, local=True)
def transTrip1(ego: Ego) -> Array:
    """The paths i→h→j that the tie i→j closes."""
    return ego.two_paths


@network_effect(**_ELEMENTARY, directed=True, local=True)
def transTrip2(ego: Ego) -> Array:
    """The paths i→h←j that the tie i→j closes."""
    return ego.in_stars


@network_effect(interaction="dyadic", directed=True, local=True)
def transMedTrip(ego: Ego) -> Array:
    """Triplets h→i→j with h→j."""
    return ego.out_stars


@network_effect(directed=True, local=True)
def transRecTrip(ego: Ego) -> Row:
    """Triplets i→h→j with i↔j."""
    return Row(ego.into * ego.two_paths + ego.paths("both", "in"), ego.into * ego.two_paths)


@network_effect(directed=True, local=True)
def transRecTrip2(ego: Ego) -> Row:
    """Triplets i→h↔j with i→j."""
    paths = ego.paths("out", "both")
    return Row(2 * paths, paths)


@network_effect(**_ELEMENTARY, directed=False, shares=(1, 1 / 6), local=True)
def transTriads(ego: Ego) -> Array:
    """The triangles that ego is in."""
    return ego.two_paths


@network_effect(interaction="dyadic", directed=True, shares=(1 / 3, 1), local=True)
def cycle3(ego: Ego) -> Array:
    """Cycles i→j→h→i."""
    return ego.back_paths


@network_effect(local=True)
def transTies(ego: Ego) -> Row:
    """Ties that close at least one path i→h→j."""
    paths = ego.two_paths
    return Row((paths > 0) + ego.paths("out", "in", paths == 0, paths == 1), paths > 0)


@network_effect(interaction="dyadic", local=True)
def between(ego: Ego) -> Array:
    """Paths h→i→j without h→j."""
    return ego.in_degree - ego.into - ego.out_stars


@network_effect
def balance(ego: Ego) -> Row:
    """How far ego's alters name the same others as ego does, centred."""
    differences = ego.other_ties + ego.out_degrees - ego.into - 2 * ego.in_stars
    tie = (ego.world.size - 2) * ego.balance - differences
    return Row(tie + 2 * ego.two_paths - ego.other_ties, tie)


def _at_distance_two(ego: Ego, least: int) -> Row:
    paths, apart = ego.two_paths, (1 - ego.out) * ego.others
    gained = ego.spread("in", apart * (paths == least - 1), apart * (paths == least))
    return Row(gained - (paths >= least), actor=(apart * (paths >= least)).sum())


@network_effect(shares=(1, 1 / 2))
def nbrDist2(ego: Ego) -> Row:
    """Actors at distance two."""
    return _at_distance_two(ego, 1)


@network_effect(shares=(1, 1 / 2))
def nbrDist2twice(ego: Ego) -> Row:
    """Actors at distance two by at least two paths."""
    return _at_distance_two(ego, 2)


@network_effect(**_ELEMENTARY, directed=True, local=True)
def denseTriads(ego: Ego, c: int = 6) -> Array:
    """Triads with at least c of their six ties.

    Args:
        c: 5 or 6.
    """
    if c not in (5, 6):
        raise InputError(f"its parameter is 5 or 6, not {c}.")
    four = ego.paths("both", "both")
    if c == 6:
        return ego.into * four
    sides: tuple[Side, ...] = "out", "in"
    three = sum(ego.paths("both", side) + ego.paths(side, "both") for side in sides)
    return jnp.where(ego.into > 0, three - 3 * four, four)


def _decay(c: float) -> float:
    if not (c == 0 or _LEAST_DECAY <= c <= 100 * MAX_DECAY):
        raise InputError(f"its parameter is 100 times the decay, such as 69, and not {c}.")
    return c / 100


@network_effect(**_ELEMENTARY, directed=False, local=True)
def gwesp(ego: Ego, c: float = 69) -> Array:
    """Shared partners, with weights that fall geometrically by the decay c/100."""
    return geometric(_decay(c), ego.two_paths)


@network_effect(**_ELEMENTARY, directed=True, local=True)
def gwespFF(ego: Ego, c: float = 69) -> Array:
    """Shared partners with i→h→j, weighted as in `gwesp`."""
    return geometric(_decay(c), ego.two_paths)


@network_effect(**_ELEMENTARY, directed=True, local=True)
def gwespBB(ego: Ego, c: float = 69) -> Array:
    """Shared partners with i←h←j, weighted as in `gwesp`."""
    return geometric(_decay(c), ego.back_paths)


@network_effect(**_ELEMENTARY, directed=True, local=True)
def gwespFB(ego: Ego, c: float = 69) -> Array:
    """Shared partners with i→h←j, weighted as in `gwesp`."""
    return geometric(_decay(c), ego.in_stars)


@network_effect(**_ELEMENTARY, directed=True, local=True)
def gwespBF(ego: Ego, c: float = 69) -> Array:
    """Shared partners with i←h→j, weighted as in `gwesp`."""
    return geometric(_decay(c), ego.out_stars)


@network_effect(**_ELEMENTARY, directed=True, local=True)
def gwespRR(ego: Ego, c: float = 69) -> Array:
    """Shared partners with i↔h↔j, weighted as in `gwesp`."""
    return geometric(_decay(c), ego.paths("both", "both"))


def _dyadwise(ego: Ego, paths: Array, side: Side, decay: float) -> Row:
    # Everyone without a path counts one, so only the shortfalls of the others need a sum.
    short = (ego.others * (paths > 0) * (power(decay, x) - 1) for x in (paths, paths - (paths > 0)))
    reached = ego.out_degrees - ego.into if side == "in" else ego.popularity - 1
    total = (ego.others * geometric(decay, paths)).sum()
    return Row(reached + ego.spread(side, *short), actor=total)


@network_effect
def gwdspFF(ego: Ego, c: float = 69) -> Row:
    """Paths i→h→j to everyone, tied or not, weighted as in `gwesp`."""
    return _dyadwise(ego, ego.two_paths, "in", _decay(c))


@network_effect(directed=True)
def gwdspFB(ego: Ego, c: float = 69) -> Row:
    """Paths i→h←j to everyone, tied or not, weighted as in `gwesp`."""
    return _dyadwise(ego, ego.in_stars, "out", _decay(c))


@network_effect(shares=(1 / 2, 1 / 2))
def cycle4(ego: Ego) -> Row:
    """Pairs of ego's alters whom someone else names too."""
    stars = ego.in_stars * ego.others
    paths = ego.spread("out", stars, jnp.maximum(stars - 1, 0))
    return Row(paths, paths / 2)


@network_effect(directed=True, shares=(1 / 2, 1))
def sharedPop(ego: Ego) -> Row:
    """Pairs of ego's alters whom someone else names too: `cycle4` on directed ties."""
    return cycle4.definition.function(ego)


@network_effect(**_ELEMENTARY, directed=True)
def Jin(ego: Ego) -> Array:
    """Jaccard's similarity of those who name ego and those who name the alter."""
    return ego.out_stars / jnp.maximum(ego.in_degree + ego.in_degrees - ego.out_stars, 1)


@network_effect(**_ELEMENTARY)
def Jout(ego: Ego) -> Array:
    """Jaccard's similarity of those whom ego and the alter name."""
    return ego.in_stars / jnp.maximum(ego.out_degree + ego.out_degrees - ego.in_stars, 1)

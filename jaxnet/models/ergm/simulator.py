"""An ERGM's statistics under simulation, with the ties free and with only the missing ones free."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnet import limits
from jaxnet.distributions import ERGM
from jaxnet.distributions.intractable import Imputation
from jaxnet.errors import InputError
from jaxnet.infer.runtime.programs import new_keys, side_by_side
from jaxnet.models.fitting.checkpoint import Journal
from jaxnet.simulators.network.sparse import SparseState
from jaxnet.terms.design import Design

DRAWS = 16  #: of each chain in one call
_BATCHES = 2  # of chains, a thread each; fixed, so that the draws do not depend on the cores
_LANES = 8  # chains in a batch of the row sweep. The sparse one would only pay for their burn-in
_FEWEST = 96  # draws at a point, as a step needs their covariance
_SPARSE_BURN_IN = 30  # the fewest sweeps in which a sparse chain leaves the data behind
_State = tuple[Array | SparseState, Imputation | None]  # the free ties, and the missing ones

CROWDED = (
    "At these coefficients, simulated degrees run far beyond the observed ones, and a network of "
    "this size must stay sparse. The model may be degenerate, or may lack the term edges."
)


class Crowded(InputError):
    """A sparse chain stopped, so its statistics are no draws."""


class Deviations(NamedTuple):
    """Statistics less those of the observed ties, each [chains, draws, names]."""

    free: np.ndarray
    given: np.ndarray  # given the ties that are known, and so zeros if all are

    @property
    def slopes(self) -> np.ndarray:
        """Their mean is minus the log likelihood's gradient."""
        return self.free - self.given


@jax.jit
def _draws(
    design: Design, coefs: Array, key: Array, states: _State, sweeps: Array
) -> tuple[_State, list[Array]]:
    """Run chains at `coefs` [lanes, draws, names], for their last states and their `Deviations`."""

    def one(state: _State, drawn: tuple[Array, Array]) -> tuple[_State, list[Array]]:
        (ties, fill), law, observed = state, ERGM(design, drawn[1]), design.observed
        ties = law.step(drawn[0], ties, sweeps)
        stopped = jnp.where(ties.crowded.any(), jnp.nan, 0) if law.sparse else 0
        gaps = [law.excess(ties, observed) + stopped, jnp.zeros(len(design.names))]
        if design.incomplete:

            def impute(k: Array, fill: Imputation) -> Imputation:
                return law.impute(jax.random.fold_in(drawn[0], ~k), observed, fill)

            fill = lax.fori_loop(0, (sweeps + 1) // 2, impute, fill)
            gaps[1] = law.excess(law.filled(observed, fill), observed)
        return (ties, fill), [x.reshape(-1, len(design.names)).sum(0) for x in gaps]

    keys = jax.random.split(key, coefs.shape[:2])
    return jax.vmap(lambda state, *drawn: lax.scan(one, state, drawn))(states, keys, coefs)


class Simulator:
    """Draws an ERGM's `Deviations`. The chains start from the data in every run."""

    def __init__(
        self, design: Design, seed: int, sweeps: int | None = None, journal: Journal | None = None
    ) -> None:
        self.design, self.rng = design, np.random.default_rng(seed)
        law = ERGM(design, np.zeros(len(design.names)))
        self.sweeps, lanes = sweeps or (2 if law.sparse else 1), 1 if law.sparse else _LANES
        self.chains, self._sparse = _BATCHES * lanes, law.sparse
        first = law.first(design.observed), law.first_fill()
        limits.require_chains(sum(x.nbytes for x in jax.tree.leaves(first)) // 4, self.chains)
        self._start = jax.tree.map(lambda x: jnp.broadcast_to(x, (lanes, *x.shape)), first)
        self._placed, self._journal = jax.device_put(design), journal or Journal()

    def along(self, coefs: np.ndarray, burn: int) -> Deviations:
        """Draw at `coefs` [chains, draws, names], after `burn` calls at the first of them."""
        burn = max(burn, math.ceil(self._sparse * _SPARSE_BURN_IN / (DRAWS * self.sweeps)))
        coefs = np.concatenate([np.repeat(coefs[:, :1], burn * DRAWS, 1), coefs], 1)
        parts = coefs.reshape(_BATCHES, self.chains // _BATCHES, -1, DRAWS, coefs.shape[-1])
        # Placed here, in this thread's precision, which the batches' threads may not share.
        calls = jax.device_put([list(batch) for batch in parts.swapaxes(1, 2)])
        keys = [list(new_keys(self.rng, len(batch))) for batch in calls]
        sweeps, least = jnp.asarray(self.sweeps), math.ceil(_FEWEST / (self.chains * DRAWS))

        def simulate() -> tuple[np.ndarray, ...]:
            run = _draws.lower(self._placed, calls[0][0], keys[0][0], self._start, sweeps).compile()

            def batch(number: int) -> np.ndarray:
                states, found = self._start, []
                for coefs, key in zip(calls[number], keys[number], strict=True):
                    states, gaps = run(self._placed, coefs, key, states, sweeps)
                    found.append(np.array(gaps, float))
                    if least < len(found) < len(keys[number]) and self._journal.cuts():
                        break
                whole = len(found) == len(keys[number])
                return np.concatenate(found[burn if whole else min(burn, len(found) - least) :], 2)

            batches = side_by_side(batch, range(_BATCHES))
            made = min(x.shape[2] for x in batches)
            return tuple(np.concatenate([x[:, :, :made] for x in batches], 1))

        found = Deviations(*self._journal.recall(coefs[0, -1], simulate))
        if np.isnan(found.free).any():
            raise Crowded(CROWDED)
        return found

    def at(self, coef: np.ndarray, draws: float) -> Deviations:
        """Make at least `draws` in all at `coef`, after a burn-in of at least a tenth as many."""
        calls = math.ceil(max(draws, _FEWEST) / (self.chains * DRAWS))
        return self.along(np.tile(coef, (self.chains, calls * DRAWS, 1)), math.ceil(calls / 10))

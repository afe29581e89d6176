"""Missing ties as unknowns: each step of a sampler follows a draw of them given the parameters."""

from typing import Any, NamedTuple, Protocol, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxnet.distributions.intractable import Imputation
from jaxnet.infer.adaptation.defaults import CHAINS
from jaxnet.infer.arrowhead import Layout
from jaxnet.infer.runtime.chains import Info, Jump, Sampler
from jaxnet.infer.target import Imputations, Target, by_group
from jaxnet.types import Key, Position, PyTree


class Restarting(Protocol):
    """The tuning of a sampler that can accept a move by the exchange rule."""

    @property
    def layout(self) -> Layout: ...
    @property
    def restart_sweeps(self) -> Array:
        """The length of an auxiliary run that starts at the data."""


Tuning = TypeVar("Tuning", bound=Restarting)


def impute(target: Target, key: Key, position: Position, sweeps: Array) -> Imputations:
    """Move the missing values of every site. `sweeps` is the length of an auxiliary run."""
    for number, name in enumerate(target.imputations):
        move_key, aux_key, accept_key = jax.random.split(jax.random.fold_in(key, number), 3)
        target = target.remembering()
        site, old = target.sites(position)[name], target.imputations[name]
        if site.guide is None:
            new = site.law.impute(move_key, site.value, old)
        else:
            # Other sites depend on these ties, and the normaliser on them: an exchange step.
            new, gain = site.guide(move_key, old)
            proposed = target.imputed({name: new}).remembering()
            aux = proposed.advance(aux_key, position, proposed.observed(position), sweeps)
            pairs = zip(proposed.terms(position, aux), target.terms(position, aux), strict=True)
            log_ratio = by_group([a - b for a, b in pairs], len(gain)) - gain
            accept = jnp.log(jax.random.uniform(accept_key, gain.shape)) < log_ratio
            new = Imputation(jnp.where(accept[:, None], new.values, old.values), old.gap)
        target = target.imputed({name: new})
    return target.imputations


class ImputingState(NamedTuple):
    inner: PyTree  # the state of the sampler itself
    imputations: Imputations
    steps: Array

    @property
    def position(self) -> Position:
        return self.inner.position


def imputing(target: Target, inner: Sampler[Tuning, Any, Info]) -> Sampler[Tuning, Any, Info]:
    """The sampler that also draws the target's missing ties, if it has any."""

    def init(target: Target, tuning: Tuning, key: Key, position: Position) -> ImputingState:
        first = jax.tree.map(jnp.asarray, target.imputations)
        return ImputingState(inner.init(target, tuning, key, position), first, jnp.zeros((), int))

    def drawn(
        target: Target, restart: Array, key: Key, state: ImputingState
    ) -> tuple[Key, Imputations, Array]:
        impute_key, key = jax.random.split(key)

        def draw(_: object, old: Imputations) -> Imputations:
            sweeps = jnp.maximum(restart, CHAINS.least_guided_sweeps)
            return impute(target.imputed(old), impute_key, state.position, sweeps)

        if not target.guided:
            return key, draw(None, state.imputations), state.steps + 1
        due = (state.steps % CHAINS.guided_every == 0).astype(int)
        return key, lax.fori_loop(0, due, draw, state.imputations), state.steps + 1

    def step(
        target: Target, tuning: Tuning, key: Key, state: ImputingState
    ) -> tuple[ImputingState, Info]:
        key, imputations, steps = target.run(drawn, tuning.restart_sweeps, key, state)
        moved, info = inner.step(target.imputed(imputations), tuning, key, state.inner)
        return ImputingState(moved, imputations, steps), info

    def jump(
        target: Target, tuning: Tuning, move: Jump, key: Key, state: ImputingState
    ) -> ImputingState:
        imputed = target.imputed(state.imputations)
        return state._replace(inner=inner.jump(imputed, tuning, move, key, state.inner))

    both = Sampler(init, step, jump, lambda state: state.imputations, inner.in_parts)
    return both if target.imputations else inner

"""Missing ties as unknowns: each step of a sampler follows a draw of them given the parameters."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxnet.distributions.intractable import Imputation
from jaxnet.infer.target import Imputations, Target, by_group

_GUIDED_EVERY = 5  # steps, as such a draw needs an auxiliary run of its own


def impute(target: Target, key: Array, position: Array, sweeps: Array) -> Imputations:
    """Move the missing values of every site. `sweeps` is the length of an auxiliary run."""
    for number, name in enumerate(target.fills):
        move_key, aux_key, accept_key = jax.random.split(jax.random.fold_in(key, number), 3)
        site, old = target.sites(position)[name], target.fills[name]
        if site.guide is None:
            new = site.law.impute(move_key, site.value, old)
        else:
            # Other sites depend on these ties, and the normaliser on them: an exchange step.
            new, gain = site.guide(move_key, old)
            proposed = target.given_fills({name: new})
            aux = proposed.advance(aux_key, position, proposed.observed(position), sweeps)
            pairs = zip(proposed.terms(position, aux), target.terms(position, aux), strict=True)
            log_ratio = by_group([a - b for a, b in pairs], len(gain)) - gain
            accept = jnp.log(jax.random.uniform(accept_key, gain.shape)) < log_ratio
            new = Imputation(jnp.where(accept[:, None], new.values, old.values), old.gap)
        target = target.given_fills({name: new})
    return target.fills


class State(NamedTuple):
    inner: Any
    fills: Imputations
    steps: Array

    @property
    def position(self) -> Array:
        return self.inner.position


class Imputing:
    """A sampler's `Tuner`, whose state also holds the missing values."""

    def __init__(self, tuner: Any) -> None:
        self._tuner = tuner

    def __getattr__(self, name: str) -> Any:
        return getattr(self._tuner, name)

    def init(self, target: Target, tuning: Any, key: Array, position: Array) -> State:
        fills = jax.tree.map(jnp.asarray, target.fills)
        return State(self._tuner.init(target, tuning, key, position), fills, jnp.zeros((), int))

    def step(self, target: Target, tuning: Any, key: Array, state: State) -> tuple[State, Any]:
        fill_key, key = jax.random.split(key)

        def draw(_: Any, fills: Imputations) -> Imputations:
            sweeps = jnp.maximum(tuning.restart_sweeps, 4)
            return impute(target.given_fills(fills), fill_key, state.position, sweeps)

        if target.guided:
            due = (state.steps % _GUIDED_EVERY == 0).astype(int)
            fills = lax.fori_loop(0, due, draw, state.fills)
        else:
            fills = draw(None, state.fills)
        inner, info = self._tuner.step(target.given_fills(fills), tuning, key, state.inner)
        return State(inner, fills, state.steps + 1), info


def completing(target: Target, tuner: Any) -> Any:
    """The tuner for this model's data."""
    return Imputing(tuner) if target.fills else tuner

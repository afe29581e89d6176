"""Several chains: vectorised within a thread, with one thread a core."""

from __future__ import annotations

import functools
import threading
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnet.infer.adaptation.autocorrelation import Autocorrelation
from jaxnet.infer.adaptation.curvature import KEYS, Metric, like_keys, new_keys
from jaxnet.infer.mcmc import missing
from jaxnet.infer.mcmc.exchange import decide
from jaxnet.infer.runtime import devices
from jaxnet.infer.runtime.programs import Program, side_by_side, workers
from jaxnet.infer.target import Aux, Site, Target

#: Steps per call of the compiled program.
STRIDE = 10
_OFTEN, _SELDOM, _RENEWAL = 5, 25, 0.1


class Proposal(NamedTuple):
    """A move between modes, which changes only groups' own values, each group separately."""

    raw: dict[str, Array]  # the unconstrained values
    #: Turns auxiliary values drawn at the proposal into their counterparts at the current position.
    #: It also gets the sites at the proposal and at the current position, and gives what each group
    #: must add to its log exchange ratio.
    back: Callable[[Aux, tuple[dict[str, Site], dict[str, Site]]], tuple[Aux, Array]]


#: Of a key, the unconstrained values and the sites' values on their own scale.
Jump = Callable[[Array, dict[str, Array], dict[str, Array]], Proposal]


class Tuner(Protocol):
    """A sampler's pure functions, and how warm-up sets their `tuning`."""

    name: str
    windows: tuple[int, int, int]

    def init(self, target: Target, tuning: Any, key: Array, position: Array) -> Any: ...
    def step(self, target: Target, tuning: Any, key: Array, state: Any) -> tuple[Any, Any]: ...
    def sweeps(self, metric: Metric, memory: Autocorrelation) -> int: ...
    def too_short(self, memory: Autocorrelation, sweeps: int) -> bool: ...
    def rebuild(
        self, metric: Metric, memory: Autocorrelation | None, sweeps: int, draws: np.ndarray | None
    ) -> Any: ...
    def adapt(self, tuning: Any, info: Any) -> Any: ...
    def review(self, info: Any) -> bool: ...


def _jumped(target: Target, tuning: Any, jump: Jump, key: Array, state: Any) -> Any:
    """A move between modes, accepted group by group by the exchange rule."""
    if isinstance(state, missing.State):
        inner = _jumped(target.given_fills(state.fills), tuning, jump, key, state.inner)
        return state._replace(inner=inner)
    jump_key, aux_key, accept_key = jax.random.split(key, 3)
    raw = target.unflatten(state.position)
    raw, back = jump(jump_key, raw, target.values(raw))
    proposal = target.flatten(raw)
    if len(tuning.layout.own) > 1:
        shared = tuning.layout.shared
        proposal = proposal.at[shared].set(state.position[shared])
    aux = target.advance(aux_key, proposal, target.observed(proposal), tuning.restart_sweeps)
    before, correction = back(aux, (target.sites(proposal), target.sites(state.position)))
    points = (state.position, before), (proposal, aux)
    position, accept, _ = decide(target, tuning.layout, accept_key, points, True, correction)
    if not hasattr(state, "aux"):
        return state._replace(position=position)

    def follow(new: Array, old: Array) -> Array:
        return jnp.where(accept.reshape(-1, *[1] * (new.ndim - 1)), new, old)

    return state._replace(position=position, aux=jax.tree.map(follow, aux, state.aux))


def jump_interval(own: np.ndarray) -> int:
    """From groups' own values [chains, steps, ...] in a run with one jump a stride.

    A jump costs several steps, so it should come often only where it adds to the distance that
    the steps between two jumps cover anyway.
    """
    own = own / np.maximum(own.std((0, 1)), 1e-30)  # some are in the data's units
    lag = STRIDE - 1
    squares = ((own[:, lag:] - own[:, :-lag]) ** 2).mean((0, *range(2, own.ndim)))
    between = np.arange(len(squares)) % STRIDE == 0
    if between.all():
        return STRIDE
    renewal = squares[~between].mean() - squares[between].mean()
    return _OFTEN if renewal > _RENEWAL else _SELDOM


class SamplerState(NamedTuple):
    """Where a fit's chains stand: all that is needed to go on, on the host."""

    tuning: Any
    chains: Any  # from `Chains.taken`
    settings: dict[str, Any]
    doubts: list[str]  # of warm-up
    goal: int  # the step at which convergence is checked next
    steps: int = 0
    thinning: int = 1
    diverged: float = 0.0  # steps, as a mean over chains
    heat: float = 0.0  # the sum of the steps' temperatures
    coordinates: int = 1  # their version, which format 1 does not hold


class Chains:
    """Holds the chains' states between runs."""

    def __init__(
        self, target: Target, tuner: Tuner, rng: np.random.Generator, jump: Jump | None = None
    ) -> None:
        def stride(tuning: Any, jumps: Array, key: Array, state: Any) -> tuple[Array, Any, Any]:
            keys = jax.random.split(key, STRIDE + 2)

            def one(state: Any, number: Array) -> tuple[Any, Any]:
                if jump is not None:
                    key = jax.random.fold_in(keys[1], number)
                    move = functools.partial(_jumped, target, tuning, jump, key)
                    state = lax.cond(jumps[number], move, lambda state: state, state)
                state, info = tuner.step(target, tuning, keys[2 + number], state)
                filled = target.given_fills(getattr(state, "fills", {}))
                return state, (filled.record(state.position), info)

            return keys[0], *lax.scan(one, state, jnp.arange(STRIDE))

        def init(tuning: Any, key: Array, position: Array) -> Any:
            return tuner.init(target, tuning, key, position)

        self.rng, self.batches = rng, list[tuple[Array, Any]]()
        self.jumps, self.interval = jump is not None, STRIDE  # steps from one jump to the next
        self._stride = Program(stride, (None, None, 0, 0))
        self._init = Program(init, (None, 0, 0))

    def prepare(self, tuning: Any, positions: np.ndarray) -> None:
        """Begin to compile for a `start` with arguments like these."""
        batch = np.split(positions, workers(len(positions)))[0]
        keys = like_keys(len(batch))
        state = self._init.prepare(tuning, keys, batch)
        self._stride.prepare(tuning, np.zeros(STRIDE, bool), keys, state)

    def start(self, tuning: Any, positions: np.ndarray) -> None:
        """Put one chain at each position."""
        self.batches = [
            (
                new_keys(self.rng, len(batch)),
                self._init(tuning, new_keys(self.rng, len(batch)), batch),
            )
            for batch in np.split(positions, workers(len(positions)))
        ]

    def taken(self) -> Any:
        """The keys and states on the host, with chains on the first axis."""
        return stack([(jax.random.key_data(key), state) for key, state in self.batches], 0)

    def restore(self, taken: Any) -> None:
        """The inverse of `taken`."""
        rows = np.split(np.arange(len(taken[0])), workers(len(taken[0])))
        parts = jax.device_put([jax.tree.map(lambda x, at=at: x[at], taken) for at in rows])
        self.batches = [(jax.random.wrap_key_data(key, impl=KEYS), state) for key, state in parts]

    def run(self, tuning: Any, steps: int) -> tuple[np.ndarray, Any]:
        """Advance by `steps` or a few more: `Target.record`s [chains, steps, :], and infos."""
        tuning = jax.device_put(tuning)
        due = np.arange(-(-steps // STRIDE) * STRIDE).reshape(-1, STRIDE) % self.interval == 0
        executable = self._stride.compiled(tuning, due[0], *self.batches[0])
        stop = threading.Event()

        def advance(batch: tuple[Array, Any]) -> tuple[tuple[Array, Any], Any]:
            (key, state), records = batch, []
            for jumps in due:
                key, state, record = executable(tuning, jumps, key, state)
                records.append(jax.device_get(devices.gathered(record)))
                if stop.is_set():
                    break
            return devices.gathered((key, state)), stack(records, 1)

        results = side_by_side(advance, self.batches, stop)
        self.batches = [batch for batch, _ in results]
        return stack([records for _, records in results], 0)


def stack(trees: list[Any], axis: int) -> Any:
    """Concatenate like trees leaf by leaf."""
    return jax.tree.map(lambda *leaves: np.concatenate(leaves, axis), *trees)

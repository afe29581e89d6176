"""Several chains: vectorised within a thread, with one thread a core."""

import functools
import math
import threading
from collections.abc import Callable
from typing import Any, Generic, NamedTuple, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnet.infer.runtime import devices
from jaxnet.infer.runtime.parts import InParts
from jaxnet.infer.runtime.programs import KEYS, Program, like_keys, new_keys, side_by_side, workers
from jaxnet.infer.sites import Site
from jaxnet.infer.target import Aux, Imputations, Target
from jaxnet.types import ByGroup, Key, Position, PyTree

#: Steps per call of a compiled program. They share its overhead, but an interruption must wait.
STRIDE = 10
_FEWEST_STEPS = 4  # of a stride that is broken off, as a summary needs so many

Tuning = TypeVar("Tuning")  # what warm-up sets, and all chains share
State = TypeVar("State")  # one chain's; it has a `position`
Info = TypeVar("Info")  # what a step reports; it has `diverging`
Batch: TypeAlias = tuple[Key, PyTree]  # the keys and states of one thread's chains
Settings: TypeAlias = dict[str, Any]  # what a fit chose, as names and numbers for its user


#: Turns auxiliary values drawn at a proposal into their counterparts at the current position. It
#: also gets the sites at the proposal and at the current position, and gives what each group must
#: add to its log exchange ratio.
Back: TypeAlias = Callable[[Aux, tuple[dict[str, Site], dict[str, Site]]], tuple[Aux, ByGroup]]


class Proposal(NamedTuple):
    """A move between modes, which changes only local values, each group separately."""

    raw: dict[str, Array]  # the unconstrained values
    back: Back  # a `jax.tree_util.Partial`, as it passes from one program to another


#: Proposes from a key, the unconstrained values and the sites' values on their own scale.
Jump: TypeAlias = Callable[[Key, dict[str, Array], dict[str, Array]], Proposal]


class Sampler(NamedTuple, Generic[Tuning, State, Info]):
    """A sampler as pure functions of one chain."""

    init: Callable[[Target, Tuning, Key, Position], State]
    step: Callable[[Target, Tuning, Key, State], tuple[State, Info]]
    jump: Callable[[Target, Tuning, Jump, Key, State], State] = lambda *given: given[-1]
    imputations: Callable[[State], Imputations] = lambda state: {}  # the missing ties of a state
    #: Whether to run it part by part. `step` and `jump` then do all their work in `Target.run`.
    in_parts: bool = False


class SamplerState(NamedTuple):
    """Where a fit's chains stand: all that is needed to go on, on the host."""

    tuning: PyTree  # of whichever sampler the settings name; None if warm-up ran out of time
    chains: PyTree  # from `Chains.taken`
    settings: Settings
    doubts: list[str]  # of warm-up
    goal: int  # the step at which convergence is checked next
    steps: int = 0
    thinning: int = 1
    diverged: float = 0.0  # steps, as a mean over chains
    heat: float = 0.0  # the sum of the steps' temperatures
    coordinates: int = 1  # their version, which format 1 does not hold


class _Fused:
    """A stride as one program."""

    def __init__(self, target: Target, sampler: Sampler[Any, Any, Any], jump: Jump | None) -> None:
        def stride(tuning: PyTree, jumps: Array, key: Key, state: PyTree) -> tuple[PyTree, ...]:
            keys = jax.random.split(key, STRIDE + 2)

            def one(state: PyTree, number: Array) -> tuple[PyTree, tuple[Array, PyTree]]:
                if jump is not None:
                    key = jax.random.fold_in(keys[1], number)
                    move = functools.partial(sampler.jump, target, tuning, jump, key)
                    state = lax.cond(jumps[number], move, lambda state: state, state)
                state, info = sampler.step(target, tuning, keys[2 + number], state)
                imputed = target.imputed(sampler.imputations(state))
                return state, (imputed.record(state.position), info)

            return keys[0], *lax.scan(one, state, jnp.arange(STRIDE))

        self.program = Program(stride, (None, None, 0, 0))

    def prepare(self, tuning: PyTree, key: Key, state: PyTree) -> None:
        self.program.prepare(tuning, np.zeros(STRIDE, bool), key, state)

    def __call__(self, ended: Callable[[], bool], *arguments: PyTree) -> tuple[Key, PyTree, PyTree]:
        key, state, record = self.program.compiled(*arguments)(*arguments)
        return key, state, jax.device_get(devices.gathered(record))


class _Parted:
    """The same stride as a loop on the host, over the programs of a step's parts."""

    def __init__(self, parts: InParts, sampler: Sampler[Any, Any, Any], jump: Jump | None) -> None:
        self._parts, self._sampler, self._jump = parts, sampler, jump

    def prepare(self, tuning: PyTree, key: Key, state: PyTree) -> None:
        parts = self._parts.preparing()
        self._sampler.step(parts, tuning, key, state)
        parts.run(_keys, (), key)
        if self._jump:
            self._sampler.jump(parts, tuning, self._jump, key, state)

    def __call__(
        self, ended: Callable[[], bool], tuning: PyTree, jumps: np.ndarray, key: Key, state: PyTree
    ) -> tuple[Key, PyTree, PyTree]:
        (key, *keys), found = self._parts.run(_keys, (), key), []
        for due, jump_key, step_key in zip(jumps, keys[:STRIDE], keys[STRIDE:], strict=True):
            if due and self._jump:
                state = self._sampler.jump(self._parts, tuning, self._jump, jump_key, state)
            state, info = self._sampler.step(self._parts, tuning, step_key, state)
            missing = [x.values for x in self._sampler.imputations(state).values()]
            found.append(([state.position, *missing], info))
            jax.block_until_ready(state.position)  # or the clock would run ahead of the work
            if len(found) >= _FEWEST_STEPS and ended():
                break
        columns, info = jax.tree.map(lambda *x: np.stack(x, 1), *found)
        records = np.concatenate([x.reshape(*x.shape[:2], -1) for x in columns], -1)
        return key, state, (records, info)


def _keys(target: Target, nothing: tuple[()], key: Key) -> list[Key]:
    """The key of the next stride, those of this one's jumps, and those of its steps."""
    keys = jax.random.split(key, STRIDE + 2)
    of_jumps = jax.vmap(functools.partial(jax.random.fold_in, keys[1]))(jnp.arange(STRIDE))
    keys, of_jumps = lax.optimization_barrier((keys, of_jumps))  # or each slice repeats the hash
    return [keys[0], *of_jumps, *keys[2:]]


class Chains(Generic[Tuning, Info]):
    """Runs a sampler's chains, and holds their keys and states between runs."""

    def __init__(
        self,
        target: Target,
        sampler: Sampler[Tuning, Any, Info],
        rng: np.random.Generator,
        jump: Jump | None = None,
    ) -> None:
        self.rng, self.batches, self.parts = rng, list[Batch](), InParts(target)
        self.jumps, self.interval = jump is not None, STRIDE  # steps from one jump to the next
        self._stride: _Fused | _Parted = _Fused(target, sampler, jump)
        if sampler.in_parts and devices.current() is None:  # a call costs much more on several
            self._stride = _Parted(self.parts, sampler, jump)
        self._init = Program(functools.partial(sampler.init, target), (None, 0, 0))

    def prepare(self, tuning: Tuning, positions: np.ndarray) -> None:
        """Begin to compile for a `start` with arguments like these."""
        if devices.current() is None:  # placing the arguments needs their values
            batch = np.split(positions, workers(len(positions)))[0]
            keys = like_keys(len(batch))
            self._stride.prepare(tuning, keys, self._init.prepare(tuning, keys, batch))

    def start(self, tuning: Tuning, positions: np.ndarray) -> None:
        """Put one chain at each position."""
        keys = functools.partial(new_keys, self.rng)
        batches = np.split(positions, workers(len(positions)))
        self.batches = [(keys(len(x)), self._init(tuning, keys(len(x)), x)) for x in batches]

    def taken(self) -> Batch:
        """The keys and states on the host, with chains on the first axis."""
        return stack([(jax.random.key_data(key), state) for key, state in self.batches], 0)

    def restore(self, taken: Batch) -> None:
        """The inverse of `taken`."""
        rows = np.split(np.arange(len(taken[0])), workers(len(taken[0])))
        parts = jax.device_put([jax.tree.map(lambda x, at=at: x[at], taken) for at in rows])
        self.batches = [(jax.random.wrap_key_data(key, impl=KEYS), state) for key, state in parts]

    def run(
        self, tuning: Tuning, steps: int, deadline: float = math.inf
    ) -> tuple[np.ndarray, Info]:
        """Advance by `steps` or a few more: `Target.record`s [chains, steps, :], and infos.

        After `deadline` the chains soon stop, and the result has the steps that all of them made.
        """
        tuning = jax.device_put(tuning)
        due = np.arange(-(-steps // STRIDE) * STRIDE).reshape(-1, STRIDE) % self.interval == 0
        if devices.current() is None:  # in this thread, as only one may trace
            self._stride.prepare(tuning, *self.batches[0])
        stop = threading.Event()

        def ended() -> bool:
            return stop.is_set() or devices.past(deadline)

        def advance(batch: Batch) -> tuple[Batch, tuple[np.ndarray, Info]]:
            (key, state), records = batch, []
            for jumps in due:
                key, state, record = self._stride(ended, tuning, jumps, key, state)
                records.append(record)
                if ended():
                    break
            return devices.gathered((key, state)), stack(records, 1)

        results = side_by_side(advance, self.batches, stop)
        self.batches = [batch for batch, _ in results]
        made = min(records[0].shape[1] for _, records in results)
        return stack([jax.tree.map(lambda x: x[:, :made], records) for _, records in results], 0)


def stack(trees: list[devices.Tree], axis: int) -> devices.Tree:
    """Concatenate like trees leaf by leaf."""
    return jax.tree.map(lambda *leaves: np.concatenate(leaves, axis), *trees)

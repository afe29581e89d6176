"""The samplers as NumPyro kernels."""

from __future__ import annotations

import hashlib
import types
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.infer.mcmc import MCMCKernel
from numpyro.util import is_prng_key
from threadpoolctl import threadpool_limits

from jaxnet.distributions.shapes import is_concrete
from jaxnet.errors import ConvergenceWarning, InputError, warn, whole_number
from jaxnet.infer.adaptation.degeneracy import is_degenerate
from jaxnet.infer.adaptation.warmup import WarmupResult, warm_up
from jaxnet.infer.mcmc import exchange, langevin, missing, paths
from jaxnet.infer.runtime.chains import Tuner
from jaxnet.infer.runtime.programs import workers
from jaxnet.infer.target import Target, fill_name


class KernelState(NamedTuple):
    """What NumPyro carries from step to step. Fields can be asked for as `extra_fields`."""

    z: dict[str, Array]
    diverging: Array
    accept_prob: Array  # NaN for Langevin, which has no accept step
    temperature: Array  # NaN for Exchange, which has no momentum
    inner: Any
    tuning: Any
    rng_key: Array


class Algorithm(NamedTuple):
    """A tuned sampler as pure functions, in the style of BlackJAX."""

    init: Callable[[Array], Any]  #: key → state
    step: Callable[[Array, Any], tuple[Any, Any]]  #: key, state → state, info
    values: Callable[[Any], dict[str, Array]]  #: state → the model's sites


class _Kernel(MCMCKernel):
    _tuner_class: ClassVar[Any]
    sample_field = "z"

    def __init__(
        self,
        model: Callable[..., Any],
        *,
        sweeps: int | None = None,
        start: Mapping[str, Any] | None = None,
    ) -> None:
        self.model, self._start = model, start
        self._sweeps = None if sweeps is None else whole_number("sweeps", sweeps)
        self._tuned: dict[str, tuple[Target, Tuner, WarmupResult]] = {}
        self._sample_fn: Any = None  # NumPyro calls `init` again while this is None

    def __getstate__(self) -> dict[str, Any]:
        """As NumPyro's own kernels, a copy leaves its compiled programs behind."""
        return vars(self) | {"_tuned": {}, "_sample_fn": None}

    @property
    def settings(self) -> dict[str, Any]:
        """What the latest warm-up chose, such as the auxiliary run's `sweeps`."""
        return dict(self._latest[2].settings) if self._tuned else {}

    @property
    def _latest(self) -> tuple[Target, Tuner, WarmupResult]:
        return next(iter(self._tuned.values()))

    def _tune(self, args: tuple[Any, ...], kwargs: Mapping[str, Any] | None) -> None:
        """Warm up, unless this kernel just did so for the same model and data."""
        if not is_concrete(args, kwargs):
            raise InputError("Warm-up looks at the data, so call MCMC.run outside jit and vmap.")
        # `pmap` traces `init`, but warm-up runs on the host.
        with jax.core.eval_context():
            target = Target(self.model, args, kwargs, self._start)
            fingerprint = _fingerprint(target)
            if fingerprint not in self._tuned:
                # A fixed seed lets chains that run in turn share one warm-up, reproducibly.
                tuner, warm = self._warm_up(target, np.random.default_rng(0))
                self._tuned = {fingerprint: (target, tuner, warm._replace(chains=None))}  # type: ignore[arg-type]
                # Warm-up has already warned of a degenerate model.
                for doubt in [] if is_degenerate(warm.doubts) else warm.doubts:
                    warn(doubt, ConvergenceWarning)

    def _check_data(self, args: tuple[Any, ...], kwargs: Mapping[str, Any] | None) -> None:
        """`MCMC.run` skips `init` if it has a state, even one from other data."""
        tuned, given = self._latest[0], (args, dict(kwargs or {}))
        old, new = (list(map(id, jax.tree.leaves(x))) for x in ((tuned.args, tuned.kwargs), given))
        if old == new or not is_concrete(given):
            return
        with jax.core.eval_context():
            if _fingerprint(Target(self.model, *given, self._start)) not in self._tuned:
                warn(
                    "These data are not those of the warm-up, so the posterior may be wrong. Warm "
                    "up again, or set the MCMC's post_warmup_state to None.",
                    ConvergenceWarning,
                )

    def _warm_up(self, target: Target, rng: np.random.Generator) -> tuple[Any, WarmupResult]:
        if target.augmented:
            raise InputError("A model that observes an SAOM needs the sampler jaxnet.infer.Paths.")
        tuner = missing.completing(target, type(self)._tuner_class(target))
        return tuner, warm_up(target, tuner, 4, rng, sweeps=self._sweeps)

    def algorithm(self, *args: Any, **kwargs: Any) -> Algorithm:
        """Warm up on the model's arguments, and return pure `init`, `step` and `values`."""
        self._tune(args, kwargs)
        target, tuner, warm = self._latest
        tuning = jax.device_put(warm.tuning)

        def init(key: Array) -> Any:
            choice_key, init_key = jax.random.split(key)
            pool = jnp.asarray(warm.draws.reshape(-1, target.size))
            return tuner.init(target, tuning, init_key, jax.random.choice(choice_key, pool))

        return Algorithm(
            init,
            lambda key, state: tuner.step(target, tuning, key, state),
            lambda state: _values(target, _z(target, state)),
        )

    def init(
        self,
        rng_key: Array,
        num_warmup: int,
        init_params: Mapping[str, Array] | None,
        model_args: tuple[Any, ...],
        model_kwargs: Mapping[str, Any] | None,
    ) -> KernelState:
        first = self.algorithm(*model_args, **(model_kwargs or {})).init
        target, tuner, warm = self._latest

        def one(key: Array, given: Mapping[str, Array] | None) -> KernelState:
            key, init_key = jax.random.split(key)
            inner = first(init_key)
            if given is not None:
                position = target.flatten(target.unflatten(inner.position) | dict(given))
                inner = tuner.init(target, warm.tuning, init_key, position)
            unknown = jnp.full((), jnp.nan, float)
            z = _z(target, inner)
            return KernelState(z, jnp.zeros((), bool), unknown, unknown, inner, None, key)

        self._sample_fn = self.sample
        state = jax.jit(one if is_prng_key(rng_key) else jax.vmap(one))(rng_key, init_params)
        return state._replace(tuning=jax.device_put(warm.tuning))

    def sample(
        self,
        state: KernelState,
        model_args: tuple[Any, ...],
        model_kwargs: Mapping[str, Any] | None,
    ) -> KernelState:
        self._check_data(model_args, model_kwargs)
        target, tuner, _ = self._latest
        target, tuning = target.rebound(model_args, model_kwargs), state.tuning

        def one(state: KernelState) -> KernelState:
            key, step_key = jax.random.split(state.rng_key)
            inner, info = tuner.step(target, tuning, step_key, state.inner)
            return state._replace(
                z=_z(target, inner),
                inner=inner,
                rng_key=key,
                **{name: value for name, value in info._asdict().items() if name in state._fields},
            )

        state = state._replace(tuning=None)
        if is_prng_key(state.rng_key):
            return one(state)._replace(tuning=tuning)
        # Batches that share no value are scheduled on different cores.
        chains = len(state.rng_key)
        width = chains // min(workers(chains), 2)
        batches = [
            jax.vmap(one)(jax.tree.map(lambda leaf, at=at: leaf[at : at + width], state))
            for at in range(0, chains, width)
        ]
        return jax.tree.map(lambda *parts: jnp.concatenate(parts), *batches)._replace(tuning=tuning)

    def postprocess_fn(
        self, model_args: tuple[Any, ...], model_kwargs: Mapping[str, Any] | None
    ) -> Callable[[dict[str, Array]], dict[str, Array]]:
        return lambda z: _values(self._latest[0].rebound(model_args, model_kwargs), z)


def _z(target: Target, state: Any) -> dict[str, Array]:
    """The unconstrained values, and the missing ties as integers, which summaries need."""
    fills = {fill_name(k): x.values.astype("int8") for k, x in getattr(state, "fills", {}).items()}
    return target.unflatten(state.position) | fills


def _values(target: Target, z: dict[str, Array]) -> dict[str, Array]:
    fills = {k: x._replace(values=z[fill_name(k)] != 0) for k, x in target.fills.items()}
    return target.given_fills(fills).values(z) | {name: z[name] for name in map(fill_name, fills)}


def _fingerprint(target: Target) -> str:
    """Equal for equal programs on equal data."""

    def density(position: Array) -> Any:
        # A sparse design's data enter only through its chain, so that goes in as well.
        aux, sites = target.observed(position), target.sites(position).values()
        return target.terms(position, target.completed(position, aux)), aux, [x.law for x in sites]

    traced = jax.jit(density).trace(jnp.zeros(target.size))
    digest = hashlib.sha256(traced.lower().as_text().encode())
    for constant in traced.jaxpr.consts:
        digest.update(np.asarray(constant).tobytes())
    return digest.hexdigest()


class Exchange(_Kernel):
    """The exchange sampler: exact but for the length of its auxiliary run, which it calibrates.

    It suits models with up to a few dozen parameters in their intractable sites. All tuning is
    done before the first step, so `num_warmup` steps only let the chains part ways.

    Args:
        model: a NumPyro model whose latent sites are continuous.
        sweeps: the auxiliary run, in place of the calibrated one.
        start: values of some latent sites from which warm-up begins; by default, prior means.
    """

    _tuner_class = exchange.Tuner
    default_fields = ("z", "diverging", "accept_prob")

    def get_diagnostics_str(self, state: KernelState) -> str:
        return f"{int(state.tuning.sweeps)} sweeps"


class Langevin(_Kernel):
    """Langevin dynamics on simulated gradients, for models with up to thousands of parameters.

    It has no accept step, so it is approximate. The mean of the extra field `temperature` should
    be near 1, and `diverging` steps should be rare. The arguments are those of `Exchange`.
    """

    _tuner_class = langevin.Tuner
    default_fields = ("z", "diverging", "temperature")

    def get_diagnostics_str(self, state: KernelState) -> str:
        return f"{int(state.tuning.sweeps)} sweeps, step {float(state.tuning.step_size):.2f}"


class Paths(_Kernel):
    """For models that observe an `SAOM`: its hidden ministeps and NUTS, in turn. It is exact.

    The arguments are those of `Exchange`. Paths get twice the room that they needed in warm-up. A
    chain whose path outgrows that warns, and its steps count as `diverging` from then on.
    """

    default_fields = ("z", "diverging", "accept_prob")

    def _warm_up(self, target: Target, rng: np.random.Generator) -> tuple[Any, WarmupResult]:
        if not target.augmented:
            raise InputError("Paths is for models that observe an SAOM. Use Exchange or Langevin.")
        with threadpool_limits(1, "blas"):
            warm = paths.Tuner(target).warm_up(4, rng, sweeps=self._sweeps)
        states = [state for _, state in warm.chains.batches]
        while any(
            2 * x.length.max() > x.steps.shape[-2] for one in states for x in one.aux.values()
        ):
            states = paths.widen(0, states)
        pool = jax.tree.map(lambda *leaves: np.concatenate(leaves), *states)

        def init(target: Target, tuning: Any, key: Array, position: Array) -> paths.State:
            chain = jax.random.randint(key, (), 0, len(pool.position))
            return paths.State(position, jax.tree.map(lambda x: jnp.asarray(x)[chain], pool.aux))

        def step(*arguments: Any) -> tuple[paths.State, paths.Info]:
            state, info = paths.step(*arguments)
            # Unlike `cond`, a loop of no pass spares the call to the host under `vmap` too.
            passes = info.overflow.astype(int)
            jax.lax.fori_loop(0, passes, lambda *_: jax.debug.callback(_warn_of_overflow), None)
            return state, info

        return types.SimpleNamespace(init=init, step=step), warm


def _warn_of_overflow() -> None:
    warn(
        "A path outgrew its room, so the posterior of the rates is cut off. Give them a prior "
        "with a lighter tail, or use fit_saom, which adds room as it goes.",
        ConvergenceWarning,
    )

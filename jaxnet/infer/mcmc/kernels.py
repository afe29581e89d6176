"""The samplers as NumPyro kernels."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from numpyro.infer.mcmc import MCMCKernel
from numpyro.util import is_prng_key

from jaxnet.distributions.shapes import is_concrete
from jaxnet.errors import ConvergenceWarning, InputError, warn, whole_number
from jaxnet.infer.adaptation.defaults import CHAINS
from jaxnet.infer.adaptation.degeneracy import is_degenerate
from jaxnet.infer.adaptation.warmup import Setup, warm_up
from jaxnet.infer.mcmc.choice import choose
from jaxnet.infer.runtime.chains import Sampler, Settings
from jaxnet.infer.runtime.programs import workers
from jaxnet.infer.target import Arguments, Keywords, Model, Target, imputation_name
from jaxnet.types import Key, Position, PyTree


class KernelState(NamedTuple):
    """What NumPyro carries from step to step. Fields can be asked for as `extra_fields`.

    Attributes:
        z: the latent sites' unconstrained values, and any missing ties.
        diverging: whether the last step diverged.
        accept_prob: its mean acceptance probability; NaN for `Langevin`, which has no accept step.
        temperature: for `Langevin`, the mean square of the global parameters' momentum; else NaN.
        inner: the sampler's own state.
        tuning: what warm-up chose.
        rng_key: the key for the next step.
    """

    z: dict[str, Array]
    diverging: Array
    accept_prob: Array
    temperature: Array
    inner: PyTree
    tuning: PyTree
    rng_key: Key


class Algorithm(NamedTuple):
    """A tuned sampler as pure functions, in the style of BlackJAX.

    Attributes:
        init: takes a key, and returns a state at one of warm-up's draws.
        step: takes a key and a state, and returns the next state and a record of the step.
        values: takes a state, and returns the latent and deterministic sites and any missing ties.
    """

    init: Callable[[Key], PyTree]
    step: Callable[[Key, PyTree], tuple[PyTree, PyTree]]
    values: Callable[[PyTree], dict[str, Array]]


class _Tuned(NamedTuple):
    """What a kernel keeps of its warm-up."""

    fingerprint: str
    target: Target
    sampler: Sampler[Any, Any, Any]
    tuning: PyTree
    draws: np.ndarray
    settings: Settings

    def z(self, state: PyTree) -> dict[str, Array]:
        """The unconstrained values, and the missing ties as integers, which summaries need."""
        drawn = self.sampler.imputations(state).items()
        missing = {imputation_name(name): jnp.asarray(x.values, "int8") for name, x in drawn}
        return self.target.unflatten(state.position) | missing


class _Kernel(MCMCKernel):
    _name: ClassVar[str]
    sample_field = "z"

    def __init__(
        self,
        model: Model,
        *,
        sweeps: int | None = None,
        start: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        self.model, self._start = model, start
        self._sweeps = None if sweeps is None else whole_number("sweeps", sweeps)
        self._tuned: list[_Tuned] = []  # the latest warm-up, if there was one
        self._sample_fn: object = None  # NumPyro calls `init` again while this is None

    def __getstate__(self) -> dict[str, object]:
        """A copy leaves its compiled programs behind, as those of NumPyro's own kernels do."""
        return vars(self) | {"_tuned": [], "_sample_fn": None}

    @property
    def settings(self) -> Settings:
        """What the latest warm-up chose, such as `sweeps`. It is empty before the first."""
        return dict(self._tuned[0].settings) if self._tuned else {}

    def _tune(self, args: Arguments, kwargs: Keywords) -> _Tuned:
        """Warm up, unless this kernel just did so for the same model and data."""
        if not is_concrete(args, kwargs):
            raise InputError("Warm-up looks at the data, so call MCMC.run outside jit and vmap.")
        # `pmap` traces `init`, but warm-up runs on the host.
        with jax.core.eval_context():
            target = Target(self.model, args, kwargs, self._start)
            fingerprint = _fingerprint(target)
            if not self._tuned or fingerprint != self._tuned[0].fingerprint:
                tuner = choose(target, self._name, strict=True)
                # A fixed seed lets chains that run in turn share one warm-up, reproducibly.
                setup = Setup(CHAINS.kernel_chains, np.random.default_rng(0), self._sweeps)
                tuning, _, draws, settings, doubts = warm_up(tuner, setup)
                sampler = tuner.standalone()
                self._tuned = [_Tuned(fingerprint, target, sampler, tuning, draws, settings)]
                # Warm-up has already warned of a degenerate model.
                for doubt in [] if is_degenerate(doubts) else doubts:
                    warn(doubt, ConvergenceWarning)
        return self._tuned[0]

    def _check_data(self, args: Arguments, kwargs: Keywords) -> None:
        """Warn of new data, as `MCMC.run` skips `init` if it has a state, even from other data."""
        tuned, given = self._tuned[0].target, (args, dict(kwargs or {}))
        old, new = (list(map(id, jax.tree.leaves(x))) for x in ((tuned.args, tuned.kwargs), given))
        if old == new or not is_concrete(given):
            return
        with jax.core.eval_context():
            if _fingerprint(Target(self.model, *given, self._start)) != self._tuned[0].fingerprint:
                warn(
                    "These data are not those of the warm-up, so the posterior may be wrong. Warm "
                    "up again, or set the MCMC's post_warmup_state to None.",
                    ConvergenceWarning,
                )

    def algorithm(self, *args: object, **kwargs: object) -> Algorithm:
        """Warm up, and return the sampler as pure functions for a loop of your own.

        Args:
            *args: the model's positional arguments.
            **kwargs: the model's keyword arguments.

        Returns:
            The functions `init`, `step` and `values`, which work under `jax.jit` and `jax.vmap`.

        Raises:
            InputError: if this sampler does not suit the model, if a latent site is discrete, if
                the density is not finite at the start, or if the arguments are traced.
        """
        tuned = self._tune(args, kwargs)
        target, sampler, tuning = tuned.target, tuned.sampler, jax.device_put(tuned.tuning)

        def init(key: Key) -> PyTree:
            choice_key, init_key = jax.random.split(key)
            pool = jnp.asarray(tuned.draws.reshape(-1, target.size))
            return sampler.init(target, tuning, init_key, jax.random.choice(choice_key, pool))

        return Algorithm(
            init,
            lambda key, state: sampler.step(target, tuning, key, state),
            lambda state: _values(target, tuned.z(state)),
        )

    def init(
        self,
        rng_key: Key,
        num_warmup: int,
        init_params: Mapping[str, Array] | None,
        model_args: Arguments,
        model_kwargs: Keywords,
    ) -> KernelState:
        """Warm up, and start each chain at one of warm-up's draws. `MCMC.run` calls this.

        Args:
            rng_key: a key, or one for each vectorised chain.
            num_warmup: not used, as all tuning is done here, before the first step.
            init_params: unconstrained values of some latent sites, in place of that draw's.
            model_args: the model's positional arguments.
            model_kwargs: the model's keyword arguments.

        Returns:
            The first state.

        Raises:
            InputError: if this sampler does not suit the model, if a latent site is discrete, if
                the density is not finite at the start, or if the arguments are traced.
        """
        first = self.algorithm(*model_args, **(model_kwargs or {})).init
        tuned, target = self._tuned[0], self._tuned[0].target

        def one(key: Key, given: Mapping[str, Array] | None) -> KernelState:
            key, init_key = jax.random.split(key)
            inner = first(init_key)
            if given is not None:
                position = target.flatten(target.unflatten(inner.position) | dict(given))
                inner = tuned.sampler.init(target, tuned.tuning, init_key, position)
            unknown = jnp.full((), jnp.nan, float)
            z = tuned.z(inner)
            return KernelState(z, jnp.zeros((), bool), unknown, unknown, inner, None, key)

        self._sample_fn = self.sample
        state = jax.jit(one if is_prng_key(rng_key) else jax.vmap(one))(rng_key, init_params)
        return state._replace(tuning=jax.device_put(tuned.tuning))

    def sample(
        self, state: KernelState, model_args: Arguments, model_kwargs: Keywords
    ) -> KernelState:
        """Take one step. It warns if the data are not those of the warm-up.

        Args:
            state: the state of one chain, or of vectorised chains.
            model_args: the model's positional arguments.
            model_kwargs: the model's keyword arguments.

        Returns:
            The next state.
        """
        self._check_data(model_args, model_kwargs)
        tuned, tuning = self._tuned[0], state.tuning
        target = tuned.target.rebound(model_args, model_kwargs)

        def one(state: KernelState) -> KernelState:
            key, step_key = jax.random.split(state.rng_key)
            inner, info = tuned.sampler.step(target, tuning, step_key, state.inner)
            reported = {name: x for name, x in info._asdict().items() if name in state._fields}
            return state._replace(z=tuned.z(inner), inner=inner, rng_key=key, **reported)

        state = state._replace(tuning=None)
        if is_prng_key(state.rng_key):
            return one(state)._replace(tuning=tuning)
        chains = len(state.rng_key)
        width = chains // min(workers(chains), CHAINS.kernel_batches)
        batches = [
            jax.vmap(one)(jax.tree.map(lambda leaf, at=at: leaf[at : at + width], state))
            for at in range(0, chains, width)
        ]
        return jax.tree.map(lambda *parts: jnp.concatenate(parts), *batches)._replace(tuning=tuning)

    def postprocess_fn(
        self, model_args: Arguments, model_kwargs: Keywords
    ) -> Callable[[dict[str, Array]], dict[str, Array]]:
        """Return the function with which NumPyro turns a state's `z` into a draw.

        Args:
            model_args: the model's positional arguments.
            model_kwargs: the model's keyword arguments.

        Returns:
            A function of the unconstrained values. It gives the latent and deterministic sites on
            their own scale, and the missing ties of a site `name` as `missing_name`.
        """
        return lambda z: _values(self._tuned[0].target.rebound(model_args, model_kwargs), z)


def _values(target: Target, z: dict[str, Array]) -> dict[str, Array]:
    drawn = {
        k: x._replace(values=z[imputation_name(k)] != 0) for k, x in target.imputations.items()
    }
    values = target.imputed(drawn).values(target.flatten(z))
    return values | {name: z[name] for name in map(imputation_name, drawn)}


def _fingerprint(target: Target) -> str:
    """A digest that is equal for equal programs on equal data."""

    def density(position: Position) -> PyTree:
        # A sparse design's data enter only through its chain, so that goes in as well.
        known = target.remembering()
        aux, sites = known.observed(position), known.sites(position).values()
        return known.terms(position, known.completed(position, aux)), aux, [x.law for x in sites]

    traced = jax.jit(density).trace(jnp.zeros(target.size))
    digest = hashlib.sha256(traced.lower().as_text().encode())
    for constant in traced.jaxpr.consts:
        digest.update(np.asarray(constant).tobytes())
    return digest.hexdigest()


class Exchange(_Kernel):
    """A NumPyro kernel for the exchange algorithm, which samples models with intractable sites.

    It is exact but for the length of its auxiliary run, which it calibrates. It suits models with
    up to a few dozen parameters in their intractable sites, and moves any others by NUTS. All
    tuning is done before the first step, so `num_warmup` steps only let the chains part ways.

    Args:
        model: a NumPyro model whose latent sites are continuous.
        sweeps: the length of the auxiliary run, in sweeps over all ties. By default, warm-up
            chooses it.
        start: by name, the values of some latent sites from which warm-up begins. The others begin
            at their priors' means.

    Raises:
        InputError: if `sweeps` is not a positive whole number.

    Examples:
        >>> import numpy as np
        >>> import numpyro
        >>> import jaxnet as jn
        >>> net = jn.Network.from_adjacency(np.eye(6, k=1))
        >>> design = jn.design(net, "edges + mutual")
        >>> def model():
        ...     coef = numpyro.sample("coef", numpyro.distributions.Normal(np.zeros(2), 2))
        ...     numpyro.sample("ties", jn.distributions.ERGM(design, coef), obs=net.adjacency)
        >>> mcmc = numpyro.infer.MCMC(jn.infer.Exchange(model), num_warmup=100, num_samples=1000)

        Then `mcmc.run(jax.random.key(0))` warms up and samples.
    """

    _name, default_fields = "exchange", ("z", "diverging", "accept_prob")

    def get_diagnostics_str(self, state: KernelState) -> str:
        """Describe the tuning for NumPyro's progress bar.

        Args:
            state: the current state.

        Returns:
            The length of the auxiliary run, as text.
        """
        return f"{int(state.tuning.sweeps)} sweeps"


class Langevin(_Kernel):
    """A NumPyro kernel for Langevin dynamics on simulated gradients of intractable sites.

    One auxiliary draw moves all parameters, so it suits models with up to thousands. It has no
    accept step, so it is approximate: the mean of the extra field `temperature` should be near 1,
    and `diverging` steps should be rare. All tuning is done before the first step.

    Args:
        model: a NumPyro model whose latent sites are continuous.
        sweeps: the length of the auxiliary run, in sweeps over all ties. By default, warm-up
            chooses it.
        start: by name, the values of some latent sites from which warm-up begins. The others begin
            at their priors' means.

    Raises:
        InputError: if `sweeps` is not a positive whole number.

    Examples:
        >>> import numpy as np
        >>> import numpyro
        >>> import jaxnet as jn
        >>> net = jn.Network.from_adjacency(np.eye(6, k=1))
        >>> design = jn.design(net, "edges + mutual")
        >>> def model():
        ...     coef = numpyro.sample("coef", numpyro.distributions.Normal(np.zeros(2), 2))
        ...     numpyro.sample("ties", jn.distributions.ERGM(design, coef), obs=net.adjacency)
        >>> mcmc = numpyro.infer.MCMC(jn.infer.Langevin(model), num_warmup=100, num_samples=1000)

        Then `mcmc.run(jax.random.key(0))` warms up and samples.
    """

    _name, default_fields = "langevin", ("z", "diverging", "temperature")

    def get_diagnostics_str(self, state: KernelState) -> str:
        """Describe the tuning for NumPyro's progress bar.

        Args:
            state: the current state.

        Returns:
            The length of the auxiliary run and the step size, as text.
        """
        return f"{int(state.tuning.sweeps)} sweeps, step {float(state.tuning.step_size):.2f}"


class Paths(_Kernel):
    """A NumPyro kernel for models that observe an `SAOM`, whose ministeps are hidden.

    It updates the paths of ministeps between the waves, and then all parameters by NUTS. It is
    exact. The longest path gets at least twice the room that it needed at the end of warm-up. A
    chain whose path outgrows its room warns, and its steps count as `diverging` from then on.

    Args:
        model: a NumPyro model whose latent sites are continuous.
        sweeps: the sweeps over the paths between two updates of the parameters. By default, warm-up
            chooses it.
        start: by name, the values of some latent sites from which warm-up begins. The others begin
            at their priors' means.

    Raises:
        InputError: if `sweeps` is not a positive whole number.

    Examples:
        >>> import numpy as np
        >>> import numpyro
        >>> import jaxnet as jn
        >>> ring = np.roll(np.eye(4), 1, axis=1)
        >>> panel = jn.Panel.from_adjacency([ring, ring.T], directed=True)
        >>> design = jn.actor_design(panel, "density + recip")
        >>> def model():
        ...     rate = numpyro.sample("rate", numpyro.distributions.LogNormal(1, 0.5))
        ...     coef = numpyro.sample("coef", numpyro.distributions.Normal(np.zeros(2), 2))
        ...     law = jn.distributions.SAOM(design, rate, coef)
        ...     numpyro.sample("waves", law, obs=design.observed)
        >>> mcmc = numpyro.infer.MCMC(jn.infer.Paths(model), num_warmup=100, num_samples=1000)

        Then `mcmc.run(jax.random.key(0))` warms up and samples.
    """

    _name, default_fields = "paths", ("z", "diverging", "accept_prob")

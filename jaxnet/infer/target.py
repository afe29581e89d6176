"""A NumPyro model as functions of one flat, unconstrained vector.

With an auxiliary value `aux` for each intractable site, that site counts as
`potential(observed) - potential(aux)`. The total is C(θ, aux): its differences give the exchange
ratio, and its gradient is an unbiased estimate of the log posterior's.

A latent site may choose its coordinates with `infer={"coordinates": transform}`, a bijection from
real space to its support that may depend on earlier sites. That changes no distribution.

Where other sites depend on an intractable site's missing ties, the model reads their values from
the parameter `imputation_name(site)`, and gives that site `infer={"guide": propose}`. Given a key
and an imputation, `propose` returns another from a reversible chain, and what that chain's log
density gained.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Self, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from jax.extend.core import Literal
from jax.typing import ArrayLike
from numpyro import handlers

from jaxnet.distributions.intractable import Imputation
from jaxnet.errors import InputError, unknown
from jaxnet.infer.sites import (
    Message,
    Site,
    Unscanned,
    elementwise,
    intractable_site,
    log_jacobian,
    transform_of,
    unwrapped,
)
from jaxnet.types import ByGroup, Key, Position, PyTree, Scalar, Tensor

Aux: TypeAlias = dict[str, PyTree]  # by site, the state of its distribution's Markov chain
Imputations: TypeAlias = dict[str, Imputation]  # by site
Model: TypeAlias = Callable[..., object]
Arguments: TypeAlias = tuple[object, ...]
Keywords: TypeAlias = Mapping[str, object] | None
_Run: TypeAlias = tuple[dict[str, Message], list[Array]]  # the model's trace, and log Jacobians
Result = TypeVar("Result")


class Simulation(NamedTuple):
    """The result of `Target.simulated`."""

    key: Key  # not yet used
    aux: Aux
    gradient: Array
    observed: Aux  # to which a chain that has strayed goes back


def _observed(sites: dict[str, Site]) -> Aux:
    for site in sites.values():
        site.law.check(site.value)
    return {name: site.law.first(site.observed) for name, site in sites.items()}


def _advanced(sites: dict[str, Site], key: Key, aux: Aux, sweeps: Array) -> Aux:
    return {
        name: site.law.step(jax.random.fold_in(key, number), aux[name], sweeps)
        for number, (name, site) in enumerate(sites.items())
    }


def imputation_name(site: str) -> str:
    """The name under which a model reads, and a fit keeps, a site's missing ties."""
    return f"missing_{site}"


def as_data(value: ArrayLike) -> Array:
    """A value as a program's argument. A number written into its text would compile anew."""
    return jax.lax.reshape(np.reshape(np.asarray(value, float), -1), np.shape(value))


class Target:
    """A model with its arguments. `start` gives some sites' first values, on their own scale.

    Attributes:
        places: each latent site's indices in the flat position.
        given: the indices of the sites in `start`.
        imputations: the current values of each site's missing ties.
        guided: whether other sites depend on those ties.
        intractable: whether the model observes an intractable site.
        group_counts: the lengths of the observed sites' first batch axes, of which any may be the
            axis of groups.
        augmented: the class name of a distribution that sums over hidden paths, or else "".
    """

    _runs: list[tuple[Position, _Run]] | None = None

    def __init__(
        self,
        model: Model,
        args: Arguments = (),
        kwargs: Keywords = None,
        start: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        self.model, self.args, self.kwargs = model, args, dict(kwargs or {})
        self._start, self.imputations = dict(start or {}), Imputations()
        self.guided, self.drifts, self.group_counts = False, False, set[int]()
        found = jax.eval_shape(lambda: [{name: x} for name, x in self._first_values().items()])
        self.shapes = {name: value.shape for part in found for name, value in part.items()}
        ends = np.cumsum([math.prod(shape) for shape in self.shapes.values()], dtype=int)
        self.places = {
            name: np.arange(end - math.prod(shape), end).reshape(shape)
            for (name, shape), end in zip(self.shapes.items(), ends, strict=True)
        }
        self.size = int(ends[-1]) if len(ends) else 0
        if not self.size:
            raise InputError("The model has no latent site to sample.")
        for name in self._start.keys() - self.shapes.keys():
            raise unknown("site in start:", name, self.shapes)
        self.given = [at for name in self._start for at in self.places[name].flat]
        kinds: dict[bool, str] = {}

        def look(position: Position) -> None:
            known = self.remembering()
            known.observed(position)  # checks the data
            for message in known._at(position)[0].values():
                if message["type"] == "sample" and message["is_observed"]:
                    law = unwrapped(message["fn"], dist.MaskedDistribution)
                    self.group_counts.update(law.batch_shape[:1])
            for name, site in known.sites(position).items():
                kinds[site.law.augmented] = type(site.law).__name__
                self.guided |= site.guide is not None
                self.drifts |= getattr(site.law, "drifts", False)
                if (first := site.law.first_fill()) is not None:
                    self.imputations[name] = first

        jax.eval_shape(look, jnp.zeros(self.size))
        self.intractable, self.augmented = bool(kinds), kinds.get(True, "")
        if len(kinds) > 1:
            raise InputError(f"No sampler takes both {kinds[True]} and {kinds[False]} sites.")

    def rebound(self, args: Arguments, kwargs: Keywords) -> Target:
        """The same model on other arguments of the same shapes."""
        target = copy.copy(self)
        target.args, target.kwargs = args, dict(kwargs or {})
        return target

    def imputed(self, imputations: Imputations) -> Self:
        """The same model with these values of the missing ties."""
        target = copy.copy(self)
        target.imputations, target._runs = self.imputations | imputations, None
        return target

    def remembering(self) -> Self:
        """The same model, tracing each position once. It must not outlive the caller's trace."""
        target = copy.copy(self)
        target._runs = []
        return target

    def run(self, part: Callable[..., Result], common: PyTree, *own: PyTree) -> Result:
        """Call one part of a sampler's step, with what all chains have in `common` and its `own`.

        `runtime.parts` overrides this, to compile each part by itself.
        """
        return part(self, common, *own)

    def record(self, position: Position) -> Array:
        """The position, and after it the missing values."""
        missing = (1.0 * x.values.ravel() for x in self.imputations.values())
        return jnp.concatenate([position, *missing])

    def recorded(self, record: Array) -> tuple[Target, Position]:
        """The inverse of `record`."""
        imputations, at = {}, self.size
        for name, old in self.imputations.items():
            values = record[at : at + old.values.size].reshape(old.values.shape)
            imputations[name], at = old._replace(values=values != 0), at + values.size
        return self.imputed(imputations), record[: self.size]

    @property
    def _missing(self) -> dict[str, Tensor]:
        return {imputation_name(name): x.values for name, x in self.imputations.items()}

    def _trace(self, value_of: Callable[[Message], Array]) -> dict[str, Message]:
        def latent(site: Message) -> Tensor | None:
            if site["type"] == "param":
                scope, mark, rest = site["name"].partition(imputation_name(""))
                return self._missing.get(mark + scope + rest)
            unobserved = site["type"] == "sample" and site["value"] is None
            return value_of(site) if unobserved else None

        model = handlers.substitute(Unscanned(self.model), substitute_fn=latent)
        with handlers.block():
            return handlers.trace(model).get_trace(*self.args, **self.kwargs)

    def _first_values(self) -> dict[str, Array]:
        """Each latent site at its given start, or else at its prior's mean, or else at zero."""
        values = {}

        def first(site: Message) -> Array:
            name, transform = site["name"], transform_of(site)
            shape = tuple(site["fn"].shape(site["kwargs"].get("sample_shape", ())))
            try:
                given = as_data(self._start[name]) if name in self._start else site["fn"].mean
                raw = transform.inv(jnp.broadcast_to(jnp.asarray(given, float), shape))
            except NotImplementedError:
                raw = jnp.zeros(transform.inverse_shape(shape))
            values[name] = jnp.where(jnp.isfinite(raw), raw, 0)
            return transform(values[name])

        self._trace(first)
        return values

    def start(self) -> Array:
        """The position from which warm-up begins."""
        return self.flatten(self._first_values())

    def flatten(self, values: Mapping[str, Array]) -> Array:
        return jnp.concatenate([jnp.ravel(values[name]) for name in self.shapes])

    def unflatten(self, position: Position) -> dict[str, Array]:
        pieces = jnp.split(position, np.cumsum([at.size for at in self.places.values()])[:-1])
        return {
            name: piece.reshape(shape)
            for (name, shape), piece in zip(self.shapes.items(), pieces, strict=True)
        }

    def _run(self, raw: Mapping[str, Array]) -> _Run:
        jacobians = []

        def constrained(site: Message) -> Array:
            value = transform_of(site)(raw[site["name"]])
            jacobians.append(log_jacobian(site, raw[site["name"]], value))
            return value

        return self._trace(constrained), jacobians

    def _at(self, position: Position) -> _Run:
        runs = [] if self._runs is None else self._runs
        if not any(position is known for known, _ in runs):
            runs.append((position, self._run(self.unflatten(position))))
        return next(run for known, run in runs if position is known)

    def _site(self, site: Message) -> Site | None:
        found = intractable_site(site)
        return found and found._replace(imputation=self.imputations.get(site["name"]))

    def _sites(self, run: _Run) -> dict[str, Site]:
        samples = (site for site in run[0].values() if site["type"] == "sample")
        found = {site["name"]: self._site(site) for site in samples}
        return {name: site for name, site in found.items() if site is not None}

    def sites(self, position: Position) -> dict[str, Site]:
        """The observed intractable sites."""
        return self._sites(self._at(position))

    def values(self, position: Position) -> dict[str, Array]:
        """Latent and deterministic sites on their own scale, and the missing ties."""
        return {name: jnp.asarray(x) for name, x in self._missing.items()} | {
            name: site["value"]
            for name, site in self._at(position)[0].items()
            if name in self.shapes or site["type"] == "deterministic"
        }

    def observed(self, position: Position) -> Aux:
        """The data of each intractable site, where auxiliary chains start."""
        return _observed(self.sites(position))

    def completed(self, position: Position, aux: Aux) -> Aux:
        """Hidden paths in the form that `terms` takes."""
        sites = self.sites(position)
        return {name: site.law.complete(aux[name]) for name, site in sites.items()}

    def advance(self, key: Key, position: Position, aux: Aux, sweeps: Array) -> Aux:
        """Run each auxiliary chain at `position`."""
        return _advanced(self.sites(position), key, aux, sweeps)

    def simulated(self, sweeps: Array, key: Key, position: Position, aux: Aux) -> Simulation:
        """Run each auxiliary chain at `position`, and take the gradient of C there."""
        (aux_key, key), sites = jax.random.split(key), self.sites(position)
        aux = _advanced(sites, aux_key, aux, sweeps)
        return Simulation(key, aux, self.gradient(position, aux), _observed(sites))

    def _terms(self, position: Position, stand_in: Callable[[str, Site], Array]) -> list[Array]:
        trace, jacobians = self._at(position)
        terms = list(jacobians)
        for name, site in trace.items():
            if site["type"] == "sample":
                found = self._site(site)
                if found is None:
                    terms.append(elementwise(site))
                else:
                    terms.append(jnp.where(found.mask, stand_in(name, found), 0))
        return [jnp.asarray(term, float) for term in terms]

    def terms(self, position: Position, aux: Aux) -> list[Array]:
        """The summands of C(θ, aux), each with the axes of its site."""
        return self._terms(position, lambda name, site: site.law.contrast(site.observed, aux[name]))

    def pseudo_terms(self, position: Position) -> list[Array]:
        """The summands of the log pseudo-posterior."""
        return self._terms(position, lambda _, site: site.law.pseudo_log_prob(site.observed))

    def tractable_log_density(self, position: Position) -> Array:
        """The log posterior without its intractable sites."""
        return total(self._terms(position, lambda *_: jnp.zeros(())))

    def log_likelihood(self, position: Position) -> Array:
        """The log density of the observed sites of a tractable model."""
        sites = self._at(position)[0].values()
        observed = (s for s in sites if s["type"] == "sample" and s["is_observed"])
        return total([elementwise(s) for s in observed if s["infer"].get("likelihood", True)])

    def drift(self, position: Position, proposal: Position, aux: Aux) -> Array | None:
        """By group, the work of the laws' `drift` from one point to the other, if they have one.

        `contrast` holds that force in its gradient alone, which an exchange ratio would not see.
        """
        if not self.drifts:
            return None
        before, after = self.sites(position), self.sites(proposal)
        work = []
        for name, site in before.items():
            if getattr(site.law, "drifts", False):
                laws: Any = site.law, after[name].law
                ties = site.observed, aux[name]
                both = laws[0].drift(*ties, laws[1]) - laws[1].drift(*ties, laws[0])
                work.append(jnp.where(site.mask, both / 2, 0))
        return sum(work[1:], work[0])

    def gradient(self, position: Position, aux: Aux) -> Array:
        """The gradient of C(θ, aux)."""
        return jax.grad(lambda position: total(self.terms(position, aux)))(position)

    def coupled(self) -> np.ndarray:
        """True for each coordinate that an intractable site may depend on."""
        if not self.intractable:
            return np.zeros(self.size, bool)
        names = list(self.shapes)

        def parameters(*raw: Array) -> list[Array]:
            sites = self._sites(self._run(dict(zip(names, raw, strict=True))))
            # A user's own law may not declare its parameters, but its density shows them.
            contrasts = [
                x.law.contrast(x.observed, x.law.first(x.observed)) for x in sites.values()
            ]
            return jax.tree.leaves([contrasts, [site[:3] for site in sites.values()]])

        program = jax.make_jaxpr(parameters)(*map(jnp.zeros, self.shapes.values())).jaxpr
        needed = {var for var in program.outvars if not isinstance(var, Literal)}
        for equation in reversed(program.eqns):
            if needed.intersection(equation.outvars):
                needed.update(var for var in equation.invars if not isinstance(var, Literal))
        sizes = [at.size for at in self.places.values()]
        return np.repeat([var in needed for var in program.invars], sizes)


def total(terms: list[Array]) -> Scalar:
    """The sum of all summands."""
    return sum((term.sum() for term in terms), jnp.zeros(()))


def by_group(terms: list[Array], groups: int) -> ByGroup:
    """Each group's summands, [groups]. Summands without a group axis are left out."""
    if groups == 1:
        return total(terms)[None]
    local = (term.reshape(groups, -1).sum(1) for term in terms if term.shape[:1] == (groups,))
    return sum(local, jnp.zeros(groups))

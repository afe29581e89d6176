"""What an effect is, and how effects combine."""

from __future__ import annotations

import functools
import inspect
import numbers
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

from jax import Array
from jax.typing import ArrayLike

from jaxnet.errors import InputError
from jaxnet.terms.parser import parse
from jaxnet.terms.registry import bind

Kind = Literal["network", "behavior", "rate"]
Form = Literal["eval", "endow", "creation"]
Argument = str | float | None  # a name in the panel, an internal parameter, or left out


class Row(NamedTuple):
    """What a network effect returns, unless each tie simply counts as much as its change.

    Args:
        change: `[actors]`: for each j, ego's statistic with the tie to j less the one without it.
        tie: `[actors]`: what each existing tie adds to ego's statistic, if that is such a sum.
        actor: ego's statistic, if it is not a sum over ties.
    """

    change: Array
    tie: Array | None = None
    actor: Array | None = None


EffectFunction = Callable[..., Row | ArrayLike]
Trait = str | bool | tuple[float, float] | None


@dataclass(frozen=True)
class Definition:
    """An effect's function and its traits, which the decorators below describe.

    A name among the arguments reaches the function as a `Variable`, as ego's row of a dyad
    covariate, or as ego in another network. Saved fits hold these fields by name.
    """

    function: EffectFunction
    kind: Kind
    interaction: str | None = None
    directed: bool | None = None
    shares: tuple[float, float] = (1.0, 1.0)
    elementary: bool = False
    local: bool = False
    collective: bool = False
    counts_at_start: bool = False
    as_distance: bool = False
    categorical: bool = False

    @property
    def name(self) -> str:
        return self.function.__name__

    @property
    def signature(self) -> inspect.Signature:
        """The parameters that a formula gives, which are all but the function's first."""
        return inspect.Signature(list(inspect.signature(self.function).parameters.values())[1:])


@dataclass(frozen=True)
class Factor:
    """An effect with its arguments, by the names of their parameters."""

    definition: Definition
    arguments: tuple[tuple[str, Argument], ...]

    @property
    def label(self) -> str:
        shown = [
            f"weight={value}" if key == "weight" else str(value)
            for key, value in self.arguments
            if value is not None
        ]
        return f"{self.definition.name}({', '.join(shown)})" if shown else self.definition.name


@dataclass(frozen=True)
class Effect:
    """One parameter's effect: a product of one to three factors, in one form."""

    factors: tuple[Factor, ...]
    form: Form = "eval"

    @property
    def kind(self) -> Kind:
        return self.factors[0].definition.kind

    @property
    def label(self) -> str:
        product = "*".join(factor.label for factor in self.factors)
        return product if self.form == "eval" else f"{self.form}({product})"

    @property
    def names(self) -> list[str]:
        """The variables that it refers to."""
        return [x for factor in self.factors for _, x in factor.arguments if isinstance(x, str)]


@dataclass(frozen=True)
class Effects:
    """The effects on one dependent variable, as the functions of `jaxnet.effects` return them.

    Join them, or them and a string, with `+`. The product `a * b` is their interaction.

    Args:
        effects: the effects in order, one for each parameter.
    """

    effects: tuple[Effect, ...]

    def __add__(self, other: EffectsLike) -> Effects:
        return Effects(self.effects + as_effects(other).effects)

    def __radd__(self, other: str) -> Effects:
        return as_effects(other) + self

    def __mul__(self, other: EffectsLike) -> Effects:
        return interact(self, other)

    def __repr__(self) -> str:
        return " + ".join(effect.label for effect in self.effects)


EffectsLike = Effects | Callable[[], Effects] | str
#: The built-in effects by name. `catalogue` fills it, as the package is imported.
CATALOGUE: dict[str, Callable[..., Effects]] = {}


def as_effects(formula: EffectsLike | None) -> Effects:
    """Parse a string; pass `Effects` through; call an effect that takes no arguments."""
    if callable(formula) and hasattr(formula, "definition"):
        return formula()
    return formula if isinstance(formula, Effects) else parse(formula, CATALOGUE)


def _decorator(kind: Kind, function: EffectFunction | None, traits: dict[str, Any]) -> Any:
    kinds = {"network": ("ego", "dyadic"), "behavior": ("slope",), "rate": ()}[kind]
    if traits.get("interaction") not in (None, *kinds):
        raise InputError(f"The interaction of a {kind} effect is None or one of {kinds}.")

    def decorate(function: EffectFunction) -> Callable[..., Effects]:
        definition = Definition(function, kind, **traits)

        @functools.wraps(function)
        def construct(*args: Argument, **kwargs: Argument) -> Effects:
            what = f"effect {definition.name}"
            bound = bind(what, definition.signature, args, kwargs)
            bound.apply_defaults()
            for x in bound.arguments.values():
                if not isinstance(x, str | numbers.Real | None):
                    raise InputError(f"The {what} takes names in quotes and numbers, not {x!r}.")
            return Effects((Effect((Factor(definition, tuple(bound.arguments.items())),)),))

        vars(construct).update(definition=definition, __signature__=definition.signature)
        return construct

    return decorate if function is None else decorate(function)


def network_effect(function: EffectFunction | None = None, /, **traits: Trait) -> Any:
    """Make a network effect of your own, as a decorator with or without keywords.

    A name among the effect's arguments reaches the function as an actor variable with its centred
    `values` and ego's `own`, as ego's row of a dyad covariate, or as ego in another network.

    Args:
        function: `function(ego, ...)` returns for each alter what the tie adds to ego's statistic,
            or a `Row`. `ego.out` and `ego.into` are ego's ties, and `ego.two_paths` counts the
            paths i→h→j.
        **traits: what jaxnet must know of the effect, by the keywords below.
        interaction: "dyadic" promises that the change depends on none of ego's outgoing ties, and
            "ego" that it is also the same for every alter. This decides which interactions exist.
        directed: the kind of ties that it needs, or by default None for either.
        shares: the factors by which the sum over actors is multiplied to give the statistic, on
            directed and on undirected ties. Both are 1 by default.
        local: promises that it sees only the ties of ego and of those tied to ego, which saves the
            likelihood methods work.
        categorical: whether it only asks if two values are equal, so that a covariate may be text.
        counts_at_start: whether its creation statistic is evaluated on the period's first wave.
        elementary: records that its change is the difference of no statistic.
        collective: records that its change is that of the sum over all other actors.
        as_distance: has no bearing on a network effect.

    Returns:
        A function of the remaining arguments that returns the effect for use in a formula. Without
        `function`, a decorator that makes one.

    Raises:
        InputError: if `interaction` is none of its choices.

    Examples:
        >>> import jaxnet as jn
        >>> @jn.effects.network_effect(interaction="dyadic")
        ... def close_in(ego, v):
        ...     return 1.0 * (abs(v.values - v.own) < 1.5)
        >>> "density + recip" + close_in("age")
        density + recip + close_in(age)
    """
    return _decorator("network", function, traits)


def behavior_effect(function: EffectFunction | None = None, /, **traits: Trait) -> Any:
    """Make a behaviour effect of your own, as a decorator with or without keywords.

    Names among the effect's arguments reach the function as they do in `network_effect`. A
    parameter `network=None` receives ego in the first network.

    Args:
        function: `function(z, ...)` returns ego's statistic for each of `z.own`, the centred values
            that ego might take. `z.values` holds everyone's current ones.
        **traits: what jaxnet must know of the effect, by the keywords below. The other keywords of
            `network_effect` have no bearing on a behaviour effect.
        interaction: "slope" if the function returns what ego's value is multiplied by instead.
        local: promises that it sees only the ties of ego and of those tied to ego, which saves the
            likelihood methods work.
        categorical: whether it only asks if two values are equal, so that a covariate may be text.
        as_distance: whether its endowment and creation statistics are multiplied by minus the
            behaviour's range, which turns a similarity into steps apart.

    Returns:
        A function of the remaining arguments that returns the effect for use in a formula. Without
        `function`, a decorator that makes one.

    Raises:
        InputError: if `interaction` is neither None nor "slope".

    Examples:
        >>> import jaxnet as jn
        >>> @jn.effects.behavior_effect
        ... def cubic(z):
        ...     return z.own**3
        >>> "linear + quad" + cubic()
        linear + quad + cubic
    """
    return _decorator("behavior", function, traits)


def rate_effect(function: EffectFunction | None = None, /, **traits: Trait) -> Any:
    """Make a rate effect of your own, as a decorator with or without keywords.

    Names among the effect's arguments reach the function as they do in `network_effect`. A
    parameter `network=None` receives the dependent network, or for a behaviour the first one.

    Args:
        function: `function(z, ...)` returns each actor's term in the log rate. `z` is the dependent
            behaviour, or None for a network's rate.
        **traits: what jaxnet must know of the effect, by the keywords below. The other keywords of
            `network_effect` have no bearing on a rate effect.
        directed: the kind of ties that it needs in a network's rate, or by default None for either.
        categorical: whether it only asks if two values are equal, so that a covariate may be text.

    Returns:
        A function of the remaining arguments that returns the effect for use in a formula. Without
        `function`, a decorator that makes one.

    Raises:
        InputError: if an `interaction` is given, as rate effects have none.

    Examples:
        >>> import jaxnet as jn
        >>> @jn.effects.rate_effect
        ... def squared_rate(z, v):
        ...     return v.values**2
        >>> "density" + squared_rate("age")
        density + squared_rate(age)
    """
    return _decorator("rate", function, traits)


def _in_form(form: Form, formula: EffectsLike | None) -> Effects:
    effects = as_effects(formula).effects
    if any(effect.kind == "rate" or effect.form != "eval" for effect in effects):
        raise InputError(f"{form}() takes an evaluation effect, not {formula!r}.")
    return Effects(tuple(replace(effect, form=form) for effect in effects))


def endow(effect: EffectsLike | None = None) -> Effects:
    """Make an effect act only on keeping a tie, or on not lowering a behaviour.

    Args:
        effect: one or more network or behaviour effects, as a string or as objects. It must be
            given.

    Returns:
        The effects in their endowment form.

    Raises:
        InputError: if `effect` is left out, is a rate effect, or is not in its evaluation form.
    """
    return _in_form("endow", effect)


def creation(effect: EffectsLike | None = None) -> Effects:
    """Make an effect act only on making a tie, or on raising a behaviour.

    Args:
        effect: one or more network or behaviour effects, as a string or as objects. It must be
            given.

    Returns:
        The effects in their creation form.

    Raises:
        InputError: if `effect` is left out, is a rate effect, or is not in its evaluation form.
    """
    return _in_form("creation", effect)


def interact(*formulas: EffectsLike) -> Effects:
    """Multiply two or three effects, as `a * b` does.

    Of network effects, all must be dyadic, or all but one must depend on ego alone. Of behaviour
    effects, all but one must be ego's value times something else.

    Args:
        *formulas: the effects, one in each argument, as strings or as objects.

    Returns:
        Their interaction, which is one effect.

    Raises:
        InputError: if the effects are not two or three of one kind and form, or break those rules.
    """
    parts = [as_effects(formula).effects for formula in formulas]
    effects = [effect for part in parts for effect in part]
    product = Effect(tuple(factor for effect in effects for factor in effect.factors))
    kinds = [factor.definition.interaction for factor in product.factors]
    if len(effects) != len(parts) or len(kinds) not in (2, 3):
        raise InputError(f"An interaction has two or three effects, unlike {product.label}.")
    if len({(effect.kind, effect.form) for effect in effects}) > 1 or product.kind == "rate":
        raise InputError(
            f"In {product.label}, all must be network or all behaviour effects, in one form."
        )
    if len(kinds) - kinds.count("ego") - kinds.count("slope") > 1 and None in kinds:
        rule = {
            "network": "all must be dyadic, or all but one must depend on ego alone",
            "behavior": "all but one must be ego's value times something else",
        }
        raise InputError(f"The interaction {product.label} is not defined: {rule[product.kind]}.")
    return Effects((replace(product, form=effects[0].form),))

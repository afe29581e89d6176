"""What an effect is, and how effects combine."""

from __future__ import annotations

import functools
import inspect
import numbers
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

from jaxnet.errors import InputError

Kind = Literal["network", "behavior", "rate"]
Form = Literal["eval", "endow", "creation"]


class Row(NamedTuple):
    """What a network effect returns, unless each tie simply counts as much as its change.

    Attributes:
        change: for each j, ego's statistic with the tie to j less the one without it.
        tie: what each existing tie adds to ego's statistic, if that is such a sum.
        actor: ego's statistic, if it is not.
    """

    change: Any
    tie: Any = None
    actor: Any = None


@dataclass(frozen=True)
class Definition:
    """A function of `ego` and of arguments, with what must be known about it.

    A name among the arguments reaches the function as a `Variable`, as ego's row of a dyad
    covariate, or as ego in another network.
    """

    function: Callable[..., Any]
    kind: Kind
    #: "ego" or "dyadic" for a network effect; "slope" for a behaviour effect whose function gives
    #: what ego's value is multiplied by.
    interaction: str | None = None
    directed: bool | None = None  # the kind of network it needs
    shares: tuple[float, float] = (1.0, 1.0)  # of the sum over actors: directed and undirected
    elementary: bool = False  # whether its change is the difference of no statistic
    local: bool = False  # whether it sees only the ties of ego and of those tied to ego
    collective: bool = False  # whether its change is that of the sum over all other actors
    counts_at_start: bool = False  # whether RSiena's creation statistic uses the first wave
    as_distance: bool = False  # whether its endowment and creation statistics are in steps apart
    categorical: bool = False  # whether it only asks if two values are equal

    @property
    def name(self) -> str:
        return self.function.__name__

    @property
    def signature(self) -> inspect.Signature:
        return inspect.Signature(list(inspect.signature(self.function).parameters.values())[1:])


@dataclass(frozen=True)
class Factor:
    definition: Definition
    arguments: tuple[tuple[str, Any], ...]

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
    """Effects in order. Join them, or them and a string, with `+`."""

    effects: tuple[Effect, ...]

    def __add__(self, other: Effects | str) -> Effects:
        return Effects(self.effects + as_effects(other).effects)

    def __radd__(self, other: str) -> Effects:
        return as_effects(other) + self

    def __mul__(self, other: Effects | str) -> Effects:
        return interact(self, other)

    def __repr__(self) -> str:
        return " + ".join(effect.label for effect in self.effects)


def as_effects(formula: Any) -> Effects:
    """Parse a string; pass `Effects` through; call an effect that takes no arguments."""
    from jaxnet.effects.catalogue import CATALOGUE
    from jaxnet.terms.formula import parse

    if hasattr(formula, "definition"):
        return formula()
    return formula if isinstance(formula, Effects) else parse(formula, CATALOGUE)


def _decorator(kind: Kind, kinds: tuple[str, ...], function: Any, traits: dict[str, Any]) -> Any:
    if traits.get("interaction") not in (None, *kinds):
        raise InputError(f"The interaction of a {kind} effect is None or one of {kinds}.")

    def decorate(function: Callable[..., Any]) -> Callable[..., Effects]:
        definition = Definition(function, kind, **traits)

        @functools.wraps(function)
        def construct(*args: Any, **kwargs: Any) -> Effects:
            try:
                bound = definition.signature.bind(*args, **kwargs)
            except TypeError as error:
                takes = ", ".join(definition.signature.parameters) or "no arguments"
                raise InputError(f"The effect {definition.name} takes {takes}: {error}.") from None
            bound.apply_defaults()
            for value in bound.arguments.values():
                if not isinstance(value, str | numbers.Real | None):
                    raise InputError(
                        f"The effect {definition.name} takes names in quotes and numbers, not "
                        f"{value!r}."
                    )
            return Effects((Effect((Factor(definition, tuple(bound.arguments.items())),)),))

        vars(construct).update(definition=definition, __signature__=definition.signature)
        return construct

    return decorate if function is None else decorate(function)


def network_effect(function: Any = None, /, **traits: Any) -> Any:
    """Make an effect of `function(ego, ...)`, which returns a `Row` or each tie's change.

    `interaction="dyadic"` promises that the change depends on none of ego's own ties, and "ego"
    that it is also the same for every alter.
    """
    return _decorator("network", ("ego", "dyadic"), function, traits)


def behavior_effect(function: Any = None, /, **traits: Any) -> Any:
    """Make an effect of `function(z, ...)`, which returns ego's statistic for each of `z.own`.

    With `interaction="slope"` it returns what ego's value is multiplied by instead.
    """
    return _decorator("behavior", ("slope",), function, traits)


def rate_effect(function: Any = None, /, **traits: Any) -> Any:
    """Make an effect of `function(z, ...)`, which returns everyone's term in the log rate.

    `z` is the dependent behaviour, or None for a network's rate.
    """
    return _decorator("rate", (), function, traits)


def _in_form(form: Form, formula: Any) -> Effects:
    effects = as_effects(formula).effects
    if any(effect.kind == "rate" or effect.form != "eval" for effect in effects):
        raise InputError(f"{form}() takes an evaluation effect, not {formula!r}.")
    return Effects(tuple(replace(effect, form=form) for effect in effects))


def endow(effect: Any = None) -> Effects:
    """The effect only on keeping a tie, or on not lowering a behaviour."""
    return _in_form("endow", effect)


def creation(effect: Any = None) -> Effects:
    """The effect only on making a tie, or on raising a behaviour."""
    return _in_form("creation", effect)


def interact(*formulas: Any) -> Effects:
    """The product of two or three effects, also written `a * b`."""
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

"""Formulas, effects and priors by name and arguments, which is how a saved fit holds them."""

from __future__ import annotations

import dataclasses
import hashlib
import inspect
from collections.abc import Callable, Mapping
from typing import Any, NoReturn

import numpy as np
import numpyro.distributions as dist
from numpyro.distributions import constraints, transforms

from jaxnet.distributions.root import SquareRoot
from jaxnet.effects.base import Definition, Effect, Effects, Factor
from jaxnet.effects.catalogue import CATALOGUE as EFFECTS
from jaxnet.errors import InputError, warn
from jaxnet.results.fit import describe
from jaxnet.terms.base import Formula
from jaxnet.terms.catalogue import CATALOGUE
from jaxnet.terms.custom_terms import custom

KINDS = ("formula", "effects", "function", "law", "support")
Codec = Callable[[Any], Any]

_SUPPORTS = ("real", "positive", "nonnegative", "unit_interval")
_BOUNDED: dict[Any, str] = {("lower",): "greater_than", ("upper",): "less_than"}
_BOUNDED["lower", "upper"] = "interval"
_ATTRIBUTES = {"base_distribution": "base_dist", "variance": "variance_law"}
_DERIVED = ("self", "validate_args", "covariance_matrix", "precision_matrix")


class _Absent:
    """Stands for a user's function, of which a file holds only the name and a digest."""

    def __init__(self, name: str, digest: str) -> None:
        self.__name__, self.digest = name, digest

    def __call__(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError(
            f"{self.__name__!r} is your own code, which a file cannot hold. Define it again, and "
            "give it to jaxnet.load in terms=[...]."
        )


def _function(name: str, function: Any) -> Any:
    if function is None or isinstance(function, _Absent):
        return function and {"function": [name, function.digest]}
    try:
        source = inspect.getsource(function)
    except (OSError, TypeError):
        code = getattr(function, "__code__", None)
        numbers = [x for x in getattr(code, "co_consts", ()) if not inspect.iscode(x)]
        source = repr((getattr(code, "co_code", name), getattr(code, "co_names", ()), numbers))
    return {"function": [name, hashlib.sha256(source.encode()).hexdigest()[:16]]}


def _term(call: Any, save: Codec) -> list[Any]:
    name, args, kwargs = call
    if name == "custom":
        return [name, [args[0], *(_function(args[0], x) for x in args[1:])], save({})]
    plain = [x.tolist() if isinstance(x, np.ndarray) else x for x in (*args, *kwargs.values())]
    return [
        name,
        save(plain[: len(args)]),
        save(dict(zip(kwargs, plain[len(args) :], strict=True))),
    ]


def _factor(factor: Factor, save: Codec) -> list[Any]:
    definition, traits = factor.definition, None
    if getattr(EFFECTS.get(definition.name), "definition", None) is not definition:
        traits = {
            x.name: save(getattr(definition, x.name)) for x in dataclasses.fields(definition)[1:]
        }
        traits["function"] = _function(definition.name, definition.function)
    return [definition.name, save(factor.arguments), traits]


def _law_class(name: str) -> Any:
    found = SquareRoot if name == "SquareRoot" else getattr(dist, name, None)
    found = found or getattr(transforms, name)
    if not issubclass(found, dist.Distribution | transforms.Transform):
        raise TypeError(f"{name} is no distribution")
    return found


def _parts(law: Any) -> tuple[str, dict[str, Any]]:
    """The public class and the arguments that make `law`, or an exception."""
    if _law_class(type(law).__name__) is not type(law):
        raise TypeError("not one of NumPyro's classes")
    takes = inspect.signature(type(law).__init__).parameters.values()
    names = (x.name for x in takes if x.kind not in (x.VAR_POSITIONAL, x.VAR_KEYWORD))
    found = {x: getattr(law, _ATTRIBUTES.get(x, x)) for x in names if x not in _DERIVED}
    return type(law).__name__, found


def _rebuilt(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_rebuilt, value))
    if isinstance(value, constraints.Constraint):
        return _support(*_support_parts(value))
    if not isinstance(value, dist.Distribution | transforms.Transform):
        return value
    name, arguments = _parts(value)
    return _law_class(name)(**{key: _rebuilt(x) for key, x in arguments.items()})


def _support_parts(support: Any) -> list[Any]:
    support = getattr(support, "base_constraint", support)
    named = [name for name in _SUPPORTS if getattr(constraints, name) == support]
    if named:
        return named[:1]
    bounds = {
        x: getattr(support, f"{x}_bound")
        for x in ("lower", "upper")
        if hasattr(support, f"{x}_bound")
    }
    return [_BOUNDED.get(tuple(bounds), "unknown"), *bounds.values()]


def _support(name: str, *bounds: Any) -> Any:
    if name not in (*_SUPPORTS, *_BOUNDED.values()):
        raise TypeError(f"{name} is no support")
    return getattr(constraints, name)(*bounds) if bounds else getattr(constraints, name)


def _can_rebuild(law: Any) -> bool:
    try:
        again, into = _rebuilt(law), dist.biject_to(law.support)
        point = into(np.random.default_rng(0).normal(size=into.inverse_shape(law.shape())))
        return again.shape() == law.shape() and np.allclose(
            again.log_prob(point), law.log_prob(point)
        )
    except (AttributeError, TypeError, ValueError, NotImplementedError):
        return False


def storable(priors: Mapping[str, Any]) -> dict[str, Any]:
    """With a description in place of any prior that its class and arguments would not restore."""
    kept = {
        k: x if isinstance(x, str) or _can_rebuild(x) else describe(x) for k, x in priors.items()
    }
    for site in (site for site in priors if kept[site] is not priors[site]):
        warn(
            f"The prior of {site!r} is saved only as a description. To extend the loaded fit, give "
            "that prior to jaxnet.load in priors=."
        )
    return kept


def encode(value: Any, save: Codec) -> Any:
    """None for a value of any other kind."""
    if hasattr(value, "definition") and callable(value):
        value = value()
    if isinstance(value, Formula):
        return {"formula": [_term(term.call, save) for term in value.terms]}
    if isinstance(value, Effects):
        return {"effects": [[x.form, [_factor(f, save) for f in x.factors]] for x in value.effects]}
    if isinstance(value, dist.Distribution | transforms.Transform):
        name, arguments = _parts(value)
        return {"law": [name, save(arguments)]}
    if isinstance(value, constraints.Constraint):
        return {"support": save(_support_parts(value))}
    return None


def decode(kind: str, body: Any, load: Codec, own: Mapping[str, Any]) -> Any:
    def term(name: str, args: list[Any], kwargs: dict[str, Any]) -> Any:
        if name != "custom":
            return CATALOGUE[name](*args, **kwargs).terms[0]
        return own.get(args[0]) or custom(*args).terms[0]

    def factor(name: str, arguments: Any, traits: Any) -> Factor:
        if traits is None:
            return Factor(vars(EFFECTS[name])["definition"], load(arguments))
        stand_in = Definition(**{key: load(x) for key, x in traits.items()})
        return Factor(own.get(name, stand_in), load(arguments))

    if kind == "formula":
        return Formula(tuple(term(*one) for one in load(body)))
    if kind == "effects":
        return Effects(tuple(Effect(tuple(factor(*x) for x in xs), form) for form, xs in body))
    if kind == "law":
        return _law_class(body[0])(**load(body[1]))
    return _Absent(*body) if kind == "function" else _support(*load(body))


def by_name(terms: Any) -> dict[str, Any]:
    """A user's own terms and effects, as `decode` takes them."""
    found: dict[str, Any] = {}
    for one in terms if isinstance(terms, list | tuple) else [terms]:
        if isinstance(one, Formula):
            found |= {term.name: term for term in one.terms}
        elif isinstance(one, Effects):
            found |= {f.definition.name: f.definition for x in one.effects for f in x.factors}
        elif hasattr(one, "definition"):
            found[one.definition.name] = one.definition
        else:
            raise InputError(f"terms must list your own terms or effects, not {one!r}.")
    return found

"""Formulas, effects and priors by name and arguments, which is how a saved fit holds them."""

import dataclasses
import hashlib
import inspect
from collections.abc import Callable, Mapping
from typing import Any, NoReturn, TypeAlias

import numpy as np
import numpyro.distributions as dist
from numpyro.distributions import constraints, transforms

from jaxnet.distributions.root import SquareRoot
from jaxnet.effects.base import Definition, Effect, Effects, Factor
from jaxnet.effects.catalogue import CATALOGUE as EFFECTS
from jaxnet.errors import InputError, warn
from jaxnet.results.fit import describe
from jaxnet.results.recipe import StoredPriors
from jaxnet.terms.base import Formula, Term
from jaxnet.terms.catalogue import CATALOGUE
from jaxnet.terms.custom_terms import custom

KINDS = ("formula", "effects", "function", "law", "support")
Custom = Mapping[str, Term | Definition]  #: a user's terms and effects, by name
_Save = Callable[[object], object]  # the encoder, for the parts of a value
_Law: TypeAlias = dist.Distribution | transforms.Transform

_SUPPORTS = ("real", "positive", "nonnegative", "unit_interval")
_BOUNDED = {("lower",): "greater_than", ("upper",): "less_than", ("lower", "upper"): "interval"}
_ATTRIBUTES = {"base_distribution": "base_dist", "variance": "variance_law"}
_DERIVED = ("self", "validate_args", "covariance_matrix", "precision_matrix")


class _Absent:
    """Stands for a user's function, of which a file holds only the name and a digest."""

    def __init__(self, name: str, digest: str) -> None:
        self.__name__, self.digest = name, digest

    def __call__(self, *_: object, **__: object) -> NoReturn:
        raise InputError(
            f"{self.__name__!r} is your own code, which a file cannot hold. Define it again, and "
            "give it to jaxnet.load in terms=[...]."
        )


def _function(name: str, function: object) -> object:
    """A user's function as its name and a digest of its code."""
    if not callable(function):
        return None
    if isinstance(function, _Absent):
        return {"function": [name, function.digest]}
    try:
        source = inspect.getsource(function)
    except (OSError, TypeError):
        code = getattr(function, "__code__", None)
        numbers = [x for x in getattr(code, "co_consts", ()) if not inspect.iscode(x)]
        source = repr((getattr(code, "co_code", name), getattr(code, "co_names", ()), numbers))
    return {"function": [name, hashlib.sha256(source.encode()).hexdigest()[:16]]}


def _term(term: Term, save: _Save) -> list[object]:
    name, args, kwargs = term.call
    if name == "custom":
        return [name, [args[0], *(_function(str(args[0]), x) for x in args[1:])], save({})]
    plain = [x.tolist() if isinstance(x, np.ndarray) else x for x in (*args, *kwargs.values())]
    named = dict(zip(kwargs, plain[len(args) :], strict=True))
    return [name, save(plain[: len(args)]), save(named)]


def _factor(factor: Factor, save: _Save) -> list[object]:
    definition, traits = factor.definition, None
    if getattr(EFFECTS.get(definition.name), "definition", None) is not definition:
        names = [x.name for x in dataclasses.fields(definition)[1:]]
        traits = {name: save(getattr(definition, name)) for name in names}
        traits["function"] = _function(definition.name, definition.function)
    return [definition.name, save(factor.arguments), traits]


def _law_class(name: str) -> type[_Law]:
    found = SquareRoot if name == "SquareRoot" else getattr(dist, name, None)
    found = found or getattr(transforms, name)
    if not issubclass(found, _Law):
        raise TypeError(f"{name} is no distribution")
    return found


def _parts(law: _Law) -> tuple[str, dict[str, object]]:
    """The public class and the arguments that make `law`, or an exception."""
    if _law_class(type(law).__name__) is not type(law):
        raise TypeError("not one of NumPyro's classes")
    takes = inspect.signature(type(law).__init__).parameters.values()
    names = (x.name for x in takes if x.kind not in (x.VAR_POSITIONAL, x.VAR_KEYWORD))
    found = {x: getattr(law, _ATTRIBUTES.get(x, x)) for x in names if x not in _DERIVED}
    return type(law).__name__, found


def _rebuilt(value: object) -> Any:
    """A prior, or a part of one, as a file would bring it back."""
    if isinstance(value, list):
        return list(map(_rebuilt, value))
    if isinstance(value, constraints.Constraint):
        return _support(*_support_parts(value))
    if not isinstance(value, _Law):
        return value
    name, arguments = _parts(value)
    return _law_class(name)(**{key: _rebuilt(x) for key, x in arguments.items()})


def _support_parts(support: constraints.Constraint) -> tuple[str, *tuple[object, ...]]:
    support = getattr(support, "base_constraint", support)
    if named := [name for name in _SUPPORTS if getattr(constraints, name) == support]:
        return (named[0],)
    ends = tuple(x for x in ("lower", "upper") if hasattr(support, f"{x}_bound"))
    return _BOUNDED.get(ends, "unknown"), *(getattr(support, f"{x}_bound") for x in ends)


def _support(name: str, *bounds: object) -> constraints.Constraint:
    if name not in (*_SUPPORTS, *_BOUNDED.values()):
        raise TypeError(f"{name} is no support")
    return getattr(constraints, name)(*bounds) if bounds else getattr(constraints, name)


def _can_rebuild(law: dist.Distribution) -> bool:
    try:
        again, into = _rebuilt(law), dist.biject_to(law.support)
        point = into(np.random.default_rng(0).normal(size=into.inverse_shape(law.shape())))
        alike = again.shape() == law.shape()
        return alike and np.allclose(again.log_prob(point), law.log_prob(point))
    except (AttributeError, TypeError, ValueError, NotImplementedError):
        return False


def storable(priors: StoredPriors) -> StoredPriors:
    """Put a description in place of any prior that its class and arguments would not restore."""
    kept = dict(priors)
    for site in (k for k, x in priors.items() if not (isinstance(x, str) or _can_rebuild(x))):
        kept[site] = describe(priors[site])
        warn(
            f"The prior of {site!r} is saved only as a description. To extend the loaded fit, give "
            "that prior to jaxnet.load in priors=."
        )
    return kept


def encode(value: object, save: _Save) -> Mapping[str, object] | None:
    """The JSON of a formula, effects, a prior or a support, and None for anything else."""
    if hasattr(value, "definition") and callable(value):
        value = value()
    if isinstance(value, Formula):
        return {"formula": [_term(term, save) for term in value.terms]}
    if isinstance(value, Effects):
        return {"effects": [[x.form, [_factor(f, save) for f in x.factors]] for x in value.effects]}
    if isinstance(value, _Law):
        name, arguments = _parts(value)
        return {"law": [name, save(arguments)]}
    if isinstance(value, constraints.Constraint):
        return {"support": save(list(_support_parts(value)))}
    return None


def decode(kind: str, body: Any, load: Callable[..., Any], given: Mapping[str, Any]) -> object:
    """The inverse of `encode`. `load` decodes the parts, and `given` is a `Custom`."""

    def term(name: str, args: list[Any], kwargs: dict[str, object]) -> Term:
        if name != "custom":
            return CATALOGUE[name](*args, **kwargs).terms[0]
        return given.get(args[0]) or custom(*args).terms[0]

    def factor(name: str, arguments: object, traits: dict[str, object] | None) -> Factor:
        if traits is None:
            return Factor(vars(EFFECTS[name])["definition"], load(arguments))
        stand_in = Definition(**{key: load(x) for key, x in traits.items()})
        return Factor(given.get(name, stand_in), load(arguments))

    if kind == "formula":
        return Formula(tuple(term(*one) for one in load(body)))
    if kind == "effects":
        return Effects(tuple(Effect(tuple(factor(*x) for x in xs), form) for form, xs in body))
    if kind == "law":
        return _law_class(body[0])(**load(body[1]))
    return _Absent(*body) if kind == "function" else _support(*load(body))


def by_name(terms: object) -> Custom:
    """A user's own terms and effects, as `decode` takes them."""
    found: dict[str, Term | Definition] = {}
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

"""Effects bound to a panel: everything that a simulator of ministeps needs but the parameters."""

from __future__ import annotations

import itertools
import numbers
from collections.abc import Collection, Mapping
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from jaxnet.data.panel import STRUCTURAL_ZERO, Panel
from jaxnet.effects.base import Effect, EffectsLike, Factor, as_effects
from jaxnet.effects.connect import gaps
from jaxnet.effects.evaluate import BEHAVIOR_RULES, NETWORK_RULES, RSIENA_MUTUAL, Dependent
from jaxnet.effects.period_splitter import PeriodSplitter
from jaxnet.effects.periods import ActorDesign, MinistepConfig, Observed, Period
from jaxnet.errors import InputError, listing, unknown
from jaxnet.terms.design import degree_caps, size_classes

Setting = TypeVar("Setting")
Rule = int | str  # RSiena's number, or a name

#: With fewer changes, one period may well go in one direction by chance.
_MONOTONE_FROM = 10
#: Compiling for one more class of sizes must save this many cells. A period's ministeps, and the
#: cost of each, grow with its actors. No class is narrower than a vector register.
_CLASS_SAVING, _FEWEST_ACTORS = 10_000, 8
_TYPE_5 = (
    "model_type=5 follows RSiena 1.5, whose second actor agrees to a change with a probability of "
    "at most a half. For the published model, pass model_type='pairwise mutual'."
)
_ARGUMENTS = {"v": "variable", "weight": "variable", "w": "dyad covariate"}
_ARGUMENTS |= {"network": "network", "other": "network"}


def actor_design(
    panel: Panel,
    network: EffectsLike | Mapping[str, EffectsLike],
    *,
    behavior: Mapping[str, EffectsLike] | None = None,
    model_type: Rule | Mapping[str, Rule] | None = None,
    behavior_type: Rule | Mapping[str, Rule] = "restrict",
    max_degree: ArrayLike | Mapping[str, ArrayLike] | None = None,
    allow_only: bool | None = None,
) -> ActorDesign:
    """Bind effects to a panel, for use in the `SAOM` distribution.

    Args:
        panel: the waves, from `read_panel` or `Panel.from_adjacency`.
        network: effects such as `"density + recip + simX('alcohol')"`, or for several dependent
            networks a mapping from their names to effects.
        behavior: maps each dependent behaviour to effects such as `"linear + quad + avAlt"`.
        model_type: how an undirected tie changes: RSiena's number from 2 to 6, or "forcing" (the
            default), "confirmation", "pairwise forcing", "pairwise mutual" or "pairwise joint". A
            mapping gives one for each network.
        behavior_type: "restrict" if a step out of a behaviour's range is no option, or "absorb" if
            it counts as staying. A mapping gives one for each behaviour.
        max_degree: the most ties an actor may send (or have, if undirected): a number, one number
            an actor, or the name of a column. A mapping gives one for each network.
        allow_only: whether to keep the restrictions that the data show: that a variable only goes
            up or only down, and how two networks overlap. By default a period counts as one-way
            only if it has at least 10 changes or all periods go that way. True drops that minimum,
            and False lifts all these restrictions.

    Returns:
        The design. Its `names` label the coefficients, and its `observed` holds the later waves.

    Raises:
        InputError: if the effects cannot be read, or they or a setting do not fit the panel.

    Examples:
        >>> import numpy as np
        >>> import jaxnet as jn
        >>> first = np.array([[0, 1, 0], [0, 0, 1], [0, 0, 0]])
        >>> panel = jn.Panel.from_adjacency([first, first.T], directed=True)
        >>> jn.actor_design(panel, "density + recip").names
        ('density', 'recip')
    """
    variables = _variables(panel, network, behavior, model_type, behavior_type)
    splitter = PeriodSplitter(panel)
    observed, scales, balance, notes = {}, {}, {}, list[str]()
    for one in variables:
        if one.is_network:
            cap = _cap(panel, one.name, _for(one.name, max_degree, panel.directed, None))
            found, balance[one.name] = splitter.network(one.name, cap)
            notes += _absences(splitter, one.name) + [_TYPE_5] * (one.rule == RSIENA_MUTUAL)
        else:
            found, scales[one.name] = splitter.behavior(one.name)
        observed[one.name] = found if allow_only is False else _monotone(found, allow_only)
        for way, allowed in (("up", observed[one.name].down), ("down", observed[one.name].up)):
            if not allowed.all():
                notes.append(
                    f"In {(~allowed).sum()} period(s), {one.name} only goes {way}, and so it does "
                    "in the model. Pass allow_only=False to lift that."
                )
    covariates, dyads = {}, {}
    for factor in (f for one in variables for effect in one.effects for f in effect.factors):
        for name in _names(panel, factor, observed):
            if name in panel._dyads:
                dyads[name] = splitter.dyad(name)
            else:
                categorical = factor.definition.categorical
                covariates[name], scales[name] = splitter.covariate(name, categorical)
    relations = () if allow_only is False else _relations({n: observed[n] for n in balance})
    notes += [f"The networks {a} and {b} keep the relation {kind!r}." for kind, a, b in relations]
    joins = splitter.joins[splitter.group] - splitter.wave[:, None]
    leaves = splitter.leaves[splitter.group] - splitter.wave[:, None]
    size, inside = splitter.present.sum(1)[splitter.group], splitter.pairs(splitter.present)
    rules = MinistepConfig(
        variables,
        relations,
        turnover=bool(((joins > 0) & (joins < 1) | (leaves > 0) & (leaves < 1)).any()),
        capped=any(
            one.is_network and one.rule != "directed" and np.isfinite(observed[one.name].high).any()
            for one in variables
        ),
        masked=any((observed[name].counted != inside[splitter.group]).any() for name in balance),
        classes=size_classes(np.maximum(size, _FEWEST_ACTORS), _CLASS_SAVING),
    )
    # Whoever leaves at the start of a period takes their ties along.
    stay = splitter.pairs(leaves > 0)
    observed |= {n: observed[n]._replace(start=observed[n].start * stay) for n in balance}
    data = Period(observed, covariates, dyads, scales, balance, joins, leaves, size * 1.0)
    periods = zip(splitter.group, splitter.wave, strict=True)
    labels = tuple((panel.groups[g], panel.waves[w]) for g, w in periods)
    waves = np.array([str(wave) for _, wave in labels])
    return ActorDesign(data, rules, labels, tuple(notes), gaps(data, variables, waves))


def _for(
    name: str, given: Setting | Mapping[str, Setting], known: Collection[str], default: Setting
) -> Setting:
    """A variable's setting, from one for all or from a mapping by variable."""
    if not isinstance(given, Mapping):
        return given
    for other in given.keys() - set(known):
        raise unknown("dependent variable", other, known)
    return given.get(name, default)


def _rule(argument: str, given: object, rules: tuple[str, ...]) -> str:
    """The rule with this name or with RSiena's number, of which 6 is the highest."""
    if isinstance(given, numbers.Integral) and 1 <= int(given) <= min(len(rules), 6):
        return rules[int(given) - 1]
    if str(given).lower() not in rules:
        raise unknown(argument, given, rules)
    return str(given).lower()


def _variables(
    panel: Panel, network: Any, behavior: Any, model_type: object, behavior_type: object
) -> tuple[Dependent, ...]:
    """The dependent variables, networks first, from the unchecked arguments of `actor_design`."""
    if not isinstance(panel, Panel):
        raise InputError(f"Expected a Panel from jaxnet.read_panel, not {type(panel).__name__}.")
    if not isinstance(network, Mapping):
        if len(panel.directed) > 1:
            raise InputError(
                f"network must map some of {listing(panel.directed)} to their effects."
            )
        network = dict.fromkeys(panel.directed, network)
    if not network or not isinstance(behavior, Mapping | None):
        raise InputError("network needs effects, and behavior must map variables to theirs.")
    found, behavior = [], behavior or {}
    for name, formula in network.items():
        if name not in panel.directed:
            raise unknown("network", name, panel.directed)
        given, directed = _for(name, model_type, network, None), panel.directed[name]
        rule = _rule("model_type", 2 - directed if given is None else given, NETWORK_RULES)
        if (rule == "directed") != directed:
            raise InputError(f"The model_type {rule!r} does not fit the kind of ties of {name!r}.")
        found.append(Dependent(name, as_effects(formula).effects, rule))
    for name, formula in behavior.items():
        if name in panel.directed:
            raise InputError(f"{name!r} is a network, and so it cannot be a behaviour too.")
        rule = _rule("behavior_type", _for(name, behavior_type, behavior, 1), BEHAVIOR_RULES)
        found.append(Dependent(name, as_effects(formula).effects, rule))
    for one in found:
        labels = [effect.label for effect in one.effects]
        if repeated := {label for label in labels if labels.count(label) > 1}:
            raise InputError(f"The effects on {one.name} have {listing(repeated)} more than once.")
        for effect in one.effects:
            _check_effect(one, effect)
    return tuple(found)


def _check_effect(variable: Dependent, effect: Effect) -> None:
    kind = "network" if variable.is_network else "behavior"
    if effect.kind not in (kind, "rate"):
        raise InputError(
            f"{effect.label} is a {effect.kind} effect, but {variable.name} is a {kind}."
        )
    for factor in effect.factors:
        needs = factor.definition.directed
        if needs is not None and variable.is_network and needs != (variable.rule == "directed"):
            hint = "transTriads, gwesp, inPop and degPlus" if needs else "transTrip and gwespFF"
            raise InputError(
                f"The effect {factor.label} needs {'directed' if needs else 'undirected'} ties. "
                f"For those of {variable.name!r} see {hint}."
            )
        if factor.definition.kind == "network" and variable.name in dict(factor.arguments).values():
            raise InputError(f"The effect {factor.label} needs another network than its own.")


def _names(panel: Panel, factor: Factor, dependent: Mapping[str, Observed]) -> list[str]:
    """The covariates that a factor refers to, after checking the kind of each argument."""
    networks = [name for name in dependent if name in panel.directed]
    known = {"variable": panel._variables(), "dyad covariate": [*panel._dyads], "network": networks}
    defaults = factor.definition.signature.parameters
    for key, value in factor.arguments:
        if value is None and defaults[key].default is None:
            continue
        if key in _ARGUMENTS and value not in known[_ARGUMENTS[key]]:
            raise unknown(f"{_ARGUMENTS[key]} in {factor.label}:", value, known[_ARGUMENTS[key]])
        if isinstance(value, str) and isinstance(defaults[key].default, numbers.Real):
            raise InputError(f"The parameter of {factor.definition.name} must be a number.")
    return [x for _, x in factor.arguments if isinstance(x, str) and x not in dependent]


def _cap(panel: Panel, name: str, max_degree: ArrayLike | None) -> np.ndarray:
    if max_degree is None:
        return panel._grouped(np.full(len(panel.nodes), np.inf))
    caps = [degree_caps(panel.wave(wave, name), max_degree) for wave in panel.waves]
    return caps[0].reshape(len(panel.groups), -1)


def _monotone(found: Observed, always: bool | None) -> Observed:
    """Bar the steps in a direction that a period never takes."""
    steps = np.asarray((found.end - found.start) * found.counted)
    ups, downs = ((sign * steps > 0).reshape(len(steps), -1).sum(1) for sign in (1, -1))

    def allowed(these: np.ndarray, others: np.ndarray) -> np.ndarray:
        clear = others >= (1 if always or not these.any() else _MONOTONE_FROM)
        return (these > 0) | ~clear

    return found._replace(up=allowed(ups, downs), down=allowed(downs, ups))


def _relations(networks: Mapping[str, Observed]) -> tuple[tuple[str, str, str], ...]:
    """The relations that hold between two networks in every wave."""
    found = []
    for (a, first), (b, second) in itertools.permutations(networks.items(), 2):
        known, seen = first.known & second.known, first.seen & second.seen
        x, y = (np.concatenate([one.start[known], one.end[seen]]) for one in (first, second))
        holds = {"higher": x >= y, "disjoint": x + y < 2, "at least one": x + y > 0}
        kinds = list(holds) if a < b else ["higher"]  # the others are symmetric, and stand once
        found += [(kind, a, b) for kind in kinds if holds[kind].all()]
    return tuple(found)


def _absences(splitter: PeriodSplitter, name: str) -> list[str]:
    """A note for each wave in which some actors have no observed tie variable of a network."""
    panel, notes = splitter.panel, []
    others = splitter.pairs(splitter.present)
    by_wave = zip(panel.waves, panel._codes[name], splitter.observed, strict=True)
    for wave, codes, observed in by_wave:
        blank = ((codes < 0) | (codes == STRUCTURAL_ZERO) | ~others).all(-1) & others.any(-1)
        gone = panel._people.unpad((blank & observed[:, None]).reshape(panel._people.shape))
        if gone.any():
            notes.append(
                f"{gone.sum()} actor(s) are absent from wave {wave} of {name}: "
                f"{listing(panel._people._names(gone))}. Their ties then are not counted."
            )
    return notes

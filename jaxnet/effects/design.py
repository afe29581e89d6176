"""Effects bound to a panel: everything that the ministep kernel needs but the parameters."""

from __future__ import annotations

import itertools
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import numpy as np

from jaxnet.data.panel import STRUCTURAL_ZERO, Panel
from jaxnet.effects.base import Effect, Factor, as_effects
from jaxnet.effects.connect import gaps
from jaxnet.effects.evaluate import BEHAVIOR_RULES, NETWORK_RULES, RSIENA_MUTUAL, Dependent
from jaxnet.effects.period_splitter import PeriodSplitter
from jaxnet.effects.periods import Observed, Period
from jaxnet.effects.rules import MinistepConfig
from jaxnet.errors import InputError, listing, unknown
from jaxnet.terms.design import degree_caps

#: With fewer changes, one period may well go in one direction by chance.
_MONOTONE_FROM = 10
_TYPE_5 = (
    "model_type=5 follows RSiena 1.5, whose second actor agrees to a change with a probability of "
    "at most a half. For the published model, pass model_type='pairwise mutual'."
)
_ARGUMENTS = {"v": "variable", "weight": "variable", "w": "dyad covariate"}
_ARGUMENTS |= {"network": "network", "other": "network"}


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class ActorDesign:
    """Made by `jaxnet.actor_design`. A pytree, so it can be an argument of a jitted function.

    `names` has one label an effect, `variables` the dependent variables and `periods` each period's
    group and first wave. `observed` is the data as a value of `SAOM`. The other attributes are
    internal.
    """

    data: Period  # with a first axis of periods
    rules: MinistepConfig = field(metadata={"static": True})
    periods: tuple[tuple[Any, Any], ...] = field(metadata={"static": True})
    notes: tuple[str, ...] = field(metadata={"static": True})
    gaps: Any = None

    def value(self, ends: Mapping[str, Any]) -> Any:
        """Each variable's states by period as a value of the `SAOM` distribution."""
        diagonal = np.eye(self.data.joins.shape[1])[None] * (self.data.joins < np.inf)[:, None]
        parts = [
            ends[v] * 1.0 if v in self.data.balance else ends[v][:, None] * diagonal
            for v in self.variables
        ]
        return (np if isinstance(parts[0], np.ndarray) else jax.numpy).stack(parts, 1)

    @property
    def observed(self) -> Any:
        """The panel's later waves, for `obs=`. What is missing stays missing whatever is here."""
        return self.value({name: x.end for name, x in self.data.variables.items()})

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(one.name for one in self.rules.variables)

    def prefix(self, variable: Dependent) -> str:
        """Labels name their variable, unless it is the only network."""
        alone = variable.is_network and len(self.data.balance) == 1
        return "" if alone else f"{variable.name}: "

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.prefix(v) + e.label for v in self.rules.variables for e in v.effects)

    def __repr__(self) -> str:
        return f"<ActorDesign: {', '.join(self.names)}>"


def actor_design(
    panel: Panel,
    network: Any,
    *,
    behavior: Mapping[str, Any] | None = None,
    model_type: Any = None,
    behavior_type: Any = "restrict",
    max_degree: Any = None,
    allow_only: bool | None = None,
) -> ActorDesign:
    """Bind effects to a panel. The arguments are those of `fit_saom`."""
    variables, calendar = (
        _variables(panel, network, behavior, model_type, behavior_type),
        PeriodSplitter(panel),
    )
    observed, scales, balance, notes = {}, {}, {}, list[str]()
    for one in variables:
        if one.is_network:
            cap = _cap(panel, one.name, _for(one.name, max_degree, panel.directed))
            found, balance[one.name] = calendar.network(one.name, cap)
            notes += _absences(calendar, one.name) + [_TYPE_5] * (one.rule == RSIENA_MUTUAL)
        else:
            found, scales[one.name] = calendar.behavior(one.name)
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
                dyads[name] = calendar.dyad(name)
            else:
                covariates[name], scales[name] = calendar.covariate(
                    name, _is_text(panel, name, factor)
                )
    relations = () if allow_only is False else _relations(panel, {n: observed[n] for n in balance})
    notes += [f"The networks {a} and {b} keep the relation {kind!r}." for kind, a, b in relations]
    joins, leaves = (
        t[calendar.group] - calendar.wave[:, None] for t in (calendar.joins, calendar.leaves)
    )
    size, inside = calendar.present.sum(1)[calendar.group], calendar.pairs(calendar.present)
    rules = MinistepConfig(
        variables,
        relations,
        turnover=bool(((joins > 0) & (joins < 1) | (leaves > 0) & (leaves < 1)).any()),
        capped=any(
            one.is_network and one.rule != "directed" and np.isfinite(observed[one.name].high).any()
            for one in variables
        ),
        masked=any((observed[name].counted != inside[calendar.group]).any() for name in balance),
    )
    # Whoever leaves at the start of a period takes their ties along.
    stay = calendar.pairs(leaves > 0)
    observed |= {n: observed[n]._replace(start=observed[n].start * stay) for n in balance}
    data = Period(observed, covariates, dyads, scales, balance, joins, leaves, size * 1.0)
    periods = zip(calendar.group, calendar.wave, strict=True)
    labels = tuple((panel.groups[g], panel.waves[w]) for g, w in periods)
    design = ActorDesign(data, rules, labels, tuple(notes))
    return replace(design, gaps=gaps(design))


def _for(name: str, given: Any, known: Any, default: Any = None) -> Any:
    """A setting that is one for all, or a mapping by variable."""
    if not isinstance(given, Mapping):
        return given
    for other in given.keys() - set(known):
        raise unknown("dependent variable", other, known)
    return given.get(name, default)


def _rule(argument: str, given: Any, rules: tuple[str, ...]) -> str:
    if isinstance(given, numbers.Integral) and 1 <= int(given) <= min(len(rules), 6):
        return rules[int(given) - 1]
    if str(given).lower() not in rules:
        raise unknown(argument, given, rules)
    return str(given).lower()


def _variables(
    panel: Panel, network: Any, behavior: Any, model_type: Any, behavior_type: Any
) -> tuple[Dependent, ...]:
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
    found = []
    for name, formula in network.items():
        if name not in panel.directed:
            raise unknown("network", name, panel.directed)
        given, directed = _for(name, model_type, network), panel.directed[name]
        rule = _rule("model_type", 2 - directed if given is None else given, NETWORK_RULES)
        if (rule == "directed") != directed:
            raise InputError(f"The model_type {rule!r} does not fit the kind of ties of {name!r}.")
        found.append(Dependent(name, as_effects(formula).effects, rule))
    for name, formula in (behavior or {}).items():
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
    """The covariates that a factor refers to, once each argument is of the right kind."""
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


def _is_text(panel: Panel, name: str, factor: Factor) -> bool:
    """Whether a column holds categories, which only some effects can use."""
    columns = panel._columns(name, panel.waves[:-1])
    text = any(panel.nodes[column].dtype.kind not in "biuf" for column in columns)
    return text and factor.definition.categorical


def _cap(panel: Panel, name: str, max_degree: Any) -> np.ndarray:
    if max_degree is None:
        return panel._grouped(np.full(len(panel.nodes), np.inf))
    caps = [degree_caps(panel.wave(wave, name), max_degree) for wave in panel.waves]
    return caps[0].reshape(len(panel.groups), -1)


def _monotone(found: Observed, always: bool | None) -> Observed:
    """Bar the steps in a direction that a period never takes."""
    steps = (found.end - found.start) * found.counted
    ups, downs = ((sign * steps > 0).reshape(len(steps), -1).sum(1) for sign in (1, -1))

    def allowed(these: np.ndarray, others: np.ndarray) -> np.ndarray:
        clear = others >= (1 if always or not these.any() else _MONOTONE_FROM)
        return (these > 0) | ~clear

    return found._replace(up=allowed(ups, downs), down=allowed(downs, ups))


def _relations(panel: Panel, networks: Mapping[str, Observed]) -> tuple[tuple[str, str, str], ...]:
    """Those that hold between two networks in every wave."""
    found = []
    for (a, first), (b, second) in itertools.permutations(networks.items(), 2):
        x, y = (
            np.concatenate(
                [one.start[first.known & second.known], one.end[first.seen & second.seen]]
            )
            for one in (first, second)
        )
        holds = {"higher": x >= y, "disjoint": x + y < 2, "at least one": x + y > 0}
        kinds = [
            kind for kind, cells in holds.items() if cells.all() and (a < b or kind == "higher")
        ]
        found += [(kind, a, b) for kind in kinds]
    return tuple(found)


def _absences(calendar: PeriodSplitter, name: str) -> list[str]:
    panel, notes = calendar.panel, []
    others = calendar.pairs(calendar.present)
    for wave, codes, observed in zip(
        panel.waves, panel._codes[name], calendar.observed, strict=True
    ):
        blank = ((codes < 0) | (codes == STRUCTURAL_ZERO) | ~others).all(-1) & others.any(-1)
        gone = panel._people.unpad((blank & observed[:, None]).reshape(panel._people.shape))
        if gone.any():
            notes.append(
                f"{gone.sum()} actor(s) are absent from wave {wave} of {name}: "
                f"{listing(panel._people._names(gone))}. Their ties then are not counted."
            )
    return notes

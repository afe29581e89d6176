"""An actor-oriented model's parameters in the order of its summary, and where they start."""

import math

import numpy as np
from scipy import special

from jaxnet.effects.evaluate import Dependent
from jaxnet.effects.periods import ActorDesign
from jaxnet.errors import unknown
from jaxnet.types import Tensor

NEVER = -60.0  # the log rate of a period without change
# Ministeps for each unit of a behaviour's squared change: 1.5 if two in three move it, and more
# because the ends of its range stop some.
_STEPS_PER_SQUARE = 1.8
_MOST_TURNOVER = 0.9  # no two-state chain has chances of birth and loss that add up to 1
_START_RATES = 0.02, 60  # the range of a network's starting rate, whose formula is only rough


class Parameters:
    """Each variable's basic rates, and then its effects. Rates are on the log scale.

    `rates` is "period" for one in each period of each group, or "wave" if the groups share them.

    Attributes:
        names: the labels.
        places: [periods, variables + effects]: where the simulators' parameters are among all.
        rates: the part of `places` that holds the rates.
        owner: the variable that each of the simulators' parameters belongs to.
    """

    def __init__(self, design: ActorDesign, rates: str = "period") -> None:
        if rates not in ("period", "wave"):
            raise unknown("value of rates", rates, ["period", "wave"])
        self.design, self.names = design, list[str]()
        apart = rates == "period" and len({group for group, _ in design.periods}) > 1
        keys = [f"{group}, {wave}" if apart else str(wave) for group, wave in design.periods]
        distinct = {key: k for k, key in enumerate(dict.fromkeys(keys))}
        basic, effects = [], []
        for one in design.rules.variables:
            basic.append([len(self.names) + distinct[key] for key in keys])
            self.names += [f"{design.prefix(one)}rate({key})" for key in distinct]
            effects += [[len(self.names) + k] * len(keys) for k in range(len(one.effects))]
            self.names += [design.prefix(one) + effect.label for effect in one.effects]
        self.places, self.rates = np.array(basic + effects).T, np.array(basic).T
        counts = [len(one.effects) for one in design.rules.variables]
        self.owner = np.append(np.arange(len(counts)), np.repeat(np.arange(len(counts)), counts))

    def start(self) -> np.ndarray:
        """Starting values, as if ties came and went independently and behaviours at random."""
        theta = np.zeros(len(self.names))
        for k, one in enumerate(self.design.rules.variables):
            rate, changes, tendency = _start(self.design, one, self.rates[:, k])
            theta[self.rates[:, k]] = np.where(changes > 0, np.log(rate), NEVER)
            for place, effect in zip(self.places[0, self.owner == k][1:], one.effects, strict=True):
                theta[place] = tendency if effect.label in ("density", "linear") else 0
        return theta

    def natural(self, theta: np.ndarray) -> np.ndarray:
        """The parameters with the rates on their own scale, not as logs."""
        values = theta.copy()
        values[self.rates] = np.exp(theta[self.rates]) * (theta[self.rates] != NEVER)
        return values


def _start(
    design: ActorDesign, one: Dependent, shared: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """Each period's rate and number of changes, and the coefficient of density or linear."""
    observed = design.data.variables[one.name]

    def pooled(cells: Tensor) -> np.ndarray:
        return np.bincount(shared, cells.reshape(len(cells), -1).sum(1, dtype=float))[shared]

    steps = (observed.end - observed.start) * observed.counted
    up, down, cells = map(pooled, (steps > 0, steps < 0, observed.counted))
    if not one.is_network:
        rate = _STEPS_PER_SQUARE * (pooled(steps**2) + 0.5) / (cells + 1)
        return rate, up + down, math.log((up.sum() + 1) / (down.sum() + 1)) / 2

    ties, alters = pooled(observed.start * observed.counted), np.maximum(design.data.size - 1, 1)
    born, lost = (up + 0.5) / (cells - ties + 1), (down + 0.5) / (ties + 1)
    # The intensities of a two-state chain with those transition probabilities.
    stretch = -np.log1p(-np.minimum(born + lost, _MOST_TURNOVER)) / (born + lost)
    birth, death = stretch * born, stretch * lost
    odds = float(np.average(np.log(birth / death), weights=up + down + 1e-9))
    density = odds / {"confirmation": 3, "pairwise forcing": 1}.get(one.rule, 2)
    if one.rule.startswith("pairwise mutual"):
        density = float(special.logit(math.sqrt(special.expit(odds))))
    if one.pairwise:  # every ordered pair meets, and a meeting is a fresh draw of the tie
        return np.sqrt((birth + death) / 2), up + down, density
    tied = (ties + up / 2 - down / 2 + 0.5) / (cells + 1)
    add, drop = (1 - tied) * alters * math.exp(density), tied * alters * math.exp(-density)
    accepted = special.expit(density) if one.rule == "confirmation" else 1
    succeeds = (add * accepted + drop) / (1 + add + drop)
    ends = 1 if one.rule == "directed" else 2  # who may change a tie
    rate = ((1 - tied) * birth + tied * death) * alters / succeeds / ends
    return np.clip(rate, *_START_RATES), up + down, density

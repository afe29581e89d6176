"""A first path of ministeps between two waves, and what the waves leave open about it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxnet.effects.evaluate import Dependent
from jaxnet.effects.parameters import Parameters
from jaxnet.effects.periods import ActorDesign, Observed, Period, Unobserved
from jaxnet.errors import InputError
from jaxnet.types import Tensor

#: The columns of `Path.steps`. A step that changes nothing has the sign 0, and padding has the
#: variable -1 and the time 1. CHOICE is its choice's log probability, and VALUE its log density.
TIME, VARIABLE, EGO, ALTER, SIGN, CHOICE, VALUE = range(7)
PADDING = np.array([1.0, -1, 0, 0, 0, 0, 0, 0])  # eight numbers fill a vector register
SPARE = 3  # rows of padding that a path always keeps

_MARGIN = 0.001  # keeps a first path's times off the waves
_MISSING_PER_CHANGE = 3  # this many missing values count as one change to place
# A path has room for this multiple of its expected steps, and so many Poisson standard deviations.
_ROOM, _ROOM_SD = 3, 6
_FASTEST_GROUP = 2  # times all groups' rate, as the rate of one small group is mostly noise
_SPARE_STEPS = 8  # and at least for twice the longest given path and this many
#: The room is rounded up to blocks, so that like data sets share compiled programs. Each sweep
#: costs in step with it, so less than one block is rounded up to a small one.
_BLOCK, _SMALL_BLOCK = 64, 16


class Path(NamedTuple):
    """The ministeps of a period in order, or with a first axis those of all periods."""

    steps: Tensor  # [capacity, 8]
    length: Tensor
    start: Mapping[str, Tensor]  # each variable's first state, with values for what is missing
    overflow: Tensor  # whether the capacity was ever too small, which spoils the path

    def widened(self) -> Path:
        """The same path with half as much room again."""
        steps = np.asarray(self.steps)
        more = np.broadcast_to(PADDING.astype(steps.dtype), steps[..., ::2, :].shape)
        return self._replace(steps=np.concatenate([steps, more], -2))


def require_likelihood(design: ActorDesign) -> None:
    """Refuse a model whose paths cannot be sampled, as the likelihood methods need them."""
    rules = design.rules
    refused = [
        *(
            f"the model_type {one.rule!r} (only 'forcing' among the undirected ones)"
            for one in rules.variables
            if one.is_network and one.rule not in ("directed", "forcing")
        ),
        *["actors who join or leave between waves"] * rules.turnover,
        *(
            f"the relation {kind!r} between {first} and {second} (allow_only=False lifts it)"
            for kind, first, second in rules.relations
        ),
    ]
    if refused:
        raise InputError(f"The likelihood methods cannot fit {refused[0]}. Use method='mom'.")


def movable(data: Period, one: Dependent) -> Tensor:
    """The cells that a ministep may change. An undirected tie stands once."""
    active, free = data.active, data.variables[one.name].free
    if not one.is_network:
        return free & active
    free = free & active[:, :, None] & active[:, None]
    return free if one.rule == "directed" else np.triu(free)


def _listed(k: int, cells: Tensor) -> np.ndarray:
    """List the cells of variable k that are not zero, as rows of period, k, ego and alter."""
    period, ego, *alter = np.nonzero(cells)
    return np.stack([period, np.full(len(ego), k), ego, *(alter or [ego])], 1)


def _by_period(rows: np.ndarray, periods: int) -> list[np.ndarray]:
    rows = rows[np.argsort(rows[:, 0], kind="stable")]
    return np.split(rows[:, 1:], np.searchsorted(rows[:, 0], np.arange(1, periods)))


def gaps(data: Period, variables: Sequence[Dependent], waves: np.ndarray) -> Unobserved:
    """List what is missing, given the label of each period's first wave.

    A missing first value has the distribution of the known ones, in that wave of all groups.
    """
    found, periods, observed = [], len(waves), [data.variables[one.name] for one in variables]
    spans = [1 if x.start.ndim == 3 else int(x.high[0] - x.low[0]) for x in observed]
    log_prior, effort = np.full((periods, len(spans), max(spans) + 3), -np.inf), np.ones(periods)
    for k, (one, x) in enumerate(zip(variables, observed, strict=True)):
        cells = movable(data, one)
        for end, known in enumerate((x.known, x.final)):
            found.append(np.insert(_listed(k, cells & ~known), 4, end, 1))
        effort += (np.abs(x.end - x.start) * x.counted * cells).reshape(periods, -1).sum(1)
        for same in (waves == wave for wave in set(waves)):
            levels = x.start[same][(x.known & x.free)[same]] - np.min(x.low)
            counts = np.bincount(levels.astype(int), minlength=spans[k] + 1) + 0.5
            log_prior[same, k, 1 : spans[k] + 2] = np.log(counts / counts.sum())
    lists = _by_period(np.concatenate(found), periods)
    count = np.array(list(map(len, lists)))
    cells = np.stack([np.pad(x, ((0, max(count.max(), 1) - len(x)), (0, 0))) for x in lists])
    return Unobserved(cells, count, log_prior, effort + count / _MISSING_PER_CHANGE)


def _ends(one: Dependent, x: Observed) -> tuple[np.ndarray, np.ndarray]:
    """First and last states that agree wherever one of them is open."""
    first = np.where(x.known | ~x.free, x.start, x.end * x.final if one.is_network else x.end)
    last = np.where(x.final & x.free, x.end, first)
    if one.is_network:  # open ties give way to the cap
        over = last.sum(-1) > x.high
        last = last * ~(x.free & ~x.final & (over[:, :, None] | over[:, None]))
    return first, last


def shortest(design: ActorDesign) -> Path:
    """Paths with no needless step. Under a cap, ties are dropped before any is added."""
    require_likelihood(design)
    rng, rows, start = np.random.default_rng(0), [], {}
    for k, one in enumerate(design.rules.variables):
        x = design.data.variables[one.name]
        start[one.name], last = _ends(one, x)
        moves = (last - start[one.name]) * movable(design.data, one)
        sizes = moves[moves != 0]
        cells = np.column_stack([_listed(k, moves), np.sign(sizes)])
        moved = np.repeat(cells, abs(sizes).astype(int), 0)
        times = rng.uniform(_MARGIN, 1 - _MARGIN, len(moved))
        if one.is_network and np.isfinite(x.high).any():
            times = (times + (moved[:, -1] > 0)) / 2
        rows.append(np.insert(moved * 1.0, 1, times, 1))
    return packed(design, _by_period(np.concatenate(rows), len(design.periods)), start)


def packed(design: ActorDesign, lists: list[np.ndarray], start: Mapping[str, Tensor]) -> Path:
    """Make padded paths from each period's steps [steps, 5], which may be in any order."""
    lengths = np.array(list(map(len, lists)))
    own, pooled = (
        np.exp(x.start()[x.rates]).sum(1) for x in (Parameters(design), Parameters(design, "wave"))
    )
    expected = np.minimum(own, _FASTEST_GROUP * pooled) * design.data.size
    room = np.maximum(_ROOM * expected + _ROOM_SD * expected**0.5, 2 * lengths + _SPARE_STEPS)
    for size, periods in design.rules.classes:  # these use only their share of the room
        room[list(periods)] *= design.data.joins.shape[1] / size
    needed = room.max()
    block = _BLOCK if needed >= _BLOCK else _SMALL_BLOCK
    steps = np.tile(PADDING, (len(lists), block * int(needed // block + 1), 1))
    for padded, rows in zip(steps, lists, strict=True):
        padded[: len(rows), :CHOICE] = rows[np.argsort(rows[:, TIME], kind="stable")]
    first = {name: x.astype(np.int8 if x.ndim == 3 else float) for name, x in start.items()}
    return Path(steps, lengths, first, np.zeros(len(lists), bool))

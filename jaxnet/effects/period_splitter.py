"""Cuts a panel into periods, under RSiena's conventions for missing values and centring."""

import numpy as np
import pandas as pd

from jaxnet.data.panel import MISSING, STRUCTURAL_ONE, STRUCTURAL_ZERO, Panel
from jaxnet.effects.ego import Scale
from jaxnet.effects.periods import Observed
from jaxnet.errors import InputError, listing, warn

_MOST_STEPS = 100  # in a behaviour's range; a ministep takes only one
_WIDEST_GAP = 3  # between two values of a behaviour that passes without a warning


class PeriodSplitter:
    """Cuts arrays [waves, groups, ...] into periods, which run through each group in turn."""

    def __init__(self, panel: Panel) -> None:
        self.panel, self.present = panel, panel._grouped(np.ones(len(panel.nodes), bool))
        self.observed = np.arange(len(panel.waves))[:, None] < panel._lengths
        self.group, self.wave = np.nonzero(self.observed[1:].T)
        joins, leaves = (panel._grouped(times) for times in panel._spells)
        self.joins, self.leaves = np.where(self.present, joins, np.inf), leaves
        times = np.arange(len(panel.waves))[:, None, None]
        #: [waves, groups, actors]
        self.member = (self.joins <= times) & (times <= leaves) & self.observed[..., None]

    def ends(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values at each period's first wave, and those at its last."""
        return values[self.wave, self.group], values[self.wave + 1, self.group]

    def pairs(self, among: np.ndarray) -> np.ndarray:
        """The pairs of different actors who are both marked in `among` [..., actors]."""
        return among[..., None] & among[..., None, :] & ~np.eye(among.shape[-1], dtype=bool)

    def _observed(
        self, filled: np.ndarray, known: np.ndarray, fixed: np.ndarray, *limits: np.ndarray
    ) -> Observed:
        (start, end), (first, last), (set_first, set_last) = map(self.ends, (filled, known, fixed))
        counted, yes = first & last & ~(set_first | set_last), np.ones(len(first), bool)
        free, final = ~set_first, last & ~set_last
        return Observed(start, end, first, first & last, final, free, counted, yes, yes, *limits)

    def network(self, name: str, cap: np.ndarray) -> tuple[Observed, np.ndarray]:
        """A network by period, and the mean of |x_ih - x_jh|, which centres `balance`.

        A missing tie has its last known value, or 0.
        """
        codes, inside = self.panel._codes[name], self.pairs(self.member)
        known, ties = (codes != MISSING) & inside, np.isin(codes, (1, STRUCTURAL_ONE)) & inside
        structural = np.isin(codes, (STRUCTURAL_ZERO, STRUCTURAL_ONE)) & inside
        fixed = structural | ~self.pairs(self.present)
        filled = ties.copy()
        for wave in range(1, len(codes)):
            filled[wave] |= filled[wave - 1] & ~known[wave] & inside[wave]
        named, asked = (x[:-1].sum(2) * self.observed[1:, :, None] for x in (ties, known))
        differ = (2 * named * (asked - named)).sum((0, 2))
        compared = (asked * (asked - 1)).sum((0, 2))
        caps = cap[self.group].astype(float)
        found = self._observed(filled.astype(np.int8), known, fixed, np.zeros_like(caps), caps)
        return found, (differ / np.maximum(compared, 1))[self.group]

    def _attribute(self, name: str, waves: int, categorical: bool = False) -> np.ndarray:
        """A variable's first waves [waves, groups, actors], with NaN if missing and on padding.

        With `categorical`, a variable that holds text is allowed, and is given codes.
        """
        panel = self.panel
        columns = panel._columns(name, panel.waves[:waves])
        if categorical and any(panel.nodes[column].dtype.kind not in "biuf" for column in columns):
            codes = pd.factorize(pd.concat([panel.nodes[column] for column in columns]))[0]
            values = np.where(codes < 0, np.nan, codes).reshape(waves, -1)
        else:
            values = np.array([panel._people._numbers(column, missing=True) for column in columns])
        return np.where(self.present, np.stack(list(map(panel._grouped, values))), np.nan)

    def _scale(self, name: str, values: np.ndarray, mean: np.ndarray | float, span: float) -> Scale:
        """A variable's constants by period, from its `values` in the waves that start one."""
        if not span > 0:
            raise InputError(f"The variable {name!r} does not vary.")
        ordered = np.sort(values, -1)
        count = (~np.isnan(values)).sum(-1, keepdims=True)
        gaps = np.nansum(ordered * (2 * np.arange(values.shape[-1]) - count + 1), (0, 2))
        similarity = 1 - gaps / np.maximum((count * (count - 1) / 2).sum((0, 2)), 1) / span
        by_group = (np.broadcast_to(x, gaps.shape) for x in (mean, span, similarity))
        return Scale(*(part[self.group] for part in by_group))

    def covariate(self, name: str, categorical: bool) -> tuple[np.ndarray, Scale]:
        """A covariate at each period's first wave, centred over all groups, and its constants."""
        waves = len(self.panel.waves) - 1
        values = self._attribute(name, waves, categorical)
        values = np.where(self.observed[1:, :, None], values, np.nan)
        if np.isnan(values).all():
            raise InputError(f"The variable {name!r} has no values.")
        mean = np.nanmean(values[0] if name in self.panel.nodes else values)
        scale = self._scale(name, values, mean, np.nanmax(values) - np.nanmin(values))
        return values[self.wave, self.group] - mean, scale

    def dyad(self, name: str) -> np.ndarray:
        """A dyad covariate by period, centred over all groups."""
        values = np.where(self.pairs(self.present), self.panel._dyads[name], np.nan)
        if np.isnan(values).all():
            raise InputError(f"The dyad covariate {name!r} has no values.")
        return values[np.minimum(self.wave, len(values) - 1), self.group] - np.nanmean(values)

    def behavior(self, name: str) -> tuple[Observed, Scale]:
        """A behaviour by period, and its constants.

        A missing value is the last known, or else the next, or else the wave's commonest.
        """
        if name in self.panel.nodes and f"{name}_{self.panel.waves[0]}" not in self.panel.nodes:
            wanted = listing(f"{name}_{wave}" for wave in self.panel.waves)
            raise InputError(f"The behaviour {name!r} needs one column a wave: {wanted}.")
        values = np.where(self.member, self._attribute(name, len(self.panel.waves)), np.nan)
        known = ~np.isnan(values)
        if not known.any():
            raise InputError(f"The behaviour {name!r} has no values: it is blank in every wave.")
        if (values[known] % 1 != 0).any() or np.ptp(values[known]) > _MOST_STEPS:
            raise InputError(
                f"The behaviour {name!r} must be ordinal: whole numbers that span at most "
                f"{_MOST_STEPS}. If a value is a code for no answer, read the panel with "
                f"missing={{{name!r}: [code]}}. Otherwise group its values into a few steps."
            )
        _note_far_values(name, np.unique(values[known]))
        by_wave = pd.DataFrame(values.reshape(len(values), -1))
        commonest = by_wave.T.mode().iloc[0].fillna(values[known].min()).to_numpy()
        filled = by_wave.ffill().bfill().to_numpy().reshape(values.shape)
        filled = np.where(np.isnan(filled), commonest[:, None, None], filled)
        means = np.nansum(values, 2) / np.maximum(known.sum(2), 1)
        mean = means.sum(0) / np.maximum(known.any(2).sum(0), 1)
        low, high = (np.full(len(self.group), x(values)) for x in (np.nanmin, np.nanmax))
        starts = np.where(self.observed[1:, :, None], values[:-1], np.nan)
        fixed = np.broadcast_to(~self.present, values.shape)
        scale = self._scale(name, starts, mean, high[0] - low[0])
        return self._observed(filled, known, fixed, low, high), scale


def _note_far_values(name: str, levels: np.ndarray) -> None:
    """Warn of values that a wide gap parts from a behaviour's others, as codes such as 99 are."""
    if len(levels) < 3:
        return
    at = int(np.diff(levels).argmax()) + 1
    far, rest = (levels[:at], levels[at:]) if levels[at - 1] < 0 else (levels[at:], levels[:at])
    if len(rest) > 1 and levels[at] - levels[at - 1] > max(np.ptp(rest), _WIDEST_GAP):
        warn(
            f"The behaviour {name!r} has {listing(f'{x:g}' for x in far)}, far from its other "
            f"values {rest[0]:g} to {rest[-1]:g}. If that is a code for no answer, read the panel "
            f"with missing={{{name!r}: [{far[0]:g}]}}."
        )

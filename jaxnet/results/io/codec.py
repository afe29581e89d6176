"""Values as JSON and flat arrays. Only the kinds named here are rebuilt, so a file runs no code.

Plain JSON stands for itself. Anything else is an object with one key, which names its kind.
"""

import dataclasses
import datetime
import decimal
import math
from collections.abc import Hashable, Mapping, Sequence, Set
from typing import Any, TypeAlias

import jax
import numpy as np
import pandas as pd

from jaxnet.data.network import Network
from jaxnet.data.panel import Panel
from jaxnet.distributions.intractable import Imputation
from jaxnet.effects.connect import Path
from jaxnet.errors import warn
from jaxnet.infer import arrowhead
from jaxnet.infer.mcmc import exchange, langevin, missing, paths
from jaxnet.infer.moments import equations
from jaxnet.infer.moments.robbins_monro import Solution
from jaxnet.infer.runtime import chains
from jaxnet.results.io import symbolic
from jaxnet.results.recipe import Recipe
from jaxnet.simulators.network.sparse import SparseState
from jaxnet.terms.packed import Packed

Json: TypeAlias = "str | float | Sequence[Json] | Mapping[str, object] | None"

#: These names, and the names of these classes' fields, are part of the file format.
_RECORDS: dict[str, type] = {
    "network": Network,
    "panel": Panel,
    "recipe": Recipe,
    "standing": chains.SamplerState,
    "layout": arrowhead.Layout,
    "arrow": arrowhead.Arrowhead,
    "exchange tuning": exchange.ExchangeTuning,
    "exchange state": exchange.ExchangeState,
    "langevin tuning": langevin.LangevinTuning,
    "langevin state": langevin.LangevinState,
    "paths tuning": paths.PathsTuning,
    "paths state": paths.PathsState,
    "imputing state": missing.ImputingState,
    "fill": Imputation,
    "walk": SparseState,
    "packed": Packed,
    "path": Path,
    "equations": equations.Equations,
    "batch": equations.Batch,
    "moments": equations.Summary,
    "solution": Solution,
}
_NAMES = {kind: name for name, kind in _RECORDS.items()}
#: By record, the fields that have another name in files, and that name.
_STORED = {
    "layout": {"local": "own"},
    "arrow": {"local": "own"},
    "imputing state": {"imputations": "fills"},
}


class Encoder:
    """Turns values into JSON. Arrays go into one pool for each dtype, and the JSON says where."""

    def __init__(self) -> None:
        self._parts: dict[str, list[np.ndarray]] = {}
        self._ends: dict[str, int] = {}

    @property
    def pools(self) -> dict[str, np.ndarray]:
        return {name: np.concatenate(x) for name, x in self._parts.items() if self._ends[name]}

    def _array(self, array: np.ndarray) -> Json:
        if array.dtype.kind not in "biuf":
            return {"objects": [self(array.ravel().tolist()), list(array.shape)]}
        name, start = array.dtype.name, self._ends.get(array.dtype.name, 0)
        self._parts.setdefault(name, []).append(array.ravel())
        self._ends[name] = start + array.size
        return {"array": [name, start, list(array.shape)]}

    def _column(self, values: pd.Series | pd.Index) -> Json:
        if isinstance(values.dtype, pd.CategoricalDtype):
            levels = values.array
            parts = self(levels.codes), self._column(levels.categories), bool(levels.ordered)
            return {"categories": list(parts)}
        if isinstance(values.dtype, np.dtype) and values.dtype.kind in "biuf":
            return self(values.to_numpy())
        return {"column": [self(values.tolist()), str(values.dtype)]}

    def _frame(self, frame: pd.DataFrame) -> Json:
        index, plain = frame.index, frame.index.equals(pd.RangeIndex(len(frame)))
        columns = [[self(name), self._column(values)] for name, values in frame.items()]
        return {"frame": [columns, len(frame) if plain else self._column(index), index.name]}

    def __call__(self, value: Any) -> Json:
        value = value.item() if isinstance(value, np.generic) else value
        value = float(value) if isinstance(value, decimal.Decimal) else value
        value = sorted(value, key=str) if isinstance(value, Set) else value
        if value is None or isinstance(value, str | int):
            return value
        if isinstance(value, float):
            return value if math.isfinite(value) else {"float": repr(value)}
        if type(value) in _NAMES:
            names = getattr(value, "_fields", None) or [x.name for x in dataclasses.fields(value)]
            kind = _NAMES[type(value)]
            stored = _STORED.get(kind, {})
            return {kind: {stored.get(name, name): self(getattr(value, name)) for name in names}}
        if (found := symbolic.encode(value, self)) is not None:
            return found
        if isinstance(value, np.ndarray | jax.Array | pd.Series | pd.api.extensions.ExtensionArray):
            return self._array(np.asarray(value))
        if isinstance(value, pd.DataFrame):
            return self._frame(value)
        if isinstance(value, Mapping):
            return {"mapping": [[self(key), self(x)] for key, x in value.items()]}
        if isinstance(value, list | range | tuple | pd.Index):
            items = [self(x) for x in value]
            return {"tuple": items} if isinstance(value, tuple) else items
        if value is pd.NA or value is pd.NaT:
            return {"float": "nan"}
        if isinstance(value, datetime.date):
            return {"time" if isinstance(value, datetime.datetime) else "date": value.isoformat()}
        if isinstance(value, pd.Interval):  # a category's label
            return str(value)
        warn(f"Values of the type {type(value).__name__} are saved as text.")
        return str(value)


@dataclasses.dataclass(frozen=True)
class Decoder:
    """Turns JSON back into values. `custom` has the user's terms and effects by name."""

    pools: Mapping[str, np.ndarray]
    custom: Mapping[str, Any]

    def __call__(self, node: Any) -> Any:
        if isinstance(node, list):
            return [self(x) for x in node]
        if not isinstance(node, dict):
            return node
        ((kind, body),) = node.items()
        if kind in _RECORDS:
            fields = {stored: name for name, stored in _STORED.get(kind, {}).items()}
            return _RECORDS[kind](**{fields.get(name, name): self(x) for name, x in body.items()})
        if kind in symbolic.KINDS:
            return symbolic.decode(kind, body, self, self.custom)
        return {
            "array": lambda: self._array(*body),
            "objects": lambda: pd.Series(self(body[0]), dtype=object).to_numpy().reshape(body[1]),
            "categories": lambda: pd.Categorical.from_codes(*self(body)),
            "column": lambda: self._column(self(body[0]), body[1]),
            "frame": lambda: self._frame(*self(body)),
            "mapping": lambda: dict(self(body)),
            "tuple": lambda: tuple(self(body)),
            "float": lambda: float(body),
            "time": lambda: pd.Timestamp(body),
            "date": lambda: datetime.date.fromisoformat(body),
        }[kind]()

    def _array(self, dtype: str, start: int, shape: list[int]) -> np.ndarray:
        flat = self.pools.get(dtype, np.zeros(0, dtype))[start : start + math.prod(shape)]
        return flat.astype(dtype).reshape(shape)

    @staticmethod
    def _column(values: list[object], dtype: str) -> pd.Series:
        column = pd.Series(values, dtype=object)
        try:
            return column if dtype == "object" else column.astype(dtype).where(column.notna())
        except (TypeError, ValueError, ImportError):  # a dtype that this pandas lacks
            return column

    @staticmethod
    def _frame(
        columns: list[tuple[Hashable, pd.Series]], index: int | pd.Series, name: Hashable
    ) -> pd.DataFrame:
        frame = pd.DataFrame(dict(columns), range(index if isinstance(index, int) else len(index)))
        return frame if isinstance(index, int) else frame.set_axis(pd.Index(index, name=name))


def reloaded(value: object) -> Any:
    """The value as it would come back from a file."""
    encoder = Encoder()
    text = encoder(value)
    return Decoder(encoder.pools, {})(text)


def same(first: object, second: object, tolerance: float = 0.0) -> bool:
    """Whether two values would be saved alike, up to a relative `tolerance` in their arrays."""
    encoders = Encoder(), Encoder()
    if encoders[0](first) != encoders[1](second):
        return False
    pools = zip(*(encoder.pools.values() for encoder in encoders), strict=True)
    return all(np.allclose(a, b, tolerance, 0, equal_nan=True) for a, b in pools)

"""The sizes beyond which input is refused, before anything large is allocated."""

import contextlib
import math
from pathlib import Path

from jaxnet.errors import InputError

MAX_NODES = 40_000  #: in one group
MAX_GROUPS = 1_000_000
MAX_CELLS = 50_000_000  #: groups × largest size², for all but ERGMs of sparse networks
MAX_UNPACKED = 500_000_000  #: bytes that a compressed file or an archive may hold
MAX_STATISTICS = 5_000
MAX_FORMULA = 20_000  #: characters
MAX_DEPTH = 10  #: of a formula's brackets

_COPIES_PER_CHAIN = 7.5  # of a chain's dense float32 ties: four chains hold 30 at their peak
_FEWEST_CHAINS = 4  # fewer chains are allowed as much memory as these
_BYTES_PER_CELL = 20  # allowed in each matrix of a model, which is five float32 copies
_SURELY_FREE = 2**20  # bytes; for less, the machine's memory is not looked up
_CONTAINER_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"


def memory() -> int:
    """The bytes that this machine has, or this container if that has fewer."""
    import psutil

    found = [psutil.virtual_memory().total]
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            found.append(int(Path(path).read_text()))
    return min(found)


def require_memory(size: float, what: str) -> None:
    """Raise unless `size` bytes fit in memory. `what` is the plural subject of the message."""
    if size > _SURELY_FREE and size > memory():
        raise InputError(
            f"{what} need about {size / 2**30:,.1f} GB of memory, and there are "
            f"{memory() / 2**30:,.1f} GB. Use fewer terms or chains, or smaller groups."
        )


def require_at_most(count: int, limit: int, subject: str, unit: str) -> None:
    if count > limit:
        raise InputError(f"{subject} has {count:,} {unit}; the limit is {limit:,}.")


def _cells(shape: tuple[int, ...]) -> int:
    return math.prod(shape) * shape[-1]


def _groups(shape: tuple[int, ...]) -> str:
    return f"{math.prod(shape[:-1]):,} group(s) of up to {shape[-1]:,} nodes"


def fits_dense(shape: tuple[int, ...]) -> bool:
    """Whether groups of the padded `shape` `[..., nodes]` are small enough for dense matrices."""
    return _cells(shape) <= MAX_CELLS


def require_dense(shape: tuple[int, ...], matrices: int = 0) -> None:
    """Raise unless there is room for dense float32 ties, and for a model's further `matrices`."""
    if not fits_dense(shape):
        raise InputError(
            f"{_groups(shape)} need {_cells(shape):,} cells, and the limit is {MAX_CELLS:,}. "
            "Split the network into groups. Only an ERGM of built-in terms can be larger."
        )
    require_memory(_cells(shape) * (_BYTES_PER_CELL * matrices + 4), _groups(shape))


def require_packed(shape: tuple[int, ...], directed: bool) -> None:
    """Raise unless there is room for a few copies of the ties, packed as bits."""
    require_at_most(shape[-1], MAX_NODES, "The largest group", "nodes")
    require_at_most(math.prod(shape[:-1]), MAX_GROUPS, "The network", "groups")
    require_memory(_cells(shape) * (1 + directed) / 2, _groups(shape))


def require_chains(state: int, chains: int) -> None:
    """Raise unless there is room for chains whose auxiliary values each take `state` bytes."""
    copies = _COPIES_PER_CHAIN * max(chains, _FEWEST_CHAINS)
    require_memory(state * copies, f"{chains:,} chain(s) of this model")

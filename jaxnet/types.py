"""Names for the arrays that pass between packages, with their shapes.

An axis "..." is any number of leading ones: groups, and whatever `vmap` or a batch of draws adds.
"""

from collections.abc import Mapping
from typing import Annotated, Any, TypeAlias

import numpy as np
from jax import Array

#: An array on the host or on a device. Data start as NumPy's, and are traced inside a program.
Tensor: TypeAlias = Array | np.ndarray
#: Nested containers of arrays, for code that only maps over the leaves.
PyTree: TypeAlias = Any

# Arrays on the host or on a device.
Adjacency: TypeAlias = Annotated[Tensor, "[..., nodes, nodes], a row for each sender"]
ByDyad: TypeAlias = Annotated[Tensor, "[..., nodes, nodes]"]
ByNode: TypeAlias = Annotated[Tensor, "[..., nodes]"]
ByStatistic: TypeAlias = Annotated[Tensor, "[..., statistics]"]

# Arrays that JAX has computed.
Key: TypeAlias = Annotated[Array, "a JAX random key"]
Scalar: TypeAlias = Annotated[Array, "[]"]
ByGroup: TypeAlias = Annotated[Array, "[..., groups], or [...] for a network without groups"]
Simulated: TypeAlias = Annotated[Array, "an `Adjacency` of floats, from a Markov chain"]
Outcomes: TypeAlias = Annotated[Array, "[..., nodes], each person's outcome or action"]
Position: TypeAlias = Annotated[Array, "[parameters], flat and unconstrained"]

# A model's values, and their shapes, by the names of their sites.
Values: TypeAlias = Mapping[str, Tensor]
Shapes: TypeAlias = Mapping[str, tuple[int, ...]]

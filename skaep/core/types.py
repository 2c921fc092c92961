"""Array aliases for annotations, and the floors that keep a divisor above zero."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

FloatArray: TypeAlias = NDArray[np.floating[Any]]
ComplexArray: TypeAlias = NDArray[np.complexfloating[Any, Any]]
IntArray: TypeAlias = NDArray[np.integer[Any]]
BoolArray: TypeAlias = NDArray[np.bool_]
Operator: TypeAlias = Callable[[FloatArray], FloatArray]  # a product with a matrix

TINY, TINY32 = 1e-300, 1e-30  # near the least that float64 and float32 can hold

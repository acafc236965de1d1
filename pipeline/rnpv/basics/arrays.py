"""Array types, and the order of the two states along a state axis."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

BAD = 0
GOOD = 1
STATES = ("B", "G")
Z_90 = 1.6448536269514722
"""How many standard errors a 90% range reaches to either side."""

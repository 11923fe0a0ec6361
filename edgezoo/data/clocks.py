"""Times written as numbers."""

import numpy as np

from edgezoo.data.settings import SECONDS
from edgezoo.runtime.arrays import Array


def numeric_time(numbers: Array, column: str, time_format: str | None, source: str) -> tuple[Array, str]:
    unit = time_format if time_format in SECONDS else "s"
    return numbers.astype(np.float64) * SECONDS[unit], f"elapsed time in {unit}"

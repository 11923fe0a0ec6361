"""The statements and constants of a program while it is being written."""

from dataclasses import replace
from typing import Any

import numpy as np

from edgezoo.core.arrays import Array
from edgezoo.export.backends.c.literals import number
from edgezoo.export.backends.c.statements import Statement, assignment
from edgezoo.export.backends.c.views import Buffer, Formula, Tensor, View
from edgezoo.export.graph.ir import Shape

FLASH_ARRAYS = ("weights", "start", "columns", "counts", "sines", "taper", "slopes", "places", "corners")
"""The titles of what the kernels of products and of the FFT take by a pointer into flash."""


class Listing:
    def __init__(self) -> None:
        self.statements: list[Statement] = []
        self.records: dict[tuple[str, str], str] = {}
        """The name of each constant struct, by its type and initializer."""
        self.kernels: dict[tuple[str, str], str] = {}
        """The name of each copy of a kernel, by the macro that defines it and its argument."""
        self._constants: dict[tuple[str, bytes], Buffer] = {}
        self._temporaries = 0

    def scratch(self, type: str, shape: Shape, spare: int = 0) -> View:
        self._temporaries += 1
        return View.of(Buffer(f"t{self._temporaries}", type, int(np.prod(shape)) + spare), shape)

    def array(self, type: str, data: Array, title: str = "constant") -> View:
        key = (
            f"{type} in flash" if title in FLASH_ARRAYS else type,
            data.dtype.str.encode() + data.tobytes(),
        )
        if key not in self._constants:
            name = f"ez_{title}{len(self._constants)}"
            self._constants[key] = Buffer(name, type, data.size, "constant", data)
        return View.of(self._constants[key], data.shape)

    def constant(self, type: str, data: Array, title: str = "constant") -> Tensor:
        """Stored once along each axis on which it does not change."""
        least = data
        for axis in range(data.ndim):
            if (least == least.take([0], axis)).all():
                least = least.take([0], axis)
        if least.size == 1:
            return Formula(number(least, type))
        return self.array(type, least, title).broadcast(data.shape)

    def record(self, type: str, **fields: Any) -> str:
        """A pointer to a constant struct."""
        initializer = ", ".join(f".{name} = {value}" for name, value in fields.items())
        return "&" + self.records.setdefault((type, initializer), f"{type}{len(self.records)}")

    def kernel(self, macro: str, argument: str) -> str:
        return self.kernels.setdefault((macro, argument), f"ez_kernel{len(self.kernels)}")

    def assign(self, target: View, source: Tensor) -> View:
        self.statements.append(assignment(target, source))
        return target

    def enclose(self, first: int, head: Statement, *tail: Statement) -> None:
        """Make a block of the statements from number `first` on."""
        inner = [
            replace(each, lines=[f"    {line}" for line in each.lines]) for each in self.statements[first:]
        ]
        self.statements[first:] = [head, *inner, *tail]

    def packed(self, tensor: Tensor, type: str, shape: Shape) -> View:
        """The tensor as consecutive numbers, computed or copied if need be."""
        if isinstance(tensor, View) and tensor.is_packed:
            return tensor
        return self.assign(self.scratch(type, shape), tensor)

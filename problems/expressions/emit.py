"""Arithmetic on LLVM values, so that an operator's machine code reads like its formula."""

from __future__ import annotations

import math
from dataclasses import dataclass

from llvmlite import ir

DOUBLE = ir.DoubleType()


@dataclass(frozen=True, slots=True)
class Real:
    """A double in a function under construction. Operations on it append instructions."""

    builder: ir.IRBuilder
    value: ir.Value

    def _raw(self, other: Real | float) -> ir.Value:
        return other.value if isinstance(other, Real) else DOUBLE(float(other))

    def _new(self, value: ir.Value) -> Real:
        return Real(self.builder, value)

    def constant(self, number: float) -> Real:
        return self._new(self._raw(number))

    def __add__(self, other: Real | float) -> Real:
        return self._new(self.builder.fadd(self.value, self._raw(other)))

    def __sub__(self, other: Real | float) -> Real:
        return self._new(self.builder.fsub(self.value, self._raw(other)))

    def __mul__(self, other: Real | float) -> Real:
        return self._new(self.builder.fmul(self.value, self._raw(other)))

    def __truediv__(self, other: Real | float) -> Real:
        return self._new(self.builder.fdiv(self.value, self._raw(other)))

    def __rsub__(self, other: float) -> Real:
        return self.constant(other) - self

    def __rtruediv__(self, other: float) -> Real:
        return self.constant(other) / self

    def __neg__(self) -> Real:
        return self._new(self.builder.fneg(self.value))

    __radd__ = __add__
    __rmul__ = __mul__

    def call(self, name: str, *others: Real | float) -> Real:
        """Call a function of the C library, or an LLVM intrinsic, on this and `others`."""
        module = self.builder.module
        signature = ir.FunctionType(DOUBLE, [DOUBLE] * (1 + len(others)))
        function = module.globals.get(name) or ir.Function(module, signature, name)
        return self._new(self.builder.call(function, [self.value, *map(self._raw, others)]))

    def pick(self, test: str, other: Real | float, yes: Real | float, no: Real | float) -> Real:
        """Return `yes if self <test> other else no`. A test on NaN is false."""
        holds = self.builder.fcmp_ordered(test, self.value, self._raw(other))
        return self._new(self.builder.select(holds, self._raw(yes), self._raw(no)))

    def finite(self) -> Real:
        """Return this value, or NaN if it is infinite."""
        return self - (self - self)

    def needing(self, first: Real, second: Real) -> Real:
        """Return this value, or NaN if `first` or `second` is NaN."""
        return first.pick("ord", second, self, math.nan)

    def choose(self, yes: Real, no: Real) -> Real:
        """Return `yes if self else no`. The branch that is not taken may be undefined."""
        return self.pick("!=", 0.0, yes, no).needing(self, self)

"""Summands as integers that add up exactly, modulo a power of two.

A link load, or a count per pair or slot, takes one 64-bit word, in steps of 2⁻³². A scalar takes two, in steps of
2⁻⁶⁴. The scalars are the signed digits of one long integer, so carries between words need no care and the sum shows
nothing but each scalar's total. The lowest digit is always 0: a sum in which it is not still carries masks.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np

from protos.messages import LinkLoads, Summand
from protos.transport import MaskingFailed, ProtocolError
from roadnet.support.arrays import Floats, Words

LOAD_SCALE = 2.0**32
SCALAR_SCALE = 2.0**64
_DIGIT_BITS = 128


@dataclass(frozen=True)
class Layout:
    """Where the fields of one kind of summand lie: first the loads, dense over `entries`, then the scalars."""

    kind: type[Summand]
    entries: int
    spans: Mapping[str, int] = field(default_factory=dict)
    """As `PublicModel.spans`."""

    @cached_property
    def load_words(self) -> int:
        return sum(self._widths.values())

    @cached_property
    def digits(self) -> int:
        return 1 + sum(self._length(name) for name in self._types if name not in self._widths)

    @cached_property
    def words(self) -> int:
        return self.load_words + 2 * self.digits

    def encode(self, summand: Summand, fleets: int) -> Words:
        """Refuses a value so large that the sum of `fleets` such values could overflow."""
        loads, scalars = [np.zeros(0)], [np.zeros(1)]
        for name, hint in self._types.items():
            value = getattr(summand, name)
            if hint is LinkLoads:
                value = np.bincount(value.entries, value.vehicles, minlength=self.entries).astype(np.float64)
            if name in self._widths:
                loads.append(self._scaled(name, value, self._widths[name], LOAD_SCALE, 2.0**62 / fleets))
            else:
                values = np.atleast_1d(np.asarray(value, np.float64))
                scalars.append(self._scaled(name, values, self._length(name), SCALAR_SCALE, 2.0**126 / fleets))
        packed = sum(int(digit) << (_DIGIT_BITS * place) for place, digit in enumerate(np.concatenate(scalars)))
        return np.concatenate([np.concatenate(loads).astype(np.int64).view(np.uint64), self._unpacked(packed)])

    def decode(self, words: Words) -> Summand:
        digits, packed, half = [], self._packed(words), 1 << (_DIGIT_BITS - 1)
        for _ in range(self.digits):
            digits.append((packed + half) % (2 * half) - half)
            packed = (packed - digits[-1]) >> _DIGIT_BITS
        if digits[0]:
            raise MaskingFailed("the fleets' masks do not cancel, and a masked sum cannot show whose message is wrong")
        scalars = np.array(digits[1:], np.float64) / SCALAR_SCALE
        loads = words[: self.load_words].view(np.int64)
        values: dict[str, Any] = {}
        for name, hint in self._types.items():
            if name in self._widths:
                dense, loads = loads[: self._widths[name]] / LOAD_SCALE, loads[self._widths[name] :]
                used = np.flatnonzero(dense)
                values[name] = LinkLoads(used.astype(np.int32), dense[used]) if hint is LinkLoads else dense
            else:
                own, scalars = np.split(scalars, [self._length(name)])
                values[name] = float(own[0]) if hint is float else own
        return self.kind(**values)

    def add(self, total: Words, other: Words, subtract: bool = False) -> None:
        """Add `other` to `total` in place, or take it away."""
        split = self.load_words
        (np.subtract if subtract else np.add)(total[:split], other[:split], out=total[:split])
        total[split:] = self._unpacked(self._packed(total) + (-1 if subtract else 1) * self._packed(other))

    @cached_property
    def _types(self) -> dict[str, Any]:
        return {part.name: part.type for part in fields(self.kind)}

    @cached_property
    def _widths(self) -> dict[str, int]:
        """Of the fields that take one word an element."""
        loads = {name: self.entries for name, hint in self._types.items() if hint is LinkLoads}
        return loads | {name: self.spans.get(span, 0) for name, span in self.kind.SPANS.items()}

    def _length(self, name: str) -> int:
        return self.kind.LENGTHS.get(name, 1)

    def _scaled(self, name: str, values: Floats, length: int, scale: float, limit: float) -> Floats:
        # The message may reach the coordinator, so it names no value.
        if values.shape != (length,) or not (np.abs(values) < limit / scale).all():
            raise ProtocolError(f"{self.kind.__name__}.{name} does not fit the fixed point of masked messages")
        return np.rint(values * scale)

    def _packed(self, words: Words) -> int:
        return int.from_bytes(words[self.load_words :].astype("<u8").tobytes(), "little")

    def _unpacked(self, packed: int) -> Words:
        bits = self.digits * _DIGIT_BITS
        return np.frombuffer((packed % (1 << bits)).to_bytes(bits // 8, "little"), "<u8")

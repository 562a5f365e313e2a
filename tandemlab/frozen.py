"""Records that the package keeps to itself."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TypeVar, dataclass_transform

T = TypeVar("T")


@dataclass_transform(eq_default=False, frozen_default=True, field_specifiers=(field,))
def frozen(cls: type[T]) -> type[T]:
    """A dataclass that equals only itself, and that only the type checker keeps from changing.

    Each method that a dataclass is given is compiled at start-up, and this gets just `__init__`.
    """
    return dataclass(repr=False, eq=False)(cls)

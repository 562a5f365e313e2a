"""Large counts and sizes, for people."""

from __future__ import annotations

from decimal import Decimal


def count(number: int) -> str:
    return f"{number:,}" if number < 10**15 else f"{Decimal(number):.2e}"


def size(amount: int) -> str:
    """Bytes, for people."""
    for power, unit in enumerate(("bytes", "kB", "MB", "GB", "TB", "PB")):
        if amount < 999.5 * 1000**power:
            return f"{amount / 1000**power:.3g} {unit}"
    return f"{Decimal(amount):.1e} bytes"

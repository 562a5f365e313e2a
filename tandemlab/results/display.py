"""How results show themselves when printed, and in a notebook.

The tables for people are made in `reports`, which lies above this package. `api` registers them here.
"""

from __future__ import annotations

from functools import singledispatch


@singledispatch
def table_of(value: object) -> str:
    """The text that a command would print for this value."""
    return repr(value)


class Displayed:
    """`print`, Jupyter and IPython show this as its table."""

    def __str__(self) -> str:
        return table_of(self)

    def _repr_html_(self) -> str:
        import html

        return f"<pre>{html.escape(table_of(self))}</pre>"

    def _repr_mimebundle_(self, include: object = None, exclude: object = None) -> dict[str, str]:
        return {"text/plain": table_of(self)}

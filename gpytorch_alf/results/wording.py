"""How a fit's tables introduce themselves."""

import html
import textwrap

import pandas as pd

from gpytorch_alf.models import Interface


class Priors(dict[str, str]):
    """A dict that prints a line for each parameter."""

    def __repr__(self) -> str:
        width = max(map(len, self), default=0)
        return "\n".join(f"{name:<{width}}  {words}" for name, words in self.items()) or "{}"


class Summary(pd.DataFrame):
    """A DataFrame of numbers that prints their units beneath them."""

    def __repr__(self) -> str:
        return "\n".join([super().__repr__(), *textwrap.wrap(self.attrs.get("units", ""), 96)])

    def _repr_html_(self) -> str | None:
        table = super()._repr_html_()
        return table and f"{table}<p>{html.escape(self.attrs.get('units', ''))}</p>"


def units(interface: Interface, rows: pd.Index) -> str:
    """Say what the rows of a summary are measured in."""
    sentences, endings = [interface.units], {name.rpartition(".")[2] for name in rows}
    if "peak" in endings:
        location = ", and a location is the same place on [0, 1]" * ("location" in endings)
        sentences.append(f"A peak is in the units of its index{location}.")
    return " ".join(sentences)

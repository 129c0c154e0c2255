"""Tables that print their units, and the priors as text."""

import html
import textwrap

import pandas as pd

from gpytorch_alf.models import Interface
from gpytorch_alf.times import DATES, spelt, unit_in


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


def units(interface: Interface, centres: pd.Series) -> str:
    """Say what the rows of a summary are measured in, and on which date a peak falls."""
    sentences, endings = [interface.units], {name.rpartition(".")[2] for name in centres.index}
    if "peak" in endings:
        location = ", and a location is the same place on [0, 1]" * ("location" in endings)
        sentences.append(f"A peak is in the units of its index{location}.")
    for entry in interface.inputs().values():
        if (row := f"{entry.prefix}peak") in centres and unit_in(entry.index_label) == DATES:
            minute = round(centres[row] * 1440) / 1440
            sentences.append(f"{row} counts {DATES}: it is {spelt(minute, entry.index_label)}.")
    return " ".join(sentences)

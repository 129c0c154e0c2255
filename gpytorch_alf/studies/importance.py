"""Permutation feature dynamic importance (PFDI)."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from torch import Tensor

from gpytorch_alf.data.arrays import Floats
from gpytorch_alf.errors import DataError, warn_fit
from gpytorch_alf.inference.progress import progress_bar
from gpytorch_alf.models.interface import Source
from gpytorch_alf.results.interface import FitResult
from gpytorch_alf.results.tables import stacked
from gpytorch_alf.studies.blocks import block_edges, block_members

Positions = NDArray[np.intp]

_SCORES = ["rmse", "neg_ppld"]
_DEFAULT_BLOCKS = 10


@dataclass
class _Variants:
    """The test matrix and then its permuted versions, each made when it is needed."""

    x: Tensor
    blocks: list[tuple[Source, Positions]]
    orders: list[Positions]
    tick: Callable[[], object]

    def __len__(self) -> int:
        return 1 + len(self.blocks) * len(self.orders)

    def __iter__(self) -> Iterator[Tensor]:
        yield self.x
        for source, points in self.blocks:
            for order in self.orders:
                values, x = source.values.copy(), self.x.clone()
                values[:, points] = source.values[np.ix_(order, points)]
                x[:, source.columns.tolist()] = x.new_tensor(source.encode(values))
                yield x
                self.tick()


def pfdi(
    fit: FitResult,
    test: Any,
    blocks: int | ArrayLike | Mapping[str, int | ArrayLike] = _DEFAULT_BLOCKS,
    *,
    cluster: bool = False,
    inputs: str | Iterable[str] | None = None,
    repeats: int = 5,
    draws: int = 100,
    seed: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Measure how much worse the test scores get when one block of one input is permuted.

    Within the block, every test row is given another row's values. Curves are permuted as they
    were observed, before any derivative or FPCA. A scalar is one block.

    Args:
        fit: Any fitted model. In your own, a curve is the columns that a `FunctionalKernel` reads
            and every other column is a scalar, `x[j]`. Without such a kernel, the columns are one
            curve `x`, indexed by column number; or scalars, if they are no more than `blocks`.
        test: A `Dataset` with outputs, or the pair `(x, y)`; rows that the fit has not seen.
        blocks: A number of equal blocks (equal in the logarithm, for a logarithmic index), or
            their edges in the index's units. A dict gives either for each curve, and 10 to those
            it leaves out. Blocks are (start, end], and the first also holds its start.
        cluster: Where `blocks` is a number, find that many by merging the neighbouring grid
            points that are most correlated in the training curves.
        inputs: The inputs to screen; by default all.
        repeats: The number of permutations. Every block uses the same ones.
        draws: The number of evenly thinned posterior draws to score with, at most 100.
        seed: Makes the permutations repeatable.
        progress: Show a progress bar.

    Returns:
        A row for each block: `input`, `start` and `end` (NaN for a scalar); the mean rise in `rmse`
        and `neg_ppld`; its standard error over permutations, `rmse_se` and `neg_ppld_se` (NaN if
        there is one); the rise as a share of the table's largest, `rmse_normalised` and
        `neg_ppld_normalised`; and the number of grid `points`. A block with none has NaN scores.
        Named outputs each get such rows, and an `output` column. An output curve is pooled.
    """
    if not isinstance(fit, FitResult):
        raise TypeError(f"pfdi takes a Fit, not a {type(fit).__name__}. Fit the model first.")
    for option, count in {"repeats": repeats, "draws": draws}.items():
        if not isinstance(count, Integral) or count < 1:
            raise ValueError(f"{option} must be a positive whole number, not {count!r}.")
    if draws > 100:
        raise ValueError(f"Scores average over at most 100 draws, but draws is {draws}. Lower it.")
    if fit.has_named_outputs:
        options: dict[str, Any] = {"cluster": cluster, "repeats": repeats, "draws": draws}
        options |= {"inputs": inputs if isinstance(inputs, str | None) else list(inputs)}
        options |= {"seed": seed, "progress": progress}
        return stacked({n: pfdi(*part, blocks, **options) for n, part in fit.split(test).items()})
    new, x, y = fit.interface.with_outputs(test)
    if len(y) < 2:
        raise DataError("PFDI swaps values between test rows, so it needs at least two.")

    sources = fit.interface.sources(new, int(blocks) if isinstance(blocks, Integral) else 1)
    table, members = _lay_out(sources, inputs, blocks, cluster)

    rng = np.random.default_rng(seed)
    orders = [_derangement(len(y), rng) for _ in range(repeats)]
    draws = min(draws, len(fit.sampler_statistics))
    with progress_bar("PFDI", draws * repeats * len(members), progress) as bar:
        variants: Any = _Variants(x, members, orders, bar.update)
        scores = fit.score_variants(test, variants, draws)[_SCORES].to_numpy()
    table = _summarise(table, (scores[1:] - scores[0]).reshape(len(members), repeats, -1))
    # So that the table can be drawn without the fit.
    table.attrs["axes"] = {
        name: (source.training.index_label, source.training.log_index)
        for name, source in sources.items()
        if source.training is not None
    }
    return table


def _derangement(n: int, rng: np.random.Generator) -> Positions:
    """Draw uniformly from the permutations that leave no row in place: at least 1 in 3 do."""
    while True:
        order = rng.permutation(n)
        if (order != np.arange(n)).all():
            return order


def _lay_out(
    sources: dict[str, Source], inputs: str | Iterable[str] | None, blocks: Any, cluster: bool
) -> tuple[pd.DataFrame, list[tuple[Source, Positions]]]:
    """Return a row for each block, and the grid points of those that have any."""
    names = [inputs] if isinstance(inputs, str) else list(sources if inputs is None else inputs)
    if not names or not set(names) <= set(sources):
        raise ValueError(f"inputs names {names}, but the model's are {list(sources)}.")
    curves = [name for name, source in sources.items() if source.training is not None]
    by_curve = blocks if isinstance(blocks, Mapping) else dict.fromkeys(curves, blocks)
    if unknown := [name for name in by_curve if name not in curves]:
        raise ValueError(f"blocks names {unknown}, but the model's curves are {curves}.")

    rows, members = [], []
    for name in dict.fromkeys(names):
        source = sources[name]
        edges, points = np.full(2, np.nan), [np.array([0])]
        if source.training is not None:
            index = source.training.index
            edges = block_edges(source.training, by_curve.get(name, _DEFAULT_BLOCKS), cluster)
            points = block_members(index, edges)
            if not any(map(len, points)):
                raise ValueError(
                    f"The edges run from {edges[0]:g} to {edges[-1]:g} and hold no grid point of "
                    f"{name!r}, whose index runs from {index.min():g} to {index.max():g}. Give "
                    "them in the index's units, and in a dict if the curves' units differ."
                )
        rows += [(name, *edges[at : at + 2], len(held)) for at, held in enumerate(points)]
        members += [(source, held) for held in points if len(held)]
    return pd.DataFrame(rows, columns=["input", "start", "end", "points"]), members


def _summarise(table: pd.DataFrame, rises: Floats) -> pd.DataFrame:
    """Add the statistics of `blocks x repeats x scores` rises to the rows that have points."""
    scored, repeats = table.index[table["points"] > 0], rises.shape[1]
    mean = pd.DataFrame(rises.mean(axis=1), scored, _SCORES)
    error = rises.std(axis=1, ddof=1) / np.sqrt(repeats) if repeats > 1 else np.nan
    largest = mean.max()
    if flat := list(largest.index[largest <= 0]):
        warn_fit(
            f"No block raises {' or '.join(flat)}, so the normalised score is NaN. Check with "
            "fit.validate(test) that the model predicts these rows."
        )
    parts = [
        table.drop(columns="points"),
        mean,
        pd.DataFrame(error, scored, _SCORES).add_suffix("_se"),
        (mean / largest.where(largest > 0)).add_suffix("_normalised"),
        table["points"],
    ]
    return pd.concat(parts, axis=1)

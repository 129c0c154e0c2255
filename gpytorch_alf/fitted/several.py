"""The fits of several named outputs, as one."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from gpytorch_alf.data import Dataset
from gpytorch_alf.data.concatenation import noise_like
from gpytorch_alf.data.observed import ready_for, with_observed
from gpytorch_alf.fitted.fit import Fit
from gpytorch_alf.inference.arrays import Array
from gpytorch_alf.inference.diagnostics import Diagnostics
from gpytorch_alf.models import Interface
from gpytorch_alf.models.named import labelled_rows
from gpytorch_alf.models.several import SeveralOutputs
from gpytorch_alf.refitting import CrossValidation
from gpytorch_alf.results.interface import FitResult
from gpytorch_alf.results.prediction.emulator import Emulator, StackedEmulator
from gpytorch_alf.results.record import LeaveOneOut
from gpytorch_alf.results.scores import pooled
from gpytorch_alf.results.tables import COLUMNS, labelled, prediction_table, stacked
from gpytorch_alf.results.verdict import Verdict
from gpytorch_alf.results.wording import Priors, Summary


class SeveralFits(Fit):
    """Each output has its own model and draws, and is independent of the others."""

    has_named_outputs, _folds = True, None

    def __init__(self, model: SeveralOutputs, parts: dict[str, Fit]) -> None:
        self.model, self._parts, self._data, fits = model, parts, model.data[:], [*parts.values()]
        # The one that has seen the most rows judges whether new ones are strange.
        self._widest = max(fits, key=lambda fit: len(fit.interface.ids()))
        self.diagnostics = _merged({name: fit.diagnostics for name, fit in parts.items()})
        self.sampler = " and ".join(sorted({fit.sampler for fit in fits if fit.sampler})) or None
        self.seed, self.seconds = fits[0].seed, sum(fit.seconds for fit in fits)
        self.priors = Priors(self._by_name(lambda fit: fit.priors))
        self.optima = self._stacked(lambda fit: fit.optima)
        self.ranking = None if fits[0].ranking is None else self._stacked(lambda fit: fit.ranking)
        self.evaluations = {k: sum(fit.evaluations[k] for fit in fits) for k in fits[0].evaluations}
        chains = max((fit.sampler_statistics["chain"] for fit in fits), key=len)
        figures = self._side_by_side(lambda fit: fit.sampler_statistics.drop(columns="chain"))
        self.sampler_statistics = pd.concat([chains, figures], axis=1)
        self.cache_bytes = Fit.cache_bytes

    def __getitem__(self, name: str) -> Fit:
        if name not in self._parts:
            raise KeyError(f"There is no output {name!r}. The outputs are {list(self._parts)}.")
        return self._parts[name]

    def _by_name(self, items: Callable[[Fit], Any]) -> dict[str, Any]:
        parts = self._parts.items()
        return {f"{name}.{key}": value for name, fit in parts for key, value in items(fit).items()}

    def _side_by_side(self, table: Callable[[Fit], pd.DataFrame]) -> pd.DataFrame:
        return pd.DataFrame(self._by_name(table))

    def _stacked(self, table: Callable[[Fit], Any]) -> pd.DataFrame:
        return stacked({name: table(fit) for name, fit in self._parts.items()})

    def _budgeted(self) -> dict[str, Fit]:
        for fit in self._parts.values():
            fit.cache_bytes = self._budget // len(self._parts)
        return self._parts

    def _rows_for(self, new: Any) -> dict[str, Dataset]:
        """Return new rows for each output, with its known noise."""
        rows = self.interface.model.encoder.as_dataset(new)
        found = {name: with_observed(rows, new, self._data, name) for name in self._parts}
        if rows.y_sd is not None and rows.y is not None:
            sds: Any = noise_like(self._data, rows)
            for name, column in zip(self._parts, sds.T, strict=True):
                own = found[name] = rows[:]
                own.y, own.output_axis, own.y_sd = None, None, column
        return found

    def _labelled_rows(self, test: Any) -> Dataset:
        return labelled_rows(self.interface.model, self._data, test)

    @property
    def interface(self) -> Interface:
        return self._widest.interface

    @property
    def outputs(self) -> pd.Index:
        return pd.Index(list(self._parts), name="output")

    @property
    def approximate(self) -> bool:
        return any(fit.approximate for fit in self._parts.values())

    @property
    def draws(self) -> pd.DataFrame:
        return self._side_by_side(lambda fit: fit.draws)

    @property
    def weights(self) -> dict[str, pd.DataFrame]:
        return self._by_name(lambda fit: fit.weights)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        tables = {name: fit.summary(level) for name, fit in self._parts.items()}
        named = [
            pd.DataFrame(table).add_prefix(f"{name}.", axis=0) for name, table in tables.items()
        ]
        summary = Summary(pd.concat(named))
        units = (
            t.attrs["units"].replace(f"of {name}", "of that output") for name, t in tables.items()
        )
        summary.attrs["units"] = max(units, key=len)
        return summary

    def relevance(self, level: float = 0.95) -> pd.DataFrame:
        return self._stacked(lambda fit: fit.relevance(level))

    def verdicts(self, test: Any, at_mode: bool = False) -> list[Verdict]:
        return [fit.verdicts(rows, at_mode)[0] for fit, rows in self.split(test).values()]

    def influence(self, level: float = 0.95) -> pd.DataFrame:
        return self._stacked(lambda fit: fit.influence(level))

    def gain(self, level: float = 0.95) -> pd.DataFrame:
        return self._stacked(lambda fit: fit.gain(level))

    def importance(self, level: float = 0.95) -> pd.DataFrame:
        return self._stacked(lambda fit: fit.importance(level))

    def _statistics(
        self, new: Any, tails: tuple[float, float], noise: bool, exact: bool, warn: bool = True
    ) -> Array:
        rows = self._rows_for(new)
        found = [
            fit._statistics(rows[name], tails, noise, exact, fit is self._widest)
            for name, fit in self._budgeted().items()
        ]
        return np.stack(found, axis=-1)

    def moments(self, new: Any, jointly: bool, warn: bool = True) -> list[Array]:
        found = (
            fit.moments(new, jointly, fit is self._widest) for fit in self._budgeted().values()
        )
        return [np.stack(moment, axis=-1) for moment in zip(*found, strict=True)]

    def novelty(self, new: Any) -> pd.Series:
        return self._widest.novelty(new)

    def outliers(self) -> pd.DataFrame:
        tables = {name: fit.outliers() for name, fit in self._parts.items()}
        table = pd.concat(tables, names=["output"]).reset_index("output")
        return table.sort_values("z", key=np.abs, ascending=False)

    def emulator(self) -> Emulator:
        return StackedEmulator({name: fit.emulator() for name, fit in self._budgeted().items()})

    def jacobian(self, new: Any) -> dict[str, Array]:
        found = [fit.jacobian(new) for fit in self._budgeted().values()]
        return {name: np.stack([slopes[name] for slopes in found], axis=1) for name in found[0]}

    def simulate(
        self, new: Any, n: int = 1, *, noise: bool = True, seed: int | None = None
    ) -> Array:
        seeds = np.random.default_rng(seed).integers(2**63, size=len(self._parts)).tolist()
        rows = self._rows_for(new)
        draws = [
            fit.simulate(rows[name], n, noise=noise, seed=own)
            for (name, fit), own in zip(self._parts.items(), seeds, strict=True)
        ]
        return np.stack(draws, axis=-1)

    def split(self, test: Any = None) -> dict[str, tuple[FitResult, Any]]:
        if test is None:
            return {name: (fit, None) for name, fit in self._parts.items()}
        rows = self._labelled_rows(test)
        return {
            n: (fit, own) for n, fit in self._parts.items() if len(own := rows.select_output(n))
        }

    def validate(self, test: Any) -> pd.Series:
        table, counts = (
            self.validate_by_output(test),
            [len(r) for _, r in self.split(test).values()],
        )
        return pooled(table, counts, table["r2"].mean(skipna=False))

    def validate_by_output(self, test: Any) -> pd.DataFrame:
        tables = [self[name].validate_by_output(own) for name, (_, own) in self.split(test).items()]
        table = pd.concat(tables)
        table.attrs = {"ppld_draws": np.fmin.reduce([one.attrs["ppld_draws"] for one in tables])}
        return table

    def log_score(self, test: Any) -> pd.DataFrame:
        rows = self._labelled_rows(test)
        scores = np.array(rows.y)
        for name, column in zip(self._parts, scores.T, strict=True):
            if (has := ~np.isnan(column)).any():
                column[has] = self[name].log_score(rows.select_output(name)).to_numpy()[:, 0]
        return labelled(pd.DataFrame(scores, columns=self.outputs), rows)

    def _left_out(self, level: float) -> LeaveOneOut:
        found = {name: fit._left_out(level) for name, fit in self._parts.items()}
        tables = [one.predictions.assign(k=np.asarray(one.pareto_k)) for one in found.values()]
        predictions, shapes = self._by_training_row(tables)
        table = pd.concat([one.by_output for one in found.values()])
        counts = [len(one.predictions) - one.set_aside for one in found.values()]
        return LeaveOneOut(
            predictions,
            pooled(table, counts, table["r2"].mean(skipna=False)),
            sum(one.set_aside for one in found.values()),
            table,
            shapes,
            np.fmin.reduce([one.pareto_limit for one in found.values()]),
        )

    def cross_validate(
        self, folds: int = 5, *, level: float = 0.95, seed: int | None = None, progress: bool = True
    ) -> CrossValidation:
        options: dict[str, Any] = {"level": level, "seed": seed, "progress": progress}
        found = [fit.cross_validate(folds, **options) for fit in self._parts.values()]
        tables = [one.predictions.assign(fold=one.folds.to_numpy()) for one in found]
        predictions, assigned = self._by_training_row(tables)
        table = pd.concat([one.by_output for one in found])
        scores = pooled(table, [len(one) for one in tables], table["r2"].mean(skipna=False))
        return CrossValidation(predictions, scores, table, assigned)

    def _by_training_row(self, tables: list[pd.DataFrame]) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Join each output's predictions, and a last column, with NaN where a row lacks it."""
        data = self._data
        columns = np.full((len(COLUMNS) + 1, len(data), len(tables)), np.nan)
        for at, (table, column) in enumerate(zip(tables, data.output.values(), strict=True)):
            columns[:, ~np.isnan(column), at] = table.to_numpy().T
        last = pd.DataFrame(columns[-1], columns=self.outputs)
        return labelled(prediction_table(columns[:-1], self.outputs), data), labelled(last, data)

    def update(self, more: Any) -> Fit:
        rows = self._labelled_rows(more).select(self._data.inputs)
        data = ready_for(self._data, rows).concat(rows)
        parts = dict(self._parts)
        for name, fit in self._parts.items():
            if len(new := data.select_output(name)[len(fit.model.data) :]):
                parts[name] = fit.update(new)
        updated = SeveralFits(SeveralOutputs(data, {n: p.model for n, p in parts.items()}), parts)
        updated.cache_bytes = self.cache_bytes
        return updated

    def _state(self) -> dict[str, Any]:
        outputs = [fit._state() for fit in self._parts.values()]
        return {"data": self._data.to_state(), "outputs": outputs}

    @property
    def headline(self) -> str:
        return f"Fit of {len(self._parts)} outputs, each with its own model"

    def __repr__(self) -> str:
        lines = [f"  {fit.headline.removeprefix('Fit of ')}" for fit in self._parts.values()]
        return "\n".join([self.headline, *lines, repr(self.diagnostics)])


def _merged(parts: dict[str, Diagnostics]) -> Diagnostics:
    """Return the worst of each figure, and every message with the outputs that it is about."""

    def messages(kind: str) -> list[str]:
        about: dict[str, list[str]] = {}
        for name, part in parts.items():
            for text in getattr(part, kind):
                about.setdefault(text, []).append(name)
        return [f"{', '.join(names)}: " + text for text, names in about.items()]

    def figure(name: str, reduce: Callable[[list[Any]], Any]) -> Any:
        found = [value for part in parts.values() if (value := getattr(part, name)) is not None]
        return reduce(found) if found else None

    tables = [part.table.add_prefix(f"{name}.", axis=0) for name, part in parts.items()]
    return Diagnostics(
        messages("problems"),
        messages("notes"),
        pd.concat([table for table in tables if not table.empty] or [pd.DataFrame()]),
        figure("acceptance", min),
        figure("divergences", sum),
        figure("max_tree_depth", max),
        figure("interrupted", any),
        figure("widening", max),
    )

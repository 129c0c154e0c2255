"""The fits of several named outputs, as one."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from gpytorch_alf.data import Dataset
from gpytorch_alf.data.concatenation import noise_like
from gpytorch_alf.inference.arrays import Array
from gpytorch_alf.inference.diagnostics import Diagnostics
from gpytorch_alf.models.named import labelled_rows
from gpytorch_alf.models.several import SeveralOutputs
from gpytorch_alf.results.fit import Fit, budget_of, labelled, posterior_of, state_of, verdicts_of
from gpytorch_alf.results.outputs import checked_noise
from gpytorch_alf.results.prediction.emulator import Emulator, StackedEmulator
from gpytorch_alf.results.record import LeaveOneOut
from gpytorch_alf.results.scores import pooled
from gpytorch_alf.results.verdict import Verdict
from gpytorch_alf.results.wording import Priors, Summary


def parts_of(fit: Fit) -> dict[str, Fit]:
    """Return the fit of each named output; any other fit is its own one part."""
    if isinstance(fit, SeveralFits):
        return {name: fit[name] for name in fit.outputs}
    return {posterior_of(fit).interface.output_name: fit}


class SeveralFits(Fit):
    """Each output has its own model and draws, and is independent of the others."""

    def __init__(self, model: SeveralOutputs, parts: dict[str, Fit]) -> None:
        self.model, self._parts, self._data, fits = model, parts, model.data[:], [*parts.values()]
        # The one that has seen the most rows judges whether new ones are strange.
        self._widest = max(fits, key=lambda fit: len(posterior_of(fit).process.y))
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
        tables = {name: table(fit) for name, fit in self._parts.items()}
        return pd.concat(tables, names=["output"]).reset_index("output").reset_index(drop=True)

    def _budgeted(self) -> dict[str, Fit]:
        for fit in self._parts.values():
            fit.cache_bytes = budget_of(self) // len(self._parts)
        return self._parts

    def _rows_for(self, name: str, new: Any) -> Any:
        """Return new rows with the known noise of one output."""
        if not isinstance(new, Dataset) or new.y_sd is None or new.y is None:
            return new
        own: Any = new[:]
        sds: Any = noise_like(self._data, new)
        own.y, own.output_axis, own.y_sd = None, None, sds[:, list(self._parts).index(name)]
        return own

    def _labelled_rows(self, test: Any) -> Dataset:
        return labelled_rows(self._widest.model, self._data, test)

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

    def _verdicts(self, test: Any, at_mode: bool = False) -> list[Verdict]:
        rows = dict.fromkeys(self._parts) if test is None else self.rows_by_output(test)
        return [verdicts_of(self[name], own, at_mode)[0] for name, own in rows.items()]

    def gain(self, level: float = 0.95) -> pd.DataFrame:
        return self._stacked(lambda fit: fit.gain(level))

    def importance(self, level: float = 0.95) -> pd.DataFrame:
        return self._stacked(lambda fit: fit.importance(level))

    def predict(
        self, new: Any, *, level: float = 0.95, noise: bool = True, exact: bool = False
    ) -> pd.DataFrame:
        tables, rows = {}, self._widest.model.encoder.as_dataset(new)
        for name, fit in self._budgeted().items():
            posterior, budget = posterior_of(fit), None if exact else budget_of(fit)
            x = posterior.interface.encode(rows)
            observed = posterior.interface.observed(self._rows_for(name, new))
            tables[name] = posterior.predict(x, level, checked_noise(noise), budget, observed)
            if fit is self._widest:
                posterior.novelty.warn_of_far_rows(x, new)
        return labelled(_by_statistic(tables), new)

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
        draws = [
            fit.simulate(self._rows_for(name, new), n, noise=noise, seed=own)
            for (name, fit), own in zip(self._parts.items(), seeds, strict=True)
        ]
        return np.stack(draws, axis=-1)

    def rows_by_output(self, test: Any) -> dict[str, Dataset]:
        """Return the test rows that have each output, for those that any row has."""
        rows = self._labelled_rows(test)
        return {name: own for name in self._parts if len(own := rows.select_output(name))}

    def validate(self, test: Any) -> pd.Series:
        rows = self.rows_by_output(test)
        table = self._scores_on(rows)
        return pooled(table, [len(own) for own in rows.values()], table["r2"].mean(skipna=False))

    def validate_by_output(self, test: Any) -> pd.DataFrame:
        return self._scores_on(self.rows_by_output(test))

    def _scores_on(self, rows: dict[str, Dataset]) -> pd.DataFrame:
        tables = [self[name].validate_by_output(own) for name, own in rows.items()]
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

    def loo(self, level: float = 0.95) -> LeaveOneOut:
        found, data = {name: fit.loo(level) for name, fit in self._parts.items()}, self._data
        tables = {
            name: found[name].predictions.set_axis(np.flatnonzero(~np.isnan(column)))
            for name, column in data.output.items()
        }
        table = pd.concat([one.by_output for one in found.values()])
        counts = [len(one.predictions) - one.set_aside for one in found.values()]
        return LeaveOneOut(
            labelled(_by_statistic(tables).reindex(range(len(data))), data),
            pooled(table, counts, table["r2"].mean(skipna=False)),
            sum(one.set_aside for one in found.values()),
            table,
        )

    def update(self, more: Any) -> Fit:
        data = self._data.concat(self._labelled_rows(more).select(self._data.inputs))
        parts = dict(self._parts)
        for name, fit in self._parts.items():
            if len(new := data.select_output(name)[len(fit.model.data) :]):
                parts[name] = fit.update(new)
        updated = SeveralFits(SeveralOutputs(data, {n: p.model for n, p in parts.items()}), parts)
        updated.cache_bytes = self.cache_bytes
        return updated

    def _state(self) -> dict[str, Any]:
        outputs = [state_of(fit) for fit in self._parts.values()]
        return {"data": self._data.to_state(), "outputs": outputs}

    def __repr__(self) -> str:
        lines = [f"Fit of {len(self._parts)} outputs, each with its own model"]
        lines += [f"  {repr(fit).splitlines()[0][7:]}" for fit in self._parts.values()]
        return "\n".join([*lines, repr(self.diagnostics)])


def _by_statistic(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Join the outputs' tables, so that `table["mean"]` has a column for each output."""
    statistics = next(iter(tables.values())).columns
    columns = {(key, name): table[key] for key in statistics for name, table in tables.items()}
    return pd.DataFrame(columns).rename_axis(columns=[None, "output"])


def _merged(parts: dict[str, Diagnostics]) -> Diagnostics:
    """Return the worst of each figure, and every message with the outputs that it is about."""

    def messages(kind: str) -> list[str]:
        about: dict[str, list[str]] = {}
        for name, part in parts.items():
            for text in getattr(part, kind):
                about.setdefault(text, []).append(name)
        return [f"{', '.join(names)}: {text}" for text, names in about.items()]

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
    )

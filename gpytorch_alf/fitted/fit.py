"""Fit: the result of training, with everything that can be asked of it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from html import escape
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import torch
from gpytorch.models import ExactGP
from torch import Tensor

from gpytorch_alf import report
from gpytorch_alf.data import Dataset
from gpytorch_alf.diagnostics.novelty import Novelty
from gpytorch_alf.diagnostics.outliers import Outliers
from gpytorch_alf.diagnostics.rows import check_added_rows
from gpytorch_alf.errors import warn_fit
from gpytorch_alf.fitted.updating import extended
from gpytorch_alf.inference.arrays import Array
from gpytorch_alf.inference.diagnostics import Diagnostics, mixing
from gpytorch_alf.inference.target.process import Process
from gpytorch_alf.migrations import recipe_of_older_fit
from gpytorch_alf.models import Interface
from gpytorch_alf.refitting import CrossValidation, Folds
from gpytorch_alf.results import validation
from gpytorch_alf.results.arviz import to_arviz
from gpytorch_alf.results.influence import influence_draws
from gpytorch_alf.results.interface import FitResult
from gpytorch_alf.results.posterior import Posterior
from gpytorch_alf.results.prediction.emulator import Emulator, checked_noise
from gpytorch_alf.results.quantities import band, tail_probabilities
from gpytorch_alf.results.record import LeaveOneOut, Record
from gpytorch_alf.results.scores import pooled_points, warn_if_on_few_draws
from gpytorch_alf.results.tables import labelled, prediction_table, with_actual
from gpytorch_alf.results.verdict import Verdict, as_html
from gpytorch_alf.results.wording import Priors, Summary, units
from gpytorch_alf.stages import refitter
from gpytorch_alf.storage.archive import PathLike, atomic_write, check_writable, write_archive
from gpytorch_alf.storage.snapshot import model_state


class Fit(FitResult):
    """Posterior draws of a model, from `Trainer.fit`, `fit` or `load`.

    New rows are a `Dataset` for a `FunctionalGP`, and a tensor like the training inputs for your
    own model. Predictions average over 100 evenly thinned draws. The fit works on its own float64
    copy of the model, so later changes to `model` do not reach it.

    If the output is a curve, or there are several, results gain an axis for `outputs`. Named
    outputs each have their own parameters: tables gain an `output` column, names start with the
    output's, and `fit["fat"]` is the `Fit` of one.

    Attributes:
        model: The model, with its parameters at the posterior mode.
        diagnostics: `.ok`, `.problems`, `.notes` and the figures.
        sampler: The sampler that ran: `"guided"`, `"nuts"`, or None for a fit at the mode.
        seed: The seed, which is drawn at random if none was given.
        priors: A dict of each parameter's prior in words, and its source: the default, your own,
            or the paper's, rescaled by the `Trainer`.
        optima: The distinct end points of the search, best first, with their `log_posterior`
            and the number of `starts` that reached each.
        sampler_statistics: The `chain`, `log_posterior` and the sampler's figures for each draw.
        ranking: For `model="auto"`, the candidates, the chosen one first. Otherwise None.
        seconds: The time that the search and the sampling took.
        evaluations: The number of `values` and `gradients` that they computed on all rows.
        cache_bytes: The memory for the factors that `predict` and `emulator` keep: 1 GB, unless
            you set it. It changes their speed, and not their results.
    """

    cache_bytes: float = 1e9

    def __init__(
        self, model: ExactGP, process: Process, raw: Array, record: Record, diagnostics: Diagnostics
    ) -> None:
        self.model, self.diagnostics = model, diagnostics
        self.sampler, self.seed, self.priors = record.sampler, record.seed, Priors(record.priors)
        self.optima, self.sampler_statistics = record.optima, record.sampler_statistics
        self.ranking, self.seconds = record.ranking, record.seconds
        self.evaluations = record.evaluations
        self._recipe, self._folds = record.recipe, record.folds
        self._posterior = Posterior(process, raw, widening=diagnostics.widening or 1.0)

    @property
    def _record(self) -> Record:
        public = {
            name: vars(self)[name] for name in Record.__dataclass_fields__ if name in vars(self)
        }
        return Record(**public, recipe=self._recipe, folds=self._folds)

    def __getstate__(self) -> dict[str, Any]:
        cached = ("_at_mode", "_outliers", "_novelty", "_influence")
        return {name: value for name, value in vars(self).items() if name not in cached}

    @cached_property
    def _at_mode(self) -> Posterior:
        return Posterior.at_present(self._posterior.process)

    @cached_property
    def _outliers(self) -> Outliers:
        return Outliers.of(self._posterior.process)

    @cached_property
    def _novelty(self) -> Novelty:
        return Novelty(self._posterior.process, self.interface.columns())

    @property
    def _budget(self) -> int:
        if not isinstance(self.cache_bytes, Real) or not 0 <= self.cache_bytes < math.inf:
            raise ValueError(f"cache_bytes must be a number, 0 or more, not {self.cache_bytes!r}.")
        return int(self.cache_bytes)

    @property
    def interface(self) -> Interface:
        return self._posterior.interface

    @property
    def outputs(self) -> pd.Index:
        """The names of the outputs, or the grid of an output that is a curve."""
        return self.interface.labels()

    @property
    def approximate(self) -> bool:
        """Whether the fit rests on an approximation, such as inducing curves."""
        return bool(self._posterior.process.solver.note)

    @property
    def draws(self) -> pd.DataFrame:
        """A row for each draw, chain after chain, on the scale of the priors."""
        return self._posterior.quantities.parameters.copy()

    @property
    def weights(self) -> dict[str, pd.DataFrame]:
        """For each curve, the draws behind `relevance`, with a column for each grid point."""
        return self._posterior.quantities.weights

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Return a row for each parameter, and then rows in your own units.

        The parameters are on the scale of the priors, as in `draws`. Each weight's `peak` is in
        its index's units. For a `FunctionalGP`, `output.signal_sd` and `output.noise_sd` are in
        the output's; with a transform, at its training mean. `pooled_share` is the part of a
        curve's Ω that has no place on the curve. The table prints the units beneath itself.

        The columns are `mean`, `sd`, `lower`, `median` and `upper`, and after sampling `ess` and
        `r_hat`, which are NaN for what never moves, such as the peak of `Edn`.
        """
        parameters, interface = self._posterior.quantities.parameters, self.interface
        derived = self._posterior.quantities.peaks.join(self._posterior.quantities.pooled_shares)
        scaled = derived
        if interface.data is not None and len(self.outputs) == 1:
            sds = parameters.filter(["signal_sd", "group_sd", "noise_sd"]).add_prefix("output.")
            unit = self._posterior.unit_at_mean()
            # The checks take them unscaled, or rounding would break ties between ranks.
            derived, scaled = derived.join(sds), derived.join(sds * unit)
        draws = pd.concat([parameters, scaled], axis=1)
        table = band(draws, level)
        table.insert(1, "sd", draws.std(ddof=int(len(draws) > 1)))
        table.insert(3, "median", draws.median())
        if not self.diagnostics.table.empty:
            checks = self.diagnostics.table[["ess", "r_hat"]]
            table = table.join(pd.concat([checks, mixing(derived, self.sampler_statistics)]))
        summary = Summary(table)
        summary.attrs["units"] = units(interface, table["median"])
        return summary

    def relevance(self, level: float = 0.95) -> pd.DataFrame:
        """Return `input`, `index`, `mean`, `lower` and `upper` for each grid point of each curve.

        The relevance is ω for a weight function, the inverse squared length-scale for SE and ARD,
        and for FPCA the diagonal of the metric that its length-scales imply for the curve.
        """
        return _bands(self.weights, "index", level)

    def influence(self, level: float = 0.95) -> pd.DataFrame:
        """Return `input`, `index`, `mean`, `lower` and `upper`: what moves the prediction.

        At each grid point of the raw curve, it is the mean squared slope of the prediction over the
        training rows, times the curve's variance there. Unlike `relevance` it follows any filter,
        derivative, pooling or kernel. It is a density over the index mapped to [0, 1], and its area
        is about the share of the output's variance that the curve explains.
        """
        tail_probabilities(level)
        return _bands(self._influence, "index", level)

    @cached_property
    def _influence(self) -> dict[str, pd.DataFrame]:
        return influence_draws(self._posterior, self._budget)

    def gain(self, level: float = 0.95) -> pd.DataFrame:
        """Return `input`, `period`, `mean`, `lower` and `upper` of each learned filter's gain g.

        g is the weight in the distance of oscillations with that period, in the units of the index,
        or of its logarithm. Without a filter it would be 1.
        """
        return _bands(self._posterior.quantities.gains, "period", level)

    def importance(self, level: float = 0.95) -> pd.DataFrame:
        """Rank the inputs by Ω = φ⁻² ∫ω dt, plus φₚ⁻² if pooled; ℓ⁻² for a scalar.

        Returns:
            `input`, `mean`, `lower`, `upper` and the mean `share` of the total, largest first.
        """
        draws = self._posterior.quantities.importances
        if draws.empty:
            raise ValueError("The model has no FunctionalKernel, so it has no inputs to rank.")
        table = band(draws, level).assign(share=draws.div(draws.sum(axis=1), axis=0).mean())
        return table.sort_values("mean", ascending=False).rename_axis("input").reset_index()

    def predict(
        self, new: Any, *, level: float = 0.95, noise: bool = True, exact: bool = False
    ) -> pd.DataFrame:
        """Return `mean`, `sd`, `lower` and `upper` for each new row, in the output's units.

        The rows keep their order, and their labels: the `ids` of a `Dataset` that has them, or the
        index of a DataFrame. With several outputs, each of the four is a `rows x outputs` table.
        The first call factorises, and later ones use what it kept. Rows
        far outside the training rows get one `DataWarning`: see `novelty`.

        Args:
            new: Any number of rows. Outputs are not needed. A `Dataset`'s `y_sd` and `groups` are
                used if the fit has known noise or a group effect.
            level: The probability between `lower` and `upper`, under the mixture over draws.
            noise: False to predict the noise-free function instead of a new observation.
            exact: Factorise for every draw on this call, and keep nothing. Otherwise a sampled fit
                of 400 rows or more interpolates most draws' variances, to within 2% in the
                sd and the interval's width. The mean is the same, unless the output is transformed.
        """
        found = self._statistics(new, tail_probabilities(level), checked_noise(noise), exact)
        return labelled(prediction_table(found, self.outputs), new)

    def _statistics(
        self, new: Any, tails: tuple[float, float], noise: bool, exact: bool, warn: bool = True
    ) -> Array:
        x, budget = self.interface.encode(new), None if exact else self._budget
        found = self._posterior.predict(x, tails, noise, budget, self.interface.observed(new))
        if warn:
            self._novelty.warn_of_far_rows(x, new)
        return found

    def moments(self, new: Any, jointly: bool, warn: bool = True) -> list[Array]:
        x, posterior = self.interface.encode(new), self._posterior
        if warn:
            self._novelty.warn_of_far_rows(x, new)
        found = posterior.covariance(x) if jointly else [posterior.mean(x, self._budget)]
        return [moment.cpu().numpy() for moment in found]

    def novelty(self, new: Any) -> pd.Series:
        """Return how unlike the training rows each new row is. 99 in 100 like them are below 1.

        It is a Mahalanobis distance in the input where that is largest, so it sees a strange shape
        as well as a strange size. `predict` warns above 3.
        """
        scores = self._novelty.by_input(self.interface.encode(new)).amax(0)
        return labelled(pd.DataFrame({"novelty": scores.cpu().numpy()}), new)["novelty"]

    def outliers(self) -> pd.DataFrame:
        """Return the training rows with an extreme leave-one-out residual, by id or position.

        Returns:
            The `mean` and `sd` that the other rows predict at the mode, the `actual` output, the
            residual `z` in units of the other rows' residuals, and whether `robust=True` has
            `set_aside` the row. The worst comes first.
        """
        return self._outliers.table(self._at_mode)

    def outlier_rows(self) -> list[int]:
        return self._outliers.worst_first()

    def pooled_shares(self) -> pd.Series:
        return self._posterior.quantities.pooled_shares.mean()

    def emulator(self) -> Emulator:
        """Return the predictions as a differentiable `torch.nn.Module` of the raw inputs."""
        if torch._C._are_functorch_transforms_active():
            raise RuntimeError("Make the emulator before the torch.func call, and use it inside.")
        posterior = self._posterior
        with torch.inference_mode(False):
            predictor = posterior.predictor(self._budget)
            return Emulator(predictor, posterior.response, self.interface)

    def jacobian(self, new: Any) -> dict[str, Array]:
        """Return the slope of the predicted mean along each input, at each new row.

        Returns:
            For each curve, `n x k` slopes in the output's units per unit of the curve at one grid
            point. They are in the order of the values in `new`, and for a DataFrame in that of the
            training grid. For each scalar, `n` slopes. Your own model's inputs are named as by
            `pfdi`. With several outputs, the shapes are `n x outputs x k` and `n x outputs`.
        """
        slopes = self._posterior.jacobian(new, self._budget)
        return self.interface.in_given_order(new, slopes)

    def simulate(
        self, new: Any, n: int = 1, *, noise: bool = True, seed: int | None = None
    ) -> Array:
        """Return `n` joint draws at the new rows: `n x rows`, or `n x rows x outputs`."""
        if isinstance(n, bool) or not isinstance(n, int | np.integer) or n < 1:
            raise ValueError(f"n must be a positive whole number, not {n!r}.")
        x = self.interface.encode(new)
        rng, observed = np.random.default_rng(seed), self.interface.observed(new)
        return self._posterior.simulate(x, n, checked_noise(noise), rng, observed)

    def validate(self, test: Any) -> pd.Series:
        """Return `rmse`, `r2`, `neg_ppld`, `crps`, `dawid_sebastiani` and two coverages.

        `coverage` is the paper's mean over draws, each with its own interval. `interval_coverage`
        is the share of the test values inside the 95% intervals of `predict`.

        Several outputs are pooled, value by value. `.attrs["ppld_draws"]` is the effective number
        of draws behind `neg_ppld`, and under 3 gives a warning.

        Args:
            test: A `Dataset` or DataFrame with the output, or the pair `(x, y)`.
        """
        scores = pooled_points(*self._score(test))
        warn_if_on_few_draws(scores)
        return scores

    def validate_by_output(self, test: Any) -> pd.DataFrame:
        """Return the scores of `validate` with a row for each of `outputs`."""
        warn_if_on_few_draws(table := self._score(test)[0])
        return table

    def _score(self, test: Any) -> tuple[pd.DataFrame, Tensor]:
        new, x, y = self.interface.with_outputs(test)
        return validation.score(self._posterior, [x], y, self.interface.observed(new))[0], y

    def score_variants(self, test: Any, variants: Sequence[Tensor], draws: int) -> pd.DataFrame:
        new, _, y = self.interface.with_outputs(test)
        thinned = Posterior(
            self._posterior.process, self._posterior.raw, draws, self._posterior.widening
        )
        tables = validation.score(thinned, variants, y, self.interface.observed(new))
        return pd.DataFrame([pooled_points(table, y) for table in tables])

    def log_score(self, test: Any) -> pd.DataFrame:
        """Return −log of the predictive density at each test value, with a column for each output.

        Lower is better. Unlike `neg_ppld`, its mean does not come to rest on one draw as the test
        rows grow many. A value that a row lacks is NaN.
        """
        new, x, y = self.interface.with_outputs(test)
        scores = validation.log_scores(self._posterior, x, y, self.interface.observed(new))
        return labelled(pd.DataFrame(scores, columns=self.outputs), new)

    def loo(self, level: float = 0.95) -> LeaveOneOut:
        """Predict each training row from the others, in closed form: `.predictions`, `.scores`.

        With `groups`, a row's whole group is left out. The draws have seen each row, so they are
        reweighted for it, as in PSIS-LOO. A fit at the mode has one, and with few rows its scores
        are optimistic: see `cross_validate`. It warns if a row's `.pareto_k` is too large.
        """
        validation.warn_of_large_k(left := self._left_out(level))
        return left

    def _left_out(self, level: float) -> LeaveOneOut:
        return validation.leave_out(self._posterior, level)

    def cross_validate(
        self, folds: int = 5, *, level: float = 0.95, seed: int | None = None, progress: bool = True
    ) -> CrossValidation:
        """Predict each fold of the rows by a new fit to the others: `.predictions`, `.scores`.

        Each fit repeats all that the `Trainer` did, with the same settings: the choice of
        `model="auto"`, the transform, gross errors, the search and any sampling. So it takes about
        `folds` times as long as this fit did. Groups stay whole.

        Args:
            folds: How many. More give each fit more rows, and an error nearer to this fit's.
            level: The probability between `lower` and `upper`.
            seed: Decides the folds and their fits. By default, this fit's.
            progress: Whether to show a progress bar, on stderr.

        Raises:
            DataError: If there are too few rows or groups for the folds.
        """
        tail_probabilities(level)
        process, seed = self._posterior.process, self.seed if seed is None else seed
        recipe = self._recipe or recipe_of_older_fit(self.interface.setup, self._record)
        refit = refitter(recipe["settings"], process.device)
        found = Folds(process, recipe["asked"], refit, folds, seed, progress)
        return CrossValidation.of(found.state(level), self._posterior)

    def update(self, more: Any) -> "Fit":
        """Return a fit that is also conditioned on more rows, with the same draws and scaling.

        New rows that the inducing curves explain badly join them. A robust fit sets gross errors
        among the new rows aside, and any other fit warns of them.

        Args:
            more: A `Dataset` with outputs, or the pair `(x, y)`. This fit is left as it is.
        """
        new, x, y = self.interface.with_outputs(more)
        self._novelty.warn_of_far_rows(x, more, "the scaling and the parameters may not suit them")
        model, notes = extended(self._posterior.process, new, y)
        process, before = Process(model), self.diagnostics
        diagnostics = replace(before, problems=[*before.problems], notes=[*before.notes, *notes])
        updated = Fit(model, process, self._posterior.raw, self._record, diagnostics)
        updated.cache_bytes = self.cache_bytes
        for problem in check_added_rows(updated._at_mode, updated._outliers, len(y)):
            diagnostics.problems.append(problem)
            warn_fit(problem)
        return updated

    def to_arviz(self) -> Any:
        """Return the draws, weights and sampler statistics for ArviZ, an optional extra."""
        return to_arviz(self.draws, self.weights, self.sampler_statistics)

    def save(self, path: PathLike) -> None:
        """Write the fit, training data included, to one file that `load` reads. It is atomic."""
        write_archive(path, "fit", self._state())

    def report(self, path: PathLike, test: Any = None, *, vertical: bool = False) -> None:
        """Write one HTML page to send on: the scores, whether to trust them, figures and detail.

        It needs no other file, and makes no network request. It shows suspect rows by their ids.

        Args:
            path: The file to write.
            test: Held-out rows, as for `validate`. By default the scores are those of `loo`, or
                of the refits if the intervals were widened.
            vertical: Draw the index upwards, as for height.
        """
        check_writable(path)
        html = report.page(self, test, vertical)
        with atomic_write(path) as file:
            file.write(html.encode(errors="backslashreplace"))

    def split(self, test: Any = None) -> dict[str, tuple[FitResult, Any]]:
        return {self.interface.output_name: (self, test)}

    def compared(self, test: Any, level: float = 0.95) -> pd.DataFrame:
        if test is None and self._folds is not None and level == 0.95:
            return CrossValidation.of(self._folds, self._posterior).predictions
        if test is None:
            return self._left_out(level).predictions
        new, _, y = self.interface.with_outputs(test)
        return with_actual(self.predict(new, level=level), y.cpu().numpy())

    def verdicts(self, test: Any, at_mode: bool = False) -> list[Verdict]:
        name = "the output" if self.interface.data is None else self.interface.output_name
        count = 0 if self._folds is None else int(self._folds["folds"].max()) + 1
        if test is not None:
            rows = test[0] if isinstance(test, tuple | list) and test else test
            groups = rows.groups if isinstance(rows, Dataset) else None
            return [Verdict(name, self.validate(test), self.compared(test), True, count, groups)]
        left: Any = self._folds and CrossValidation.of(self._folds, self._posterior)
        left = left or validation.leave_out(self._at_mode if at_mode else self._posterior)
        observations = self._posterior.process.observations
        # Rows that `update` added are in no fold.
        kept = np.flatnonzero(~observations.set_aside[: len(left.predictions)])
        predictions, groups = left.predictions.iloc[kept], observations.groups[kept]
        return [Verdict(name, left.scores, predictions, False, count, groups)]

    def _repr_html_(self) -> str:
        """The scores are the mode's, which take one factorisation."""
        headline = escape(self.headline)
        scores = as_html(self.verdicts(None, at_mode=True), self.diagnostics)
        return f"<div><p>{headline}. Scores at the mode:</p>{scores}</div>"

    def _state(self) -> dict[str, Any]:
        process, raw = self._posterior.process, self._posterior.raw
        return {
            "model": model_state(process, raw[0]),
            "draws": {p.name: raw[:, p.span] for p in process.parameters},
            "record": vars(self._record),
            "diagnostics": vars(self.diagnostics),
        }

    @property
    def headline(self) -> str:
        how = (
            f"{len(self._posterior.raw):,} draws ({self.sampler})"
            if self.sampler
            else "posterior mode"
        )
        rows = f"{len(self._posterior.process.y):,} rows{', approximate' * self.approximate}"
        return f"Fit of {self.interface.title}: {rows}, {how}"

    def __repr__(self) -> str:
        return f"{self.headline}\n{self.diagnostics!r}"


def _bands(draws: dict[str, pd.DataFrame], axis: str, level: float) -> pd.DataFrame:
    bands = {name: band(frame, level) for name, frame in draws.items()}
    if not bands:
        return pd.DataFrame(columns=["input", axis, "mean", "lower", "upper"])
    return pd.concat(bands, names=["input", axis]).reset_index()

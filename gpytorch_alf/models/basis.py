"""The principal components that stand for an output that is a curve."""

from dataclasses import dataclass

import numpy as np

from gpytorch_alf.data.arrays import Floats

_MOST_COMPONENTS, _MOST_ROWS = 40, 2000
# As a share of the first component's variance.
_LEAST_VARIANCE = 1e-9
# Further ones would outvote those that hold the variance.
MOST_FITTED = 10


@dataclass(frozen=True, eq=False)
class OutputBasis:
    """y ≈ `centre` + scores @ `components`, where each score has variance 1 in the training rows.

    Attributes:
        chosen: The components to learn the kernel from; None until the `Trainer` has decided.
    """

    centre: Floats
    components: Floats
    chosen: list[int] | None = None

    @classmethod
    def fit(cls, y: Floats) -> "OutputBasis":
        """Take the leading components of `rows x points` curves: at most one for two rows."""
        centre = y.mean(axis=0)
        rows = y[np.sort(np.random.default_rng(0).permutation(len(y))[:_MOST_ROWS])] - centre
        size = np.abs(rows).max()
        rows /= size * np.sqrt(len(rows) - 1)
        is_wide = rows.shape[1] > len(rows)
        variances, axes = np.linalg.eigh(rows @ rows.T if is_wide else rows.T @ rows)
        count = min(
            _MOST_COMPONENTS, len(y) // 2, (variances > _LEAST_VARIANCE * variances[-1]).sum()
        )
        variances, axes = variances[::-1][:count], axes[:, ::-1][:, :count]
        components = size * (axes.T @ rows if is_wide else (axes * np.sqrt(variances)).T)
        # An eigenvector's sign depends on the machine, and a checkpoint's digest must not.
        signs = np.sign(components @ np.linspace(1, 2, y.shape[1]) ** np.e)
        return cls(centre, components * np.where(signs, signs, 1)[:, None])

    @property
    def fitted(self) -> list[int]:
        """The components that are in the likelihood."""
        return self.chosen or list(range(min(len(self.components), MOST_FITTED)))

    @property
    def loadings(self) -> Floats:
        """The components in the model's order: the fitted ones first."""
        others = [at for at in range(len(self.components)) if at not in self.fitted]
        return self.components[self.fitted + others]

    def scores(self, y: Floats) -> Floats:
        """Return `components x rows` scores, in the model's order."""
        size = np.abs(self.components).max()
        loadings, centred = self.loadings / size, (y - self.centre) / size
        duals = loadings / np.square(loadings).sum(axis=1, keepdims=True)
        scores = duals @ centred.T
        # Replicates are told by equal first scores, and a product may round equal rows differently.
        scores[0] = (centred * duals[0]).sum(axis=1)
        return scores

"""The network's inputs: a point's coordinates, and softmax shares that are functions of them.

A kernel declares those in `softmax_terms`: the normalised weight and gain, for example, in which
the posterior is nearly Gaussian.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.linalg import block_diag
from torch import Tensor

from gpytorch_alf.inference.arrays import Array
from gpytorch_alf.inference.target.target import Target
from gpytorch_alf.kernels.base import ParametricKernel

_MOST_COLUMNS = 96
# The likelihood is smoothest in a root of the shares: a log counts those that are too small to
# matter, and the shares themselves count only the largest.
_ROOT = 0.3


class Term(NamedTuple):
    """The shares softmax(point @ basis + offset)."""

    basis: Array
    offset: Array


def softmax_terms(target: Target) -> list[Term]:
    """Collect the kernels' `softmax_terms`, for the parameters that are their own coordinates."""
    terms = []
    for parameter in target.parameters:
        if not isinstance(parameter.module, ParametricKernel) or parameter.constraint is not None:
            continue
        if (declared := parameter.module.softmax_terms().get(parameter.attribute)) is None:
            continue
        own, offset = (tensor.cpu().numpy() for tensor in declared)
        basis = np.zeros((target.process.size, own.shape[1]))
        basis[parameter.span] = own
        if basis[target.free].any():
            terms.append(_coarse(Term(basis[target.free], offset)))
    return terms


def _coarse(term: Term) -> Term:
    """Merge neighbouring columns that are alike, so that a long curve costs no more."""
    if len(term.offset) <= _MOST_COLUMNS:
        return term
    path = np.append(0, np.linalg.norm(np.diff(term.basis), axis=0).cumsum())
    firsts = np.unique((path / path[-1] * _MOST_COLUMNS).astype(int), return_index=True)[1]
    masses = np.exp(term.offset)
    totals = np.add.reduceat(masses, firsts)
    return Term(np.add.reduceat(term.basis * masses, firsts, axis=1) / totals, np.log(totals))


@dataclass
class Features:
    """A map from whitened points u to u itself and to the part of the shares that is not linear.

    The shares enter as each term's log total and as the principal components of their roots. The
    posterior has sharp, curved ridges in the coordinates, and is nearly Gaussian in those.

    Attributes:
        members: `columns x terms`, with a one where the column belongs to the term.
    """

    basis: Tensor
    offset: Tensor
    members: Tensor
    of_points: Tensor
    of_totals: Tensor
    of_roots: Tensor
    shift: Tensor

    @classmethod
    def suited_to(cls, terms: list[Term], white: Tensor) -> "Features":
        """Return features with no linear trend over the points, and gradients of about norm 1."""
        d, none = white.shape[1], np.empty((0, 0))
        basis = float32(np.hstack([np.empty((d, 0)), *(term.basis for term in terms)]))
        # Any constant would do. This one keeps the exponentials far from overflow.
        offset = float32(np.hstack([[], *(term.offset - term.offset.max() for term in terms)]))
        members = float32(block_diag(none, *(np.ones((len(term.offset), 1)) for term in terms)))
        totals, shares, roots = _softmax(white @ basis + offset, members)
        axes = [np.empty((0, len(terms)))]
        for term, own in zip(terms, members.T > 0, strict=True):
            spread = (roots[:, own] - roots[:, own].mean(0)).double().numpy()
            count = np.linalg.matrix_rank(term.basis)
            axes.append(np.linalg.svd(spread, full_matrices=False)[2][:count].T)
        of_roots = float32(block_diag(*axes))
        of_totals = float32(np.eye(len(terms), of_roots.shape[1]))
        values = (totals @ of_totals + roots @ of_roots).double().numpy()
        ones = np.ones(len(white))
        trend = float32(np.linalg.lstsq(np.column_stack([white.numpy(), ones]), values)[0])
        bare = cls(basis, offset, members, -trend[:d], of_totals, of_roots, -trend[d])
        slopes = [bare.pull_back(one, shares, roots) for one in float32(np.eye(values.shape[1]))]
        sizes = float32([slope.square().sum(1).mean().sqrt() + 1e-3 for slope in slopes])

        def after(first: Array, rest: Tensor) -> Tensor:
            return torch.cat([float32(first), rest / sizes], dim=-1)

        return cls(
            basis,
            offset,
            members,
            after(np.eye(d), bare.of_points),
            after(np.zeros((len(terms), d)), of_totals),
            after(np.zeros((len(offset), d)), of_roots),
            after(np.zeros(d), bare.shift),
        )

    def __call__(self, white: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return the features of `n x d` points, and the shares and roots for `pull_back`."""
        totals, shares, roots = _softmax(white @ self.basis + self.offset, self.members)
        features = white @ self.of_points + totals @ self.of_totals + roots @ self.of_roots
        return features + self.shift, shares, roots

    def pull_back(self, slopes: Tensor, shares: Tensor, roots: Tensor) -> Tensor:
        """Turn a gradient in the features into one in the point."""
        direct = _ROOT * roots * (slopes @ self.of_roots.T)
        by_term = slopes @ self.of_totals.T - direct @ self.members
        logits = direct + shares * (by_term @ self.members.T)
        return slopes @ self.of_points.T + logits @ self.basis.T


def float32(array: Any) -> Tensor:
    """Return a float32 tensor on the CPU. Rounding in a surrogate cannot bias the draws."""
    return torch.tensor(np.asarray(array), dtype=torch.float32, device="cpu")


def _softmax(logits: Tensor, members: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Return each term's log total, the shares and their roots."""
    totals = (logits.double().exp() @ members.double()).log().float()
    # Smaller shares would underflow, which is slow.
    logs = (logits - totals @ members.T).clamp_min(-50)
    return totals, logs.exp(), (_ROOT * logs).exp()

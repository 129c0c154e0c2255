"""The released path of `LeaveOneOut`."""

from gpytorch_alf.results.record import LeaveOneOut

__all__ = ["LeaveOneOut"]

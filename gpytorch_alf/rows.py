"""The check of input and output tensors, for training and for prediction."""

from torch import Tensor

from gpytorch_alf.errors import DataError


def check_rows(x: Tensor, y: Tensor | None = None) -> None:
    """Refuse NaN, infinity and mismatched lengths."""
    if y is not None and len(x) != len(y):
        raise DataError(f"x has {len(x)} rows but y has {len(y)}. Give one output for each row.")
    for name, values in (("x", x), ("y", y)):
        if values is not None and not bool(values.isfinite().all()):
            at = (~values.isfinite()).cpu().nonzero()[0].tolist()
            column = f", column {at[1]}" if len(at) > 1 else ""
            raise DataError(
                f"{name} is {float(values[tuple(at)])} in row {at[0]}{column}. "
                "Correct the value or leave the row out."
            )

"""A model for each of several named outputs."""

from collections.abc import Callable, Mapping
from typing import Any

from gpytorch.models import IndependentModelList
from torch import Tensor

from gpytorch_alf.data import Dataset
from gpytorch_alf.errors import DataError


class SeveralOutputs(IndependentModelList):
    """What `FunctionalGP` gives for named outputs. `model["fat"]` is that output's own model.

    Attributes:
        data: The training rows, with all outputs.
        by_output: The models by name.
    """

    def __init__(self, data: Dataset, models: Mapping[str, Any]) -> None:
        super().__init__(*models.values())
        self.data, self._names = data, list(models)

    @classmethod
    def of(cls, data: Dataset, build: Callable[[Dataset], Any]) -> "SeveralOutputs":
        """Build each output's model on the rows that have it."""
        models = {}
        for name in data.output:
            try:
                models[name] = build(data.select_output(name))
            except DataError as error:
                raise DataError(f"In the rows that have {name!r}: {error}") from None
        return cls(data[:], models)

    @property
    def by_output(self) -> dict[str, Any]:
        return dict(zip(self._names, self.models, strict=True))

    def __getitem__(self, name: str) -> Any:
        if name not in self._names:
            raise KeyError(f"There is no output {name!r}. The outputs are {self._names}.")
        return self.by_output[name]

    def encode(self, new: Any) -> list[Tensor]:
        """Return new rows as each model sees them."""
        return [model.encode(new) for model in self.models]

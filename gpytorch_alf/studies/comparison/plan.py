"""From the user's arguments to the list of fits. Mistakes are raised here, before any work."""

from collections import Counter
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np

from gpytorch_alf.data import Curves, Dataset
from gpytorch_alf.errors import DataError
from gpytorch_alf.inference.randomness import stream
from gpytorch_alf.models import FunctionalGP
from gpytorch_alf.models.specification import BASELINES, model_name
from gpytorch_alf.studies.comparison.splits import Split
from gpytorch_alf.studies.comparison.tasks import Task
from gpytorch_alf.trainer import checked_settings, split_options

Inputs = tuple[str, ...]


def labelled_models(models: Any, data: Dataset) -> dict[str, Any]:
    """Return each model under the label that the table gives it."""
    if isinstance(models, Mapping):
        pairs = [(str(label), _checked_model(model, data)) for label, model in models.items()]
    else:
        listed = [models] if isinstance(models, str) or callable(models) else models
        checked = [_checked_model(model, data) for model in listed]
        pairs = [(describe(model), model) for model in checked]
    _check_distinct("models", [label for label, _ in pairs])
    return dict(pairs)


def input_sets(inputs: Any, data: Dataset) -> list[Inputs]:
    """Return the sets of inputs to fit: by default each curve, together with all scalars."""
    if inputs is None:
        curves = _curves(data)
        scalars = tuple(name for name in data.inputs if name not in curves)
        return [(curve, *scalars) for curve in curves] or [scalars]
    entries = [inputs] if isinstance(inputs, str) else inputs
    sets = []
    for entry in entries:
        several = isinstance(entry, Iterable) and not isinstance(entry, str)
        names = tuple(map(str, entry if several else [entry]))
        _check_distinct("Each entry of inputs", names)
        data.select(names)
        sets.append(names)
    _check_distinct("inputs", ["+".join(names) for names in sets])
    return sets


def check_options(options: dict[str, Any], data: Dataset, sets: list[Inputs]) -> None:
    """Raise what every fit would raise. What only some inputs raise is left to their rows."""
    if "checkpoint" in options:
        raise TypeError("One checkpoint cannot serve many fits. Use folder= to keep the results.")
    for_model, for_trainer = split_options(options)
    checked_settings(**for_trainer)
    for name, value in for_model.items():
        _check_curves(name, value, data)
    errors = []
    for names in sets:
        try:
            FunctionalGP(data.select(names), "Edn", **_narrowed(for_model, names))
            return
        except DataError as error:
            errors.append(error)
    raise errors[0]


def make_tasks(
    data: Dataset,
    models: dict[str, Any],
    sets: list[Inputs],
    splits: list[Split],
    seed: int,
    options: dict[str, Any],
) -> list[Task]:
    """List the fits. A fit's seed does not depend on which others there are, or on their order."""
    return [
        Task(
            label,
            model,
            names,
            number,
            split,
            int(stream(seed, "fit", label, *names, number).integers(2**32)),
            _suited(_narrowed(options, names), model, [n for n in _curves(data) if n in names]),
        )
        for names in sets
        for label, model in _narrowed(models, names).items()
        for number, split in enumerate(splits)
    ]


def describe(value: Any) -> str:
    """Return a model or an option as text that is the same in every process."""
    if isinstance(value, Mapping):
        return ", ".join(f"{key}={describe(value[key])}" for key in sorted(value))
    if isinstance(value, partial):
        arguments = [*map(describe, value.args), describe(value.keywords)]
        return f"{describe(value.func)}({', '.join(filter(None, arguments))})"
    if callable(value):
        return getattr(value, "__name__", type(value).__name__)
    return str(value.tolist() if isinstance(value, np.ndarray) else value)


def _checked_model(model: Any, data: Dataset) -> Any:
    if isinstance(model, Mapping):
        _check_curves("models", model, data)
        return {name: _checked_model(family, data) for name, family in model.items()}
    if hasattr(model, "state_dict") and not isinstance(model, type):
        raise TypeError(
            f"models holds a built {type(model).__name__}, but each split builds its own. Give a "
            "model's name or a FunctionalKernel subclass."
        )
    return model if callable(model) else model_name(model)


def _curves(data: Dataset) -> list[str]:
    return [name for name, value in data.inputs.items() if isinstance(value, Curves)]


def _check_curves(what: str, value: Any, data: Dataset) -> None:
    curves = _curves(data)
    if isinstance(value, Mapping) and (unknown := [name for name in value if name not in curves]):
        raise ValueError(f"{what} names {unknown}, but the data's curves are {curves}.")


def _check_distinct(what: str, names: Iterable[str]) -> None:
    counts = Counter(names)
    if not counts:
        raise ValueError(f"{what} is empty. Name at least one.")
    if repeated := [name for name, count in counts.items() if count > 1]:
        raise ValueError(f"{what} names {', '.join(repeated)} more than once. Give each once.")


def _narrowed(values: dict[str, Any], names: Inputs) -> dict[str, Any]:
    """Keep, of the values that are dicts by curve, the curves that a fit has."""
    return {
        key: {n: value[n] for n in names if n in value} if isinstance(value, Mapping) else value
        for key, value in values.items()
    }


def _suited(options: dict[str, Any], model: Any, curves: list[str]) -> dict[str, Any]:
    """Give a filter or pooling only to the curves that have a weight function."""
    families = model if isinstance(model, Mapping) else dict.fromkeys(curves, model)
    weighted, suited = [name for name in curves if families.get(name) not in BASELINES], {}
    for key in options.keys() & {"filter", "pooling"}:
        given = options[key]
        suited[key] = {n: given.get(n) if isinstance(given, Mapping) else given for n in weighted}
    return options | suited

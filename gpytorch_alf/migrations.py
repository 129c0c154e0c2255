"""All that exists only to open what earlier releases saved."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from torch import nn

from gpytorch_alf.data import Curves, Dataset
from gpytorch_alf.data.arrays import Floats
from gpytorch_alf.data.curves import order_on
from gpytorch_alf.data.interpolation import matching_order
from gpytorch_alf.kernels import FunctionalKernel

State = dict[str, Any]


def upgraded(kind: str, version: int, content: State) -> State:
    """Return the content of a file in the present format."""
    for step in range(version, max(step for _, step in _STEPS) + 1):
        if (upgrade := _STEPS.get((kind, step))) is not None:
            upgrade(content)
    return content


def _fit_to_3(fit: State) -> None:
    """Format 2 only added keys to format 1, so both lack whichever did not apply."""
    for model in (output["model"] for output in fit.get("outputs", [fit])):
        model.setdefault("spans_gaps", True)
        model["checksum"], model["parts"] = model.pop("witness"), None
        if (encoder := model.get("encoder")) is not None:
            data = dict.fromkeys(("output_axis", "groups", "y_sd", "sample_weight")) | model.pop(
                "data"
            )
            model["parts"] = {
                "data": data,
                "data_rows": model.pop("data_rows", np.arange(len(data["y"]))),
                "n_fitted": model.pop("scaling_rows"),
                "observations": model.pop("observations", None),
                "scaling": {"offset": encoder.pop("output_mean"), "unit": encoder.pop("output_sd")},
                "basis": encoder.pop("basis", None),
                "floor": None,
            }


def _checkpoint_to_3(checkpoint: State) -> None:
    if "selection" in checkpoint["states"]:
        note = (
            "The checkpoint is from a release that did not widen intervals on few rows, so they "
            "may be too narrow. Fit without it to widen them."
        )
        checkpoint["states"]["folds"] = {"notes": [note]}
    for key, piece in checkpoint["states"].items():
        if key == "search":
            piece["checksum"], piece["optima"]["solver"] = (
                piece.pop("witness"),
                piece.pop("inducing"),
            )
        elif key.startswith("output "):
            _checkpoint_to_3(piece)


def _row_to_2(row: State) -> None:
    """`model="auto"` chose among other models, which a comparison has to say."""
    row["is_former_auto"] = True


# By the kind of file, and the version that the step upgrades.
_STEPS = {
    ("fit", 2): _fit_to_3,
    ("checkpoint", 2): _checkpoint_to_3,
    ("row of scores", 1): _row_to_2,
}


def recipe_of_older_fit(setup: Any, record: Any) -> State:
    """Before format 3, a fit kept neither its settings nor its options. Take the defaults."""
    chains = record.sampler_statistics["chain"]
    settings: State = {
        "candidates": 3000,
        "starts": 30,
        "warmup": 500,
        "target_accept": 0.8,
        "widen": False,
    }
    settings |= {
        "sampler": "auto",
        "chains": 1,
        "draws": int((chains == 0).sum()) * bool(record.sampler),
    }
    asked = setup and setup.specification.arguments()
    if record.ranking is not None:
        kept = asked.keys() - {"filter", "pooling", "linear", "transform", "group_effect"}
        asked = {key: asked[key] for key in kept} | {"model": dict.fromkeys(asked["model"], "auto")}
        asked["nu"] = None
    return {"settings": settings, "asked": asked}


def span_gaps(model: nn.Module) -> None:
    """Give a gap's whole width to the two points beside it, as the models in format 1 did."""
    for module in model.modules():
        if isinstance(module, FunctionalKernel) and module.grid.has_gaps:
            module.grid.weigh(spans_gaps=True)


def as_formerly_read(data: Dataset, grids: Mapping[str, Floats]) -> Dataset:
    """Return the data with each curve that has one of these grids only by `Curves.former`."""
    found = {}
    for curves in (one for one in data.inputs.values() if isinstance(one, Curves)):
        for name, (positions, index) in curves.former.items():
            is_asked = name in grids and matching_order(index, grids[name]) is not None
            if is_asked and (name not in data or order_on(curves, grids[name]) is None):
                found[name] = Curves(curves.values[:, positions], index, log_index=curves.log_index)
                found[name].filled[...] = curves.filled[:, positions]
    if found:
        data = data[:]
        data.inputs |= found
    return data

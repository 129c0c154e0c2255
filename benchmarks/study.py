"""Redo the paper's study on the embedded soundings, and print its tables as Markdown.

Run: python benchmarks/study.py --folder study --workers 2
Or, for the relevance of the three channels: python benchmarks/study.py --relevance channels.png
"""

import argparse
from pathlib import Path

import pandas as pd

import gpytorch_alf as alf
from gpytorch_alf.storage.archive import check_writable
from gpytorch_alf.studies.comparison.table import LEGEND, formatted, summarise

CHANNELS = (184, 186, 190)
COLUMNS = ["n_parameters", "rmse", "r2", "neg_ppld", "crps", "coverage", "seconds"]
PAIRED = ["rmse", "neg_ppld", "crps"]
TRAINER_OPTIONS = ("candidates", "starts", "warmup", "draws")


def markdown(table: pd.DataFrame) -> str:
    """Return a table of text, with its index, in Markdown."""
    flat = table.reset_index()
    rule = ["---"] * table.index.nlevels + ["--:"] * table.shape[1]
    rows = [flat.columns, rule, *flat.to_numpy()]
    lines = ("| " + " | ".join(str(cell).strip() for cell in row) + " |" for row in rows)
    return "\n".join(lines).replace("*", r"\*")


def differences_from_ard(scores: pd.DataFrame) -> pd.DataFrame:
    """Return the mean and standard error of each model's score minus ARD's on the same split."""
    keys = ["input", "split"]
    others = scores[scores["model"] != "ARD"].copy()
    ard = others[keys].merge(scores[scores["model"] == "ARD"], on=keys, how="left")
    others[PAIRED] -= ard[PAIRED].to_numpy()
    summary = summarise(others, PAIRED).drop(columns=[f"{name}_best" for name in PAIRED])
    return formatted(summary, PAIRED)[PAIRED]


def study(arguments: argparse.Namespace, options: dict[str, int]) -> None:
    """Compare the paper's seven models."""
    result = alf.compare(
        alf.datasets.load_sounder(arguments.channel),
        inputs=arguments.inputs,
        splits=arguments.splits,
        train_size=arguments.train_size,
        test_size=arguments.test_size,
        folder=arguments.folder,
        workers=arguments.workers,
        **options,
    )
    scores = result.scores
    print(
        f"tb{arguments.channel} (K): {arguments.splits} random splits of {scores['n_train'][0]} "
        f"training and {scores['n_test'][0]} test rows. The {len(scores)} fits took "
        f"{scores['seconds'].sum() / 60:.1f} minutes in all.",
        markdown(result.table(COLUMNS)),
        LEGEND.replace("*", r"\*"),
        "Each model minus ARD on the same split: mean (standard error). Below zero is better.",
        markdown(differences_from_ard(scores)),
        sep="\n\n",
    )


def relevance(arguments: argparse.Namespace, options: dict[str, int]) -> None:
    """Fit ADE to each channel on the same rows, and draw the weights in one figure."""
    check_writable(arguments.relevance)
    fits = {}
    for channel in CHANNELS:
        data = alf.datasets.load_sounder(channel, inputs=arguments.inputs)
        fits[f"{channel} GHz"] = alf.fit(data[: arguments.train_size], "ADE", **options)
    axes = alf.plots.relevance(fits, vertical=True)
    first = axes.flat[0] if hasattr(axes, "flat") else axes
    first.figure.savefig(arguments.relevance, dpi=150, bbox_inches="tight")

    table: dict[str, dict[str, str]] = {}
    for label, fit in fits.items():
        peaks = fit.summary().filter(regex=r"\.(location|peak)$", axis=0)
        table[label] = {}
        for name, row in peaks.iterrows():
            style = ".0f" if name.endswith("peak") else ".2f"
            table[label][name] = "{:{s}} ({:{s}} to {:{s}})".format(
                *row[["mean", "lower", "upper"]], s=style
            )
        table[label]["ok"] = str(fit.diagnostics.ok)
    print(f"ADE on {arguments.train_size} rows: posterior mean (95% interval), peaks in metres.\n")
    print(markdown(pd.DataFrame(table).T.rename_axis("channel")))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--inputs", nargs="+", default=["rh"], choices=["rh", "temp"])
    parser.add_argument("--channel", type=int, default=186, choices=CHANNELS)
    parser.add_argument("--splits", type=int, default=8)
    parser.add_argument("--train-size", type=int, default=300)
    parser.add_argument("--test-size", type=int, help="by default, all other rows")
    parser.add_argument("--folder", type=Path, help="keep the fits here, and resume from them")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--relevance", type=Path, help="save the channels' figure here instead")
    for name in TRAINER_OPTIONS:
        parser.add_argument(f"--{name}", type=int, help="by default, the Trainer's")
    arguments = parser.parse_args()
    given = {name: getattr(arguments, name) for name in ("seed", *TRAINER_OPTIONS)}
    options = {name: value for name, value in given.items() if value is not None}
    (relevance if arguments.relevance else study)(arguments, options)


if __name__ == "__main__":
    main()

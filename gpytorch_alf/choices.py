"""The names that options take. The command line reads them without importing torch."""

MODEL_NAMES = (
    "Edn",
    "SDE",
    "ADE",
    "ASE",
    "spline",
    "fourier",
    "fine",
    "SE",
    "ARD",
    "FPCA",
    "FFPCA",
    "auto",
)
TRANSFORMS = ("log", "power")
SAMPLERS = ("auto", "guided", "nuts")


def model_name(name: str) -> str:
    """Return the usual spelling of a model's name."""
    for known in MODEL_NAMES:
        if str(name).lower() == known.lower():
            return known
    raise ValueError(f"There is no model {name!r}. Choose from {', '.join(MODEL_NAMES)}.")

import pytest

from gpytorch_alf.results.prediction import predictor
from gpytorch_alf.solvers import exact


@pytest.fixture
def as_if_large(monkeypatch):
    """Treat 30 rows as a thousand are: few anchors, a rough subset, several bands and chunks."""
    for name, value in {"_CHEAP_ELEMENTS": 0, "_ROUGH_ROWS": 10, "_ROWS_PER_BAND": 9}.items():
        monkeypatch.setattr(predictor, name, value)
    monkeypatch.setattr(predictor, "_CHUNK_ELEMENTS", 2500)


@pytest.fixture
def factorisations(monkeypatch):
    """An entry for each factorisation of the training rows from here on."""
    calls, factorize = [], exact.factorize
    monkeypatch.setattr(exact, "factorize", lambda *a: calls.append(1) or factorize(*a))
    return calls

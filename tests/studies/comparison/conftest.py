import pytest

import gpytorch_alf as alf
from gpytorch_alf.studies.comparison import tasks

QUICK = {
    "splits": 2,
    "train_size": 30,
    "test_size": 20,
    "seed": 0,
    "progress": False,
    "draws": 0,
    "candidates": 10,
    "starts": 1,
}


def quick(data, models=("SE", "Edn"), **changes):
    return alf.compare(data, models, **QUICK | changes)


def untimed(result):
    return result.scores.drop(columns="seconds")


@pytest.fixture(scope="session")
def data():
    return alf.datasets.load_sounder(inputs="rh")[:100]


@pytest.fixture(scope="session")
def reference(data):
    """The comparison run in this process, undisturbed."""
    return quick(data)


@pytest.fixture
def fitted(monkeypatch):
    """The models that this process goes on to fit."""
    models, fit = [], tasks.fit

    def counted(train, model, **options):
        models.append(model)
        return fit(train, model, **options)

    monkeypatch.setattr(tasks, "fit", counted)
    return models

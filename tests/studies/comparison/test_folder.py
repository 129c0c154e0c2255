import shutil

import numpy as np
import pandas as pd
import pytest

import gpytorch_alf as alf
from gpytorch_alf.inference.sampling.nuts import NutsSampler
from gpytorch_alf.studies.comparison import tasks
from tests.examples import QUICK, TRAIN, quietly
from tests.studies.comparison.conftest import quick, untimed


@pytest.fixture(scope="module")
def original(data, tmp_path_factory):
    path = tmp_path_factory.mktemp("original") / "new" / "folder"
    quick(data, ["SE"], folder=path)
    return path


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original, tmp_path / "copy")


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*.alf")}


def test_a_rerun_takes_the_folders_seed_and_fits_only_what_is_new(data, reference, folder, fitted):
    result = quick(data, folder=folder, seed=None, scaling="pooled", device="cpu")
    assert fitted == ["Edn", "Edn"]
    pd.testing.assert_frame_equal(untimed(result), untimed(reference), check_exact=True)
    pd.testing.assert_frame_equal(quick(data, folder=folder).scores, result.scores)
    assert len(fitted) == 2


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"seed": 1}, r"with seed=0, not 1\."),
        ({"draws": 100}, "draws=0, not 100"),
        ({"nu": 2.5}, "nu=None, not 2.5"),
        ({"splits": 3}, "other splits"),
        ({"train_size": 31}, "other splits"),
        ({"groups": np.arange(100) // 2}, "other splits"),
    ],
)
def test_a_folder_from_other_settings_is_refused_and_left_alone(data, folder, changes, message):
    before = contents(folder)
    with pytest.raises(alf.DataError, match=message):
        quick(data, folder=folder, **changes)
    assert contents(folder) == before


def test_a_folder_from_other_data_is_refused(data, folder):
    other = data[:]
    other.y = data.y + 1e-6 * (np.arange(100) == 7)
    with pytest.raises(alf.DataError, match="other data"):
        quick(other, folder=folder)


def test_a_label_given_to_another_model_does_not_reuse_its_rows(data, folder, fitted):
    quick(data, {"SE": "Edn"}, folder=folder)
    assert fitted == ["Edn", "Edn"]


def test_damage_is_named(data, folder):
    file = next(folder.glob("fits/*.alf"))
    file.write_bytes(file.read_bytes()[:50])
    with pytest.raises(alf.DataError, match=f"{file.name} is damaged. Delete it"):
        quick(data, folder=folder)
    with pytest.raises(alf.DataError, match="is a file"):
        quick(data, folder=file)
    (folder / "comparison.alf").unlink()
    with pytest.raises(alf.DataError, match="no comparison.alf"):
        quick(data, folder=folder)


def test_a_failed_fit_is_kept_and_tried_again(data, tmp_path, monkeypatch):
    def out_of_memory(*arguments, **options):
        raise MemoryError("full")

    with monkeypatch.context() as patch:
        patch.setattr(tasks, "fit", out_of_memory)
        with pytest.warns(alf.FitWarning, match="MemoryError: full"):
            quick(data, ["SE"], splits=1, folder=tmp_path)
    assert len(list(tmp_path.glob("fits/*.alf"))) == 1
    assert quick(data, ["SE"], splits=1, folder=tmp_path).scores["ok"].all()


def test_ctrl_c_while_sampling_stops_all_and_records_nothing(data, tmp_path, monkeypatch, fitted):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(NutsSampler, "draw", interrupt)
    with pytest.raises(KeyboardInterrupt) as raised:
        quick(data, folder=tmp_path, draws=20, warmup=0, sampler="nuts")
    assert raised.traceback[-1].name == "compare"  # The Trainer had swallowed the first one.
    assert fitted == ["SE"]
    assert not list(tmp_path.glob("fits/*"))


def test_scores_of_the_first_releases_auto_are_kept_with_a_warning(data, tmp_path, monkeypatch):
    options = {"models": ["auto"], "splits": 1, "train_size": 12, "draws": 0, "seed": 0}
    monkeypatch.setattr(tasks, "fit", lambda train, _, **given: alf.fit(train, "SE", **given))
    with monkeypatch.context() as patch:
        patch.setattr("gpytorch_alf.storage.archive.FORMAT_VERSION", 1)
        before = quietly(lambda: alf.compare(data, folder=tmp_path, candidates=0, **options))
    with pytest.warns(alf.FitWarning) as caught:
        after = alf.compare(data, folder=tmp_path, candidates=0, **options)
    assert any("earlier release" in str(warning.message) for warning in caught)
    assert after.scores.seconds[0] == before.scores.seconds[0]


def test_the_datas_groups_decide_the_splits_and_an_ungrouped_folder_goes_on(tmp_path):
    data = alf.Dataset(TRAIN.inputs, TRAIN.y, groups=np.arange(30) // 3)
    options = {"splits": 2, "train_size": 0.7, "folder": tmp_path, **QUICK}
    before = quietly(lambda: alf.compare(TRAIN, "SE", groups=data.groups, **options))
    with pytest.warns(alf.FitWarning) as caught:
        assert alf.compare(data, "SE", **options).scores.equals(before.scores)
    assert "made without groups" in str(caught[0].message)
    fresh = quietly(
        lambda: alf.compare(data, "SE", group_effect=True, **options | {"folder": None})
    )
    assert "group_sd" in fresh.scores
    for train, test in fresh.splits:
        assert not set(data.groups[train]) & set(data.groups[test])

import io
import json
import os
import zipfile

import numpy as np
import pandas as pd
import pytest

from gpytorch_alf import DataError
from gpytorch_alf.errors import option
from gpytorch_alf.storage.archive import atomic_write, check_writable, read_archive, write_archive

STATE = {"draws": np.arange(6.0).reshape(2, 3), "name": "ω"}


@pytest.fixture
def path(tmp_path):
    write_archive(tmp_path / "model.alf", "fit", STATE)
    return tmp_path / "model.alf"


def rewrite(path, name, change):
    with zipfile.ZipFile(path) as archive:
        members = {member: archive.read(member) for member in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for member, content in members.items():
            archive.writestr(member, change(content) if member == name else content)


def test_every_kind_of_value_comes_back(path):
    plain = {"$array": "text", "deep": [{"$dict": None}, True, 2**70, 0.1 + 0.2, -np.inf]}
    frame = pd.DataFrame({"n": [1, 2], "ok": [True, False], "x": [np.nan, 1], "s": ["a", "b"]})
    frames = [frame, frame.set_index("s"), pd.DataFrame()]
    write_archive(path, "fit", {"plain": plain, "frames": frames, "number": np.int32(3), **STATE})
    found = read_archive(path, "fit")
    assert (found["plain"], found["number"], found["name"]) == (plain, 3, "ω")
    np.testing.assert_array_equal(found["draws"], STATE["draws"])
    for new, old in zip(found["frames"], frames, strict=True):
        pd.testing.assert_frame_equal(new, old)


def test_objects_are_never_pickled(path):
    with pytest.raises(TypeError):
        write_archive(path, "fit", {"objects": np.array([object()])})
    buffer = io.BytesIO()
    np.save(buffer, np.array([{"a": 1}]), allow_pickle=True)
    rewrite(path, "arrays/0.npy", lambda _: buffer.getvalue())
    with pytest.raises(DataError, match="allow_pickle"):
        read_archive(path, "fit")


def test_a_file_cut_at_any_length_is_refused(path):
    whole = path.read_bytes()
    for length in range(0, len(whole), 3):
        path.write_bytes(whole[:length])
        with pytest.raises(DataError, match="truncated|empty"):
            read_archive(path, "fit")


def test_no_flipped_byte_changes_what_is_read(path):
    whole, refused = path.read_bytes(), 0
    for at in range(len(whole)):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 0x11]) + whole[at + 1 :])
        try:
            np.testing.assert_equal(read_archive(path, "fit"), STATE)
        except DataError:
            refused += 1
    assert refused > len(whole) / 2


@pytest.mark.parametrize(
    "write",
    [
        lambda path: path.write_text("a,b\n1,2\n"),
        lambda path: path.write_bytes(b"\x80\x04N."),
        lambda path: (
            np.savez(path.with_suffix(".npz"), x=1) or path.with_suffix(".npz").replace(path)
        ),
        lambda path: rewrite(path, "manifest.json", lambda _: "[]"),
    ],
    ids=["text", "pickle", "zip", "manifest"],
)
def test_a_foreign_file_is_refused(path, write):
    write(path)
    with pytest.raises(DataError, match="not a gpytorch_alf fit file"):
        read_archive(path, "fit")


def test_a_newer_file_asks_for_an_upgrade(path):
    rewrite(path, "manifest.json", lambda text: json.dumps(json.loads(text) | {"version": 999}))
    with pytest.raises(DataError, match="version 999.*Upgrade"):
        read_archive(path, "fit")


def test_a_file_of_another_kind_is_named(path):
    with pytest.raises(DataError, match="holds a fit, not a checkpoint"):
        read_archive(path, "checkpoint")


def test_the_old_file_stays_whole_until_the_new_one_is(path):
    old = path.read_bytes()

    def crash():
        with atomic_write(path) as file:
            file.write(b"half")
            file.flush()
            assert path.read_bytes() == old
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        crash()
    assert path.read_bytes() == old
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.skipif(os.name != "posix", reason="needs links and permission bits")
def test_writing_keeps_links_and_permissions(path):
    link = path.with_name("latest.alf")
    link.symlink_to(path)
    path.chmod(0o600)
    write_archive(link, "fit", {"new": 1})
    assert link.is_symlink()
    assert read_archive(path, "fit") == {"new": 1}
    assert path.stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize(("name", "message"), [(".", "it is a folder"), ("no/file", "exists")])
def test_an_unwritable_path_is_caught_beforehand(tmp_path, name, message):
    check_writable(tmp_path / "fine.alf")
    with pytest.raises(OSError, match=message):
        check_writable(tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_a_message_keeps_its_wording_for_the_command_line(tmp_path):
    write_archive(tmp_path / "f", "fit", {"problems": ["Raise " + option("draws")]})
    (found,) = read_archive(tmp_path / "f", "fit")["problems"]
    assert (found, found.command_line) == ("Raise draws", "Raise --draws")

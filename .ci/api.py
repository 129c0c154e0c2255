"""Fail if a public name, parameter, default or flag of a released commit is lost.

Public is what the API reference shows, and all of `gpytorch_alf.kernels`. It needs git's history.
"""

import argparse
import io
import json
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import griffe

RELEASES = ("a3cd342", "cd638ac")
ROOT = Path(__file__).resolve().parent.parent
PACKAGE = "gpytorch_alf"
# All that these export is public.
EXPORTING = ("datasets", "kernels", "plots", "priors")
# What a flag accepts, and what it stands for if it is left out.
FLAG_SETTINGS = ("nargs", "default", "const", "required")


def public_paths(package: griffe.Module, root: Path) -> list[str]:
    """List the public objects, by their paths below the package."""
    pages = (root / "docs" / "api.md").read_text(encoding="utf-8").splitlines()
    paths = [line.split(".", 1)[1] for line in pages if line.startswith(f"::: {PACKAGE}.")]
    paths += [*map(str, package.exports), "__version__"]
    paths += [f"{module}.{name}" for module in EXPORTING for name in package[module].exports]
    return sorted(set(paths) - set(EXPORTING))


def lost_names(old_root: Path, new_root: Path) -> Iterator[str]:
    old, new = (griffe.load(root / PACKAGE, search_paths=[root]) for root in (old_root, new_root))
    for path in public_paths(old, old_root):
        before = _alone(old[path])
        try:
            after = _alone(new[path])
        except (KeyError, griffe.AliasResolutionError):
            yield f"{PACKAGE}.{path} is gone"
            continue
        for name in sorted(_attributes(old[path]) - _attributes(new[path])):
            yield f"{PACKAGE}.{path}.{name} is gone"
        for breakage in griffe.find_breaking_changes(before, after):
            # The expression that an attribute is computed by is no part of the interface.
            if breakage.kind is not griffe.BreakageKind.ATTRIBUTE_CHANGED_VALUE:
                values = (breakage.old_value, breakage.new_value)
                names = " to ".join(str(getattr(value, "name", value)) for value in values)
                yield f"{PACKAGE}.{path}, at {breakage.obj.name}: {breakage.kind.value} ({names})"


def _attributes(member: Any) -> set[str]:
    """Name the documented attributes. Griffe misses those that are assigned several at a time."""
    sections = member.docstring.parse("google", warnings=False) if member.docstring else []
    return {entry.name for s in sections if s.kind.value == "attributes" for entry in s.value}


def _alone(member: Any) -> griffe.Module:
    """Put one object in a module of its own, so that where it is defined does not matter."""
    module = griffe.Module("public")
    module.members["member"] = member.final_target if member.is_alias else member
    module.members["member"].public = True
    return module


def flags_of(parser: argparse.ArgumentParser, command: str = "") -> dict[str, Any]:
    """Describe each flag and positional argument, by its command and spelling."""
    found, position = {}, 0
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, subparser in action.choices.items():
                found |= flags_of(subparser, name)
            continue
        position += not action.option_strings
        settings = {key: getattr(action, key) for key in FLAG_SETTINGS}
        settings["choices"] = action.choices and list(action.choices)
        for spelling in action.option_strings or [f"argument {position}"]:
            found[f"{command} {spelling}".strip()] = settings
    return found


def lost_flags(old_root: Path, new_root: Path) -> Iterator[str]:
    old, new = (
        json.loads(subprocess.check_output([sys.executable, __file__, "--flags", root]))
        for root in (old_root, new_root)
    )
    for flag in sorted(new.keys() - old.keys()):
        if new[flag]["required"] and f"{flag.split()[0]} --help" in old:
            yield f"{flag} is new, and required"
    for flag, before in old.items():
        if (after := new.get(flag)) is None:
            yield f"{flag} is gone"
            continue
        for key in FLAG_SETTINGS:
            if before[key] != after[key]:
                yield f"{flag} has {key}={after[key]}, and had {before[key]}"
        if after["choices"] and not set(before["choices"] or [None]) <= set(after["choices"]):
            yield f"{flag} takes only {after['choices']}"


def main() -> int:
    losses = []
    for release in RELEASES:
        archive = subprocess.check_output(["git", "archive", release], cwd=ROOT)
        with tempfile.TemporaryDirectory() as folder:
            with tarfile.open(fileobj=io.BytesIO(archive)) as files:
                files.extractall(folder, filter="data")
            found = [*lost_names(Path(folder), ROOT), *lost_flags(Path(folder), ROOT)]
        losses += [f"Since {release}: {loss}" for loss in found]
    print("\n".join(losses) or f"The interface of {', '.join(RELEASES)} is whole.")
    return bool(losses)


if __name__ == "__main__":
    if sys.argv[1:2] != ["--flags"]:
        sys.exit(main())
    sys.path.insert(0, sys.argv[2])
    from gpytorch_alf.cli import program

    assert Path(program.__file__).is_relative_to(sys.argv[2])
    print(json.dumps(flags_of(program.build_parser()), default=str))

"""Imports follow the layers and form no cycle, and no module uses another's private names."""

import ast
import fnmatch
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import gpytorch_alf

LAYERS = (
    "quiet_import choices errors times grid rows linalg memory buffers priors kernels predictive "
    "transforms solvers likelihoods parts io data migrations datasets models inference.arrays "
    "inference.progress inference.randomness inference.store inference.target inference.search "
    "inference.sampling inference.diagnostics storage results diagnostics plots report selection "
    "refitting assembly stages fitted trainer studies regressor cli __main__ __init__"
)
# The private names of torch, GPyTorch, Pyro, pandas and Python that the package has to use.
FOREIGN = {"_parameters", "_modules", "_clear_cache", "_potential_energy_last", "_exit"}
FOREIGN |= {"_C", "_are_functorch_transforms_active"}
ROOT = Path(gpytorch_alf.__file__).parent
PACKAGE = ROOT.name


def parsed(sources):
    """Return each file's nodes, by the parts of its path without the suffix."""
    return {
        Path(path).with_suffix("").parts: list(ast.walk(ast.parse(source)))
        for path, source in sources.items()
    }


MODULES = parsed({path.relative_to(ROOT): path.read_bytes() for path in ROOT.rglob("*.py")})


def dotted(parts):
    return ".".join([PACKAGE, *parts]).removesuffix(".__init__")


def as_pattern(node, parts):
    """Return a string expression as a glob, with * for what is known only at run time."""
    if isinstance(node, ast.JoinedStr):
        return "".join(as_pattern(piece, parts) for piece in node.values)
    if isinstance(node, ast.FormattedValue | ast.keyword):
        return as_pattern(node.value, parts)
    if isinstance(node, ast.Constant):
        return node.value
    own = {"__name__": dotted(parts), "__package__": dotted(parts[:-1])}
    return own.get(ast.unparse(node), "*")


def imported_by(node, parts, known):
    """Return the names, or globs, of the modules that one node imports."""
    package = dotted(parts[:-1])
    if isinstance(node, ast.Import):
        return [alias.name for alias in node.names]
    if isinstance(node, ast.ImportFrom):
        home = resolve_name("." * node.level + (node.module or ""), package)
        names = (f"{home}.{alias.name}" for alias in node.names)
        return [name if name in known else home for name in names]
    if isinstance(node, ast.Call) and ast.unparse(node.func).endswith(
        ("import_module", "__import__")
    ):
        name, *anchor = (as_pattern(one, parts) for one in [*node.args, *node.keywords])
        return [resolve_name(name, anchor[0] if anchor else package)]
    if isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) == "_HOMES":
        return [f"{package}.{home}" for home in ast.literal_eval(node.value)]
    return []


def import_graph(modules):
    """Return the files that each file imports, in functions and by string too."""
    known = {dotted(parts): parts for parts in modules}
    graph = {}
    for parts, nodes in modules.items():
        used = set()
        for pattern in (name for node in nodes for name in imported_by(node, parts, known)):
            names = fnmatch.filter(known, pattern)
            assert names or pattern.split(".")[0] != PACKAGE, f"{parts} imports a missing {pattern}"
            used.update(map(known.get, names))
        # An import also runs the __init__ of each package on its way that is not yet entered.
        entered = {path[:n] for path in used for n in range(len(path)) if path[:n] != parts[:n]}
        graph[parts] = (used | {(*path, "__init__") for path in entered}) - {parts}
    return graph


def cycle_in(modules):
    try:
        TopologicalSorter(import_graph(modules)).prepare()
    except CycleError as error:
        return " imports ".join(map(dotted, reversed(error.args[1])))
    return None


def layer_of(parts):
    return ".".join(parts[: 1 + (parts[0] == "inference")])


def imports_by_layer(modules=MODULES):
    found = {}
    for parts, used in import_graph(modules).items():
        layers = set(map(layer_of, used)) - {layer_of(parts), "inference.__init__"}
        found.setdefault(layer_of(parts), set()).update(layers)
    return {layer: used for layer, used in found.items() if used}


def upward_imports(modules):
    order = LAYERS.split()
    return {
        (layer, other)
        for layer, used in imports_by_layer(modules).items()
        for other in used - set(order[: order.index(layer)])
    }


def test_each_layer_imports_only_earlier_ones():
    assert upward_imports(MODULES) == set()


def test_the_modules_import_each_other_in_no_cycle():
    assert cycle_in(MODULES) is None


@pytest.mark.parametrize(
    "source",
    [
        "from gpytorch_alf.cli.fit import run",
        "from gpytorch_alf.cli import fit",
        "from .cli import fit",
        "import gpytorch_alf.cli.fit",
        "import gpytorch_alf.cli.fit as command",
        "def later():\n    from gpytorch_alf.cli import fit",
        "if TYPE_CHECKING:\n    from gpytorch_alf.cli import fit",
        "import_module('gpytorch_alf.cli.fit')",
        "import_module(name='gpytorch_alf.cli.fit')",
        "import_module('.fit', 'gpytorch_alf.cli')",
        "importlib.import_module(f'gpytorch_alf.cli.{command}')",
        "import_module(f'{__package__}.cli.fit')",
        "import_module(anything)",
        "__import__('gpytorch_alf.cli.fit')",
        "_HOMES = {'cli.fit': 'run'}",
    ],
)
def test_every_kind_of_import_is_seen(source):
    files = {"cli/__init__.py": "", "cli/fit.py": "import gpytorch_alf.grid"}
    plain = parsed(files | {"grid.py": "import numpy\nimport_module('scipy')"})
    assert (upward_imports(plain), cycle_in(plain)) == (set(), None)
    modules = parsed(files | {"grid.py": source})
    assert upward_imports(modules) == {("grid", "cli")}
    assert "gpytorch_alf.grid imports gpytorch_alf.cli.fit" in cycle_in(modules)


def test_a_cycle_through_the_init_of_a_package_is_seen():
    files = {
        "data/__init__.py": "import gpytorch_alf.data.dataset",
        "data/curves.py": "",
        "data/dataset.py": "import gpytorch_alf.data.curves, gpytorch_alf.reader",
    }
    assert cycle_in(parsed(files | {"reader.py": ""})) is None
    assert cycle_in(parsed(files | {"reader.py": "import gpytorch_alf.data.curves"}))


def test_the_reader_knows_nothing_of_datasets():
    assert imports_by_layer()["io"] <= {"errors", "times", "grid"}


def test_kernels_and_inference_know_nothing_of_tables():
    found = imports_by_layer()
    assert found["kernels"] <= {"errors", "grid", "priors"}
    used = {
        name.partition(".")[0] for layer in found if "inference" in layer for name in found[layer]
    }
    for seam in ("predictive", "transforms", "solvers", "likelihoods", "parts"):
        used |= found[seam]
    assert not used & {"io", "data", "migrations", "models"}


def test_no_module_reaches_for_the_private_names_of_another():
    for parts, nodes in MODULES.items():
        defined, reached = set(FOREIGN), set()
        for node in nodes:
            if isinstance(node, ast.Attribute):
                is_own = ast.unparse(node.value) in ("self", "cls", "super()")
                (defined if is_own else reached).add(node.attr)
            elif isinstance(node, ast.ImportFrom):
                reached.update(alias.name for alias in node.names)
            elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                defined.add(node.id)
            elif isinstance(node, ast.FunctionDef):
                defined.add(node.name)
        private = {name for name in reached - defined if name[0] == "_" != name[-1]}
        assert not private, parts


def test_one_place_tells_a_functional_gp_from_a_users_model():
    asking = [
        parts
        for parts, nodes in MODULES.items()
        for node in nodes
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "isinstance"
        if "FunctionalGP" in ast.unparse(node.args[1])
    ]
    assert asking == [("models", "__init__")]

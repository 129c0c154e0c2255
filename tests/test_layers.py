"""Imports point up the list of layers, an underscore is private, and models meet at one seam."""

import ast
from pathlib import Path

import gpytorch_alf

LAYERS = (
    "quiet_import choices errors times grid rows observations priors kernels data datasets models "
    "inference.arrays "
    "inference.progress inference.randomness inference.store inference.target inference.search "
    "inference.sampling inference.diagnostics storage results fitted selection stages trainer "
    "studies regressor plots report cli __main__ __init__"
)
# The private names of torch, GPyTorch, Pyro, pandas and Python that the package has to use.
FOREIGN = {"_parameters", "_modules", "_clear_cache", "_potential_energy_last", "_exit"}
FOREIGN |= {"_C", "_are_functorch_transforms_active"}
ROOT = Path(gpytorch_alf.__file__).parent
MODULES = {
    path.relative_to(ROOT).with_suffix("").parts: list(ast.walk(ast.parse(path.read_bytes())))
    for path in ROOT.rglob("*.py")
    if path != ROOT / "inference" / "__init__.py"
}


def layer_of(parts):
    return ".".join(parts[: 1 + (parts[0] == "inference")])


def imports_by_layer():
    found = {}
    for parts, nodes in MODULES.items():
        for node in nodes:
            if isinstance(node, ast.ImportFrom) and node.module.startswith("gpytorch_alf"):
                used = {layer_of([*node.module.split(".")[1:], alias.name]) for alias in node.names}
                found.setdefault(layer_of(parts), set()).update(used - {layer_of(parts)})
    return found


def test_each_layer_imports_only_earlier_ones():
    order = LAYERS.split()
    for layer, used in imports_by_layer().items():
        assert used <= set(order[: order.index(layer)]), layer


def test_kernels_and_inference_know_nothing_of_tables():
    found = imports_by_layer()
    assert found["kernels"] <= {"errors", "grid", "priors"}
    used = {
        name.partition(".")[0] for layer in found if "inference" in layer for name in found[layer]
    }
    assert used <= {"errors", "rows", "observations", "priors", "kernels", "inference"}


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

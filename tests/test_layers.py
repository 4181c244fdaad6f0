"""Imports follow the order of the layers."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGE = "curzon_ahlborn"

# A module may import from its own layer and from those before it.
LAYERS = {
    "numerics": {"_numerics"},
    "helpers": {"_common", "_version"},
    "protocol": {"protocol"},
    "models": {"models"},
    "statistics": {"statistics"},
    "migration": {"_migration"},
    "applications": {"optimization", "analysis"},
    "simulation": {"simulation"},
    "plot": {"plot"},
    "notebook": {"notebook"},
}
LAYER_INDEX = {name: index for index, names in enumerate(LAYERS.values()) for name in names}


def find_imports(directory):
    """Yield (module, imported dotted name) for every import under ``directory``."""
    import_root = ROOT / "src" if directory.startswith("src") else ROOT
    for path in sorted((ROOT / directory).rglob("*.py")):
        *package, stem = path.relative_to(import_root).with_suffix("").parts
        module = ".".join([*package, stem])
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from ((module, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                base = resolve_name("." * node.level + (node.module or ""), ".".join(package))
                yield from ((module, f"{base}.{alias.name}") for alias in node.names)


INTERNAL_IMPORTS = [
    (module.split(".")[1:], name.split(".")[1:])
    for module, name in find_imports(f"src/{PACKAGE}")
    if name.startswith(f"{PACKAGE}.") and module != f"{PACKAGE}.__init__"
]


def test_modules_import_only_their_own_or_earlier_layers():
    assert len(INTERNAL_IMPORTS) > 100
    assert [
        pair for pair in INTERNAL_IMPORTS if LAYER_INDEX[pair[0][0]] < LAYER_INDEX[pair[1][0]]
    ] == []


def test_optimization_and_analysis_never_import_each_other():
    pairs = [{module[0], name[0]} for module, name in INTERNAL_IMPORTS]
    assert LAYERS["applications"] not in pairs


def test_statistics_import_only_the_model_interface():
    imported_names = {
        name[1]
        for module, name in INTERNAL_IMPORTS
        if module[0] in LAYERS["statistics"] and name[0] == "models"
    }
    assert imported_names <= {
        "Model",
        "System",
        "Engine",
        "resolve_model",
        "resolve_cyclic_model",
        "interface",
    }


def test_simulators_import_neither_solvers_nor_statistics():
    imported_names = {tuple(name) for module, name in INTERNAL_IMPORTS if module[0] == "simulation"}
    exact_solver_names = {
        name for name in imported_names if name[0] in LAYERS["models"] | LAYERS["statistics"]
    }
    assert exact_solver_names <= {("models", "oscillator", "Oscillator")}


@pytest.mark.parametrize(
    ("directory", "forbidden"),
    [
        ("src", {"book", "tools", "tests", "benchmarks"}),
        ("book/equation_checks", {"tools", "tests", "benchmarks"}),
        ("tools", {"tests", "benchmarks"}),
        ("benchmarks", {"tests"}),
    ],
)
def test_top_level_directories_have_no_forbidden_imports(directory, forbidden):
    imported = list(find_imports(directory))
    assert imported and [pair for pair in imported if pair[1].split(".")[0] in forbidden] == []


@pytest.mark.parametrize("particle", ["overdamped", "underdamped"])
def test_particle_equations_import_only_public_names(particle):
    imported = [
        name for module, name in INTERNAL_IMPORTS if module == ["models", "table", particle]
    ]
    assert imported and not any(part.startswith("_") for name in imported for part in name)


def test_running_does_not_import_publishing():
    imported = [name for _, name in find_imports("tools/running")]
    assert imported and not any(name.startswith("tools.publishing") for name in imported)


def test_the_three_solvers_do_not_import_each_other():
    solvers = {"paper", "oscillator", "table"}
    pairs = {
        (module[1], name[1])
        for module, name in INTERNAL_IMPORTS
        if module[0] == name[0] == "models"
    }
    solver_imports = {
        (importer, imported)
        for importer, imported in pairs
        if imported in solvers and importer != imported
    }
    assert {importer for importer, _ in solver_imports} == {"__init__"}

"""The shape of the packages: who imports whom, what they depend on, and what loads when."""

import ast
import importlib
import re
import subprocess
import sys
import tomllib
from collections import Counter
from inspect import ismodule
from pathlib import Path

import networkx
import pytest

ROOT = Path(__file__).parent.parent
LAYERS = [
    "support",
    "engine",
    "inference",
    "codes",
    "quantum",
    "problems",
    "decoders",
    "learning",
    "formats",
    "experiments",
    "cli",
]
ENGINE = ["model", "arithmetic", "planning", "execution", "parity", "relaxed", "compressed"]
PACKAGES = {"tnbp", "contraction_orders"}
HEAVY = {"torch", "matplotlib", "sinter", "dask", "distributed", "numba"}
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]


def imports(folder):
    """The file and the dotted name of every import under a folder, also inside functions."""
    paths = sorted((ROOT / folder).rglob("*.py"))
    assert paths
    for path in paths:
        place = path.relative_to(ROOT).as_posix()
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                yield from ((place, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{place} has a relative import"
                yield from ((place, f"{node.module}.{alias.name}") for alias in node.names)


def third_party(*folders):
    tops = {name.partition(".")[0] for folder in folders for _, name in imports(folder)}
    return tops - sys.stdlib_module_names - PACKAGES - set(folders)


def modules_of(requirements):
    return {re.match(r"[\w-]+", line)[0].replace("-", "_") for line in requirements}


def test_every_folder_is_a_layer():
    assert {path.parent.name for path in ROOT.glob("tnbp/*/*.py")} == set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS[:-1])
def test_imports_point_down(layer):
    # The top package's own names are barred too: they lead to any layer.
    allowed = {*LAYERS[: LAYERS.index(layer) + 1], "__version__"}
    upward = [
        (place, name)
        for place, name in imports(f"tnbp/{layer}")
        if name == "tnbp" or (name.startswith("tnbp.") and name.split(".")[1] not in allowed)
    ]
    assert upward == []


def test_the_engine_s_imports_point_down():
    def height(name):
        room = name.split(".")[2]
        return ENGINE.index(room) if room in ENGINE else len(ENGINE)

    upward = [
        (place, name)
        for place, name in imports("tnbp/engine")
        if name.startswith("tnbp.engine.") and height(name) > height(place.replace("/", "."))
    ]
    assert upward == []


def test_no_modules_import_each_other_in_a_circle():
    edges = [
        (place.removesuffix(".py").replace("/", "."), name)
        for p in PACKAGES
        for place, name in imports(p)
    ]
    modules = {module for module, _ in edges}
    graph = networkx.DiGraph(
        (module, name if name in modules else name.rpartition(".")[0]) for module, name in edges
    )
    assert [
        group for group in networkx.strongly_connected_components(graph) if len(group) > 1
    ] == []


def test_only_the_compiled_folders_touch_numba_s_internals():
    internal = re.compile(r"llvmlite|numba\.(core|extending|cpython|np)\b")
    places = {place for p in PACKAGES for place, name in imports(p) if internal.match(name)}
    assert {place.rpartition("/")[0] for place in places} == {
        "tnbp/support/compiled",
        "contraction_orders/compiled",
    }


def test_contraction_orders_stands_alone():
    assert [found for found in imports("contraction_orders") if found[1].startswith("tnbp")] == []


def test_the_packages_import_their_dependencies_and_no_peer():
    assert third_party(*PACKAGES) - {"torch"} == modules_of(PROJECT["dependencies"])


def test_the_bench_extra_has_what_the_benchmarks_import():
    declared = modules_of(PROJECT["dependencies"] + PROJECT["optional-dependencies"]["bench"])
    assert third_party("benchmarks") - declared == set()


@pytest.mark.parametrize(
    "statement",
    [
        "import tnbp; tnbp.codes, tnbp.quantum",
        "from tnbp.cli.main import main; main(['--help'], standalone_mode=False)",
    ],
    ids=["import", "help"],
)
def test_starting_loads_nothing_heavy(statement):
    script = f"import sys; {statement}; print(*sys.modules)"
    output = subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True)
    loaded = set(output.splitlines()[-1].split())
    assert "tnbp" in loaded
    assert loaded & HEAVY == set()


@pytest.mark.parametrize("package", ["tnbp", "tnbp.codes", "tnbp.quantum"])
def test_lazy_names_load_and_agree_with_the_imports_for_type_checkers(package):
    module = importlib.import_module(package)
    exported = {name: getattr(module, name) for name in module.__all__}
    for block in ast.parse(Path(module.__file__).read_bytes()).body:
        if isinstance(block, ast.If) and ast.unparse(block.test) == "TYPE_CHECKING":
            declared = {}
            exec(ast.unparse(block.body), {}, declared)
            submodules = {name: value for name, value in exported.items() if ismodule(value)}
            assert submodules | declared == exported
    assert dir(module) == module.__all__
    assert not hasattr(module, "no_such_name")


def test_no_two_classes_of_the_engine_share_a_name():
    names = Counter(
        node.name.lstrip("_")
        for path in (ROOT / "tnbp/engine").rglob("*.py")
        for node in ast.parse(path.read_bytes()).body
        if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1] == []


def test_only_the_compiled_folders_name_numba_s_private_flag():
    paths = (path for package in PACKAGES for path in (ROOT / package).rglob("*.py"))
    assert {path.parent.name for path in paths if b"_nrt" in path.read_bytes()} == {"compiled"}

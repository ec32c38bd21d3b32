"""The layout and the notices."""

import ast
import graphlib
import re
import runpy
import shutil

import pytest
from manual import ROOT, examples

PACKAGE = ROOT / "python" / "whittle_rs"
# From the lowest. Everything else is public, and stands between the last two.
LAYERS = [
    "_types",
    "_errors",
    "_extras",
    "_html",
    "_memory",
    "_input",
    "_log",
    "_arm",
    "_bridge",
    "_index",
    "_policy",
    "public",
    "_cli",
]


# From the lowest. Those in one group do not know each other.
RUST_LAYERS = (
    "runtime < kernel < arm < answer < pivot < solve < batch"
    " < horizon,gradient,gittins,act < interface,python < lib,tests"
)


def imports(path):
    """The dotted path of everything in the package that a module imports when it runs."""
    tree, folder = ast.parse(path.read_text(encoding="utf-8")), path.relative_to(PACKAGE).parts[:-1]
    tree.body = [
        x for x in tree.body if "TYPE_CHECKING" not in ast.unparse(getattr(x, "test", ast.Pass()))
    ]
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = [*folder[: len(folder) + 1 - node.level], *(node.module or "").split(".")]
            yield from (tuple(filter(None, [*base, name.name])) for name in node.names)


def test_nothing_lower_imports_anything_higher():
    def height(part):
        return LAYERS.index(part if part in LAYERS else "public")

    edges = {
        (path.relative_to(PACKAGE).parts[0].removesuffix(".py"), part)
        for path in PACKAGE.rglob("*.py")
        if path.name != "__main__.py"
        for part, *_ in imports(path)
    }
    assert {user for user, part in edges if part == "_core"} == {"_bridge", "_memory"}
    assert [x for x in edges if x[1] != "_core" and height(x[1]) > height(x[0])] == []


def test_no_modules_import_each_other_even_inside_functions():
    files = {x.relative_to(PACKAGE).with_suffix("").parts: x for x in PACKAGE.rglob("*.py")}
    graph = {
        module: {x if x in files else x[:-1] for x in imports(path)} & files.keys()
        for module, path in files.items()
    }
    assert ("_index", "tables") in graph["_index", "solution"]
    # This raises an error that names any cycle.
    graphlib.TopologicalSorter(graph).prepare()


def test_nothing_lower_imports_anything_higher_in_rust():
    height = {
        name: k for k, group in enumerate(RUST_LAYERS.split(" < ")) for name in group.split(",")
    }
    edges = set()
    for path in (ROOT / "src").rglob("*.rs"):
        user, *inside = path.relative_to(ROOT / "src").with_suffix("").parts
        code = re.sub(r"//.*", "", path.read_text(encoding="utf-8"))
        # These two would reach another layer without naming it as this test expects.
        depth = len(inside) + (path.name != "mod.rs")
        assert "crate::{" not in code and "super::" * (depth + 1) not in code, path
        edges |= {(user, part) for part in re.findall(r"\bcrate::(\w+)", code) if part != user}
    assert ("solve", "pivot") in edges
    assert [(user, part) for user, part in edges if height[part] >= height[user]] == []


def test_no_array_has_the_default_integer_which_on_windows_had_32_bits():
    def has_it(call):
        name, words = ast.unparse(call.func), {x.arg: ast.unparse(x.value) for x in call.keywords}
        last = ast.unparse(call.args[-1]) if call.args else ""
        makes_arrays = name.startswith("np.") or name.endswith(".astype")
        unstated = name in ("np.arange", "np.indices") and "dtype" not in words
        return unstated or (makes_arrays and "int" in (words.get("dtype"), last))

    assert has_it(ast.parse("np.arange(n)").body[0].value)
    found = [
        f"{path.name}:{node.lineno}"
        for path in PACKAGE.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Call) and has_it(node)
    ]
    assert found == []


def test_the_map_is_the_folder_tree():
    drawn, above = set(), []
    for line in examples(ROOT / "docs" / "contributing.md", "text").splitlines():
        branches, name = re.match(r"([│├└─ ]*)(\S*)", line).groups()
        above[len(branches) // 4 :] = [name]
        drawn.add(ROOT.joinpath(*above))
    assert [x for x in drawn if not x.exists()] == []
    for top in (PACKAGE, ROOT / "src"):
        files = [x for x in top.rglob("*") if x.suffix in (".py", ".rs")]
        wanted = {x.parent for x in files} | {x for x in files if x.parent == top}
        assert [x for x in wanted - drawn if not x.name.startswith("__")] == []


@pytest.mark.skipif(not shutil.which("cargo"), reason="asks cargo what the wheel contains")
def test_the_licence_notices_are_those_of_the_locked_crates():
    expected = runpy.run_path(str(ROOT / "scripts" / "notices.py"))["notices"]()
    assert (ROOT / "THIRD-PARTY-NOTICES").read_text(encoding="utf-8") == expected

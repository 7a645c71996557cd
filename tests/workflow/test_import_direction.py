import ast
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]

# A module may import from its own package and from earlier rows.
LAYERS = [
    {"errors", "progress", "settings"},
    {"problem", "linalg"},
    {"sampling"},
    {"paths"},
    {"basis", "boundary"},
    {"stepping"},
    {"galerkin"},
    {"ansatz"},
    {"solver", "reference"},
    {"config"},
    {"store"},
    {"report"},
    {"stages", "pipeline"},
    {"studies"},
]


def imports(path):
    """The packages of nivp that a file names, in functions as well as at the top."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (name.split(".")[1] for name in names if name.startswith("nivp."))


def loaded_by(code, folder):
    script = f"import sys\ntry:\n    {code}\nfinally:\n    print(*sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=folder, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return set(done.stdout.split())


def test_imports_point_one_way():
    rank = {package: row for row, layer in enumerate(LAYERS) for package in layer}
    wrong = []
    for path in (ROOT / "nivp").rglob("*.py"):
        own = path.relative_to(ROOT / "nivp").parts[0].removesuffix(".py")
        if own in rank:
            others = set(imports(path)) - {own, "__version__"}
            wrong += [(path, name) for name in others if rank.get(name, len(LAYERS)) >= rank[own]]
        else:
            assert path.parent.name == "nivp", f"give {own} a place in LAYERS"
    assert not wrong


def test_the_job_graph_needs_neither_jax_nor_matplotlib(tmp_path):
    words = ["-n", "-s", str(ROOT / "Snakefile"), "--configfile", str(ROOT / "config.yaml")]
    modules = loaded_by(
        f"import nivp.pipeline.summary, snakemake.cli as c; c.main({words})", tmp_path
    )
    assert "nivp.pipeline.graph" in modules
    assert not modules & {"jax", "matplotlib"}


def test_help_imports_nothing_slow(tmp_path):
    modules = loaded_by("import nivp.cli; nivp.cli.main(['--help'])", tmp_path)
    assert not modules & {"numpy", "pydantic", "snakemake", "sympy", "rich"}

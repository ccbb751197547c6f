"""Which of this package's files a piece of code depends on, found without running it."""

import ast
from pathlib import Path


def imported_files(*files: str | Path, source_root: Path = Path("src")) -> list[str]:
    """The given Python files and every `flamepaper` file that they import, directly or not, sorted."""
    found: set[Path] = set()
    pending = [Path(file) for file in files]
    while pending:
        if (file := pending.pop()) not in found:
            found.add(file)
            pending += [path for name in _imports(file) for path in _files_of(name, source_root)]
    return sorted(path.as_posix() for path in found)


def _imports(file: Path) -> list[str]:
    names = []
    for node in ast.walk(ast.parse(file.read_bytes(), file)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names += [f"{node.module}.{alias.name}" for alias in node.names]
    return [name for name in names if name.partition(".")[0] == "flamepaper"]


def _files_of(name: str, source_root: Path) -> list[Path]:
    """Importing a.b.c runs each of a, a.b and a.b.c that is a package or a module."""
    parts = name.split(".")
    stems = [source_root.joinpath(*parts[:end]) for end in range(1, len(parts) + 1)]
    candidates = [path for stem in stems for path in (stem / "__init__.py", stem.with_suffix(".py"))]
    return [path for path in candidates if path.is_file()]

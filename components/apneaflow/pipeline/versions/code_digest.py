"""The version of a piece of code: a digest of its module and of all that it imports.

Imports are followed within the module's own package and apneaflow, without running them.
The versions of the numerical libraries among them count too.
"""

import ast
import importlib.util
import pkgutil
import sys
from collections.abc import Iterable, Iterator
from functools import cache
from importlib import metadata
from pathlib import Path

from apneaflow.shared.digest import bytes_digest

# These import every module beside them, by no statement.
_GATHERERS = ("apneaflow.formats.vendors.layout",)


def code_digest(*modules: str) -> str:
    texts = [_text(module) for module in _reached(modules)]
    return bytes_digest(*texts, " ".join(libraries_of(*modules)).encode())


def libraries_of(*modules: str) -> list[str]:
    imported = {name for module in _reached(modules) for name in _imports(module)}
    return numerical_versions(name.partition(".")[0] for name in imported)


@cache
def _reached(modules: tuple[str, ...]) -> list[str]:
    packages = {"apneaflow", *(module.partition(".")[0] for module in modules)}
    reached: set[str] = set()
    waiting = list(modules)
    while waiting:
        module = waiting.pop()
        if module not in reached and module.partition(".")[0] in packages and _source(module):
            reached.add(module)
            waiting += _imports(module)
    return sorted(reached)


def files_digest(paths: Iterable[Path]) -> str:
    return bytes_digest(*map(_unix_lines, paths))


@cache
def _source(module: str) -> Path | None:
    package, *inner = module.split(".")
    spec = importlib.util.find_spec(package)
    if spec is None:
        return None
    candidates = [Path(spec.origin)] if spec.origin and not inner else []
    for root in spec.submodule_search_locations or ():
        path = Path(root, *inner)
        candidates += [path / "__init__.py", path.with_suffix(".py")]
    return next((path for path in candidates if path.suffix == ".py" and path.is_file()), None)


@cache
def _text(module: str) -> bytes:
    path = _source(module)
    return _unix_lines(path) if path else b""


def _unix_lines(path: Path) -> bytes:
    return path.read_bytes().replace(b"\r\n", b"\n")


@cache
def _imports(module: str) -> list[str]:
    path = _source(module)
    package = module if path and path.stem == "__init__" else module.rpartition(".")[0]
    names = []
    if path and module in _GATHERERS:
        names += [f"{package}.{each.name}" for each in pkgutil.iter_modules([str(path.parent)])]
    for node in _statements(ast.parse(_text(module)).body):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            names += [base, *(f"{base}.{alias.name}" for alias in node.names)]
    return names


def _statements(body: list[ast.stmt]) -> Iterator[ast.stmt]:
    """At any depth, but for those that only a type checker runs."""
    for node in body:
        if not (isinstance(node, ast.If) and getattr(node.test, "id", "") == "TYPE_CHECKING"):
            yield node
            for block in ("body", "orelse", "finalbody", "handlers", "cases"):
                yield from _statements(getattr(node, block, []))


# By the name that is imported: its distribution, and those that compute for it.
NUMERICAL = {
    "numpy": ("numpy",),
    "scipy": ("scipy",),
    "pandas": ("pandas",),
    "sklearn": ("scikit-learn", "scipy"),
    "lightgbm": ("lightgbm",),
    "numba": ("numba",),
    "pywt": ("pywavelets",),
    "sleepecg": ("sleepecg", "scipy"),
    "mne": ("mne", "scipy"),
    "PIL": ("pillow",),
    "onnxruntime": ("onnxruntime",),
    "torch": ("torch",),
    "torchvision": ("torchvision", "torch"),
    "timm": ("timm", "torch"),
    "ultralytics": ("ultralytics", "torchvision", "torch"),
    "yasa": ("yasa", "lightgbm", "mne", "scipy"),
}


def numerical_versions(imported: Iterable[str]) -> list[str]:
    """Python's patch is left out: it differs between colleagues, and changes no number."""
    names = {name for package in imported for name in NUMERICAL.get(package, ())}
    return ["python=={}.{}".format(*sys.version_info), *pins(names | {"numpy"})]


def pins(distributions: Iterable[str]) -> list[str]:
    """Of those that are installed."""
    return [f"{name}=={found}" for name in sorted(distributions) if (found := version_of(name))]


@cache
def version_of(distribution: str) -> str | None:
    """Without a build tag such as +cpu."""
    try:
        return metadata.version(distribution).partition("+")[0]
    except metadata.PackageNotFoundError:
        return None

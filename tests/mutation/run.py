"""Runs mutmut on a copy of the project, and fails on a survivor that is not listed as equivalent."""

import argparse
import ast
import contextlib
import json
import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

ROOT = Path(__file__).parents[2]
TARGETS: dict[str, dict[str, Any]] = tomllib.loads(
    Path(__file__).with_name("targets.toml").read_text("utf-8")
)

_FOLDERS = ("app", "benchmarks", "engine", "examples", "migrations", "templates", "tests")
_NOTICED = ("killed", "timeout")
# A result remembered from the unmutated run would hide a mutant.
_CACHES = ("cache", "lru_cache")
_WRAPPERS = ("cached_property", "classmethod", "field_validator", "model_validator", "property")


class Survivor(NamedTuple):
    """Named by its text, which outlasts edits elsewhere as mutmut's numbers do not."""

    function: str
    was: str
    now: str


def undecorated(source: str) -> str:
    """The same module with its properties and validators applied by assignment: mutmut skips what is decorated."""
    lines = source.splitlines(keepends=True)
    for node in ast.walk(ast.parse(source)):
        if not isinstance(node, ast.FunctionDef) or not node.decorator_list:
            continue
        names = [ast.unparse(decorator).partition("(")[0] for decorator in node.decorator_list]
        if not set(names) <= {*_CACHES, *_WRAPPERS}:
            continue
        value = node.name
        for name, decorator in reversed(list(zip(names, node.decorator_list, strict=True))):
            value = value if name in _CACHES else f"{ast.unparse(decorator)}({value})"
        for index in range(node.decorator_list[0].lineno - 1, node.lineno - 1):
            lines[index] = ""
        lines[node.end_lineno - 1] += f"{' ' * node.col_offset}{node.name} = {value}\n"
    return "".join(lines)


def _copy_project(target: dict[str, Any], copy: Path) -> None:
    for folder in _FOLDERS:
        shutil.copytree(ROOT / folder, copy / folder, ignore=shutil.ignore_patterns("__pycache__"))
    sources = []
    for pattern in target["sources"]:
        if not (found := sorted(copy.glob(pattern))):
            sys.exit(f"No file matches {pattern}.")
        for path in found:
            path.write_text(undecorated(path.read_text("utf-8")), "utf-8")
            sources.append(str(path.relative_to(copy)))
    settings = {
        "source_paths": _FOLDERS[:-1],
        "only_mutate": sources,
        "pytest_add_cli_args_test_selection": target["tests"],
        "pytest_add_cli_args": ["-m", "not thorough", "--tb=line", "-p", "tests.mutation.unshrunk"],
        # Changing a string's case asks nothing that wrapping it does not.
        "disable_mutation_types": ["string.lower", "string.upper"],
        "use_git_change_detection": False,
    }
    table = "".join(f"{key} = {json.dumps(value)}\n" for key, value in settings.items())
    project = (ROOT / "pyproject.toml").read_text("utf-8")
    (copy / "pyproject.toml").write_text(f"{project}\n[tool.mutmut]\n{table}", "utf-8")


def _mutmut(copy: Path, *arguments: str) -> str:
    # Only the copy may be imported, and its kernels must not land in the real cache.
    environment = os.environ | {"PYTHONPATH": "", "DOSEPATH_CACHE_DIR": str(copy / "cache")}
    command = [Path(sys.executable).with_name("mutmut"), *arguments]
    done = subprocess.run(command, cwd=copy, env=environment, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"mutmut failed:\n{done.stdout[-4000:]}{done.stderr[-4000:]}")
    return done.stdout


def survivor(name: str, diff: str) -> Survivor:
    module, _, function = name.partition("__mutmut_")[0].rpartition(".")
    changed = [line for line in diff.splitlines() if not line.startswith(("---", "+++"))]
    was, now = (" ".join(line[1:].strip() for line in changed if line.startswith(sign)) for sign in "-+")
    return Survivor(f"{module.rpartition('.')[2]}.{function[2:].replace('ǁ', '.')}", was, now)


def complaints(survivors: list[Survivor], equivalent: list[dict[str, str]]) -> Iterator[str]:
    """Survivors without a reason, and reasons without a survivor."""
    excused = {Survivor(e["function"], e["was"], e["now"]) for e in equivalent if e.get("reason")}
    for heading, found in (
        ("Survived", set(survivors) - excused),
        ("No longer survives", excused - set(survivors)),
    ):
        for mutant in sorted(found):
            fields = (
                f"{key} = {json.dumps(text, ensure_ascii=False)}" for key, text in mutant._asdict().items()
            )
            yield "\n".join([f"# {heading}", *fields])


def passes(name: str) -> bool:
    from mutmut.configuration import reset_config
    from mutmut.mutation.diff_apply import get_diff_for_mutant

    print(f"Mutating {name}. This takes some minutes.", flush=True)
    with tempfile.TemporaryDirectory(prefix="dosepath-mutants-") as folder, contextlib.chdir(folder):
        copy = Path(folder)
        _copy_project(TARGETS[name], copy)
        _mutmut(copy, "run")
        results = dict(
            line.strip().split(": ") for line in _mutmut(copy, "results", "--all", "1").splitlines()
        )
        reset_config()
        alive = [mutant for mutant, status in results.items() if status not in _NOTICED]
        survivors = [survivor(mutant, get_diff_for_mutant(mutant)) for mutant in alive]
    found = list(complaints(survivors, TARGETS[name].get("equivalent", [])))
    timeouts = sum(status == "timeout" for status in results.values())
    print(*found, sep="\n\n")
    print(
        f"{name}: {len(results)} mutants, {len(results) - len(alive)} killed ({timeouts} by a timeout), "
        f"{len(alive)} survived, {len(found)} to account for."
    )
    return bool(results) and not found


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/mutate", description=__doc__)
    parser.add_argument("targets", nargs="*", metavar="TARGET", help=" or ".join(TARGETS))
    names = parser.parse_args().targets or list(TARGETS)
    if unknown := [name for name in names if name not in TARGETS]:
        parser.error(f"There is no target {unknown[0]!r}. Choose {' or '.join(TARGETS)}.")
    failed = [name for name in names if not passes(name)]
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())

#!/usr/bin/env python3
"""Fails if files or folders in src/ import each other in a circle.

Re-exports are followed to the file that defines the item. A file may use what its parent
modules define, since it is a part of them. Tests are left out.
"""

import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

Name = tuple[str, ...]
Graph = dict[Name, set[Name]]

USE = re.compile(r"^\s*(pub(?:\([^)]*\))? )?use ([^;]+);", re.MULTILINE)
INLINE_PATH = re.compile(r"\b(?:crate|super)(?:::\w+)+")
TEST_CODE = re.compile(r"^#\[cfg\(test\)\]\nmod \w+ \{.*", re.MULTILINE | re.DOTALL)
TEST_MODULES = {"tests", "testing"}


@dataclass
class Module:
    imports: list[Name]
    exports: dict[str, Name]


def expand(tree: str) -> Iterator[Name]:
    """Yields each path of a `use` tree."""
    prefixes: list[Name] = [()]
    path: Name = ()
    for token in re.findall(r"\w+|[{},]", re.sub(r" as \w+", "", tree) + ","):
        if token == "{":
            prefixes.append(prefixes[-1] + path)
        elif token not in ",}":
            path += (token,)
            continue
        elif path:
            yield prefixes[-1] + (() if path == ("self",) else path)
        if token == "}":
            prefixes.pop()
        path = ()


def absolute(path: Name, here: Name, names: set[Name]) -> Name | None:
    """The path from the crate's root, or None for another crate's."""
    if path[0] == "crate":
        return path[1:]
    if path[0] == "self":
        return here + path[1:]
    if path[0] != "super":
        return here + path if here + path[:1] in names else None
    while path[:1] == ("super",):
        here, path = here[:-1], path[1:]
    return here + path


def read(source: Path) -> dict[Name, Module]:
    files = {
        tuple(part for part in file.relative_to(source).with_suffix("").parts if part != "mod"): file
        for file in source.rglob("*.rs")
    }
    modules = {name: Module([], {}) for name in files if not TEST_MODULES.intersection(name)}
    for name, module in modules.items():
        code = re.sub(r"//.*", "", TEST_CODE.sub("", files[name].read_text()))
        paths = [(bool(public), path) for public, tree in USE.findall(code) for path in expand(tree)]
        paths += [(False, tuple(it.split("::"))) for it in INLINE_PATH.findall(USE.sub("", code))]
        for is_export, path in paths:
            if target := absolute(path, name, set(files)):
                if is_export:
                    module.exports[target[-1]] = target
                else:
                    module.imports.append(target)
    return modules


def defining_module(path: Name, modules: dict[Name, Module]) -> Name:
    length = max((n for n in range(len(path) + 1) if path[:n] in modules), default=0)
    module, rest = path[:length], path[length:]
    if module and rest and rest[0] in modules[module].exports:
        return defining_module(modules[module].exports[rest[0]], modules)
    return module


def sibling_graph(modules: dict[Name, Module]) -> Graph:
    """An import counts between the two siblings, files or folders, that hold its ends."""
    graph: Graph = {}
    for name, module in modules.items():
        for path in module.imports:
            target = defining_module(path, modules)
            for depth in range(1, min(len(name), len(target)) + 1):
                if name[:depth] != target[:depth]:
                    graph.setdefault(name[:depth], set()).add(target[:depth])
                    break
    return graph


def main() -> None:
    graph = sibling_graph(read(Path(__file__).parent.parent / "src"))
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        circle = " -> ".join("::".join(name) for name in reversed(error.args[1]))
        sys.exit(f"error: these import each other in a circle: {circle}")


if __name__ == "__main__":
    main()

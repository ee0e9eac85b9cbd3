"""The part of the runtime that some code reaches, as one text that stands alone."""

import ast
import functools
import re
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from importlib import resources

from symfpt.runtime.tracked import DERIVATIVE_BOUNDS

# A table's entry under one of these is needed only by code that asks for that function.
FUNCTION_KEYS = {*DERIVATIVE_BOUNDS, "power", "sqrt"}
# A docstring's examples call symfpt, which a generated module does without.
EXAMPLES = re.compile(r'\n\n +Examples\n +-+\n.*?(?=""")', re.DOTALL)


@dataclass(eq=False)
class Part:
    """A definition, a member of a class, or an entry of a table of functions."""

    lines: range
    # It is needed if any of these is used, or if there are none. Uses are written as "name",
    # ".attribute" and "'string that is passed to a call".
    wanted_by: set[str]
    uses: set[str]
    members: list["Part"] = field(default_factory=list)


@dataclass
class Source:
    """One file of the package, or the generated formulas."""

    lines: list[str]
    summary: str
    imports: list[ast.Import | ast.ImportFrom]
    parts: list[Part]


def bundle(code: str, formulas: str, roots: Sequence[str]) -> tuple[str, str, str]:
    """Return what `code` needs: of imports, of generated `formulas`, and of modules of symfpt."""
    sources = {"formulas": _parsed(formulas)}
    for root in roots:
        _gather(root, sources)
    used, needed = _uses(ast.parse(code)), set[Part]()
    waiting = [part for source in sources.values() for part in source.parts]
    while ready := [part for part in waiting if not part.wanted_by or part.wanted_by & used]:
        needed.update(ready)
        used = used.union(*(part.uses for part in ready))
        waiting = [part for part in waiting if part not in needed]
        waiting += [member for part in ready for member in part.members]
    formulas, *texts = (_text(source, needed) for source in sources.values())
    return _imports(list(sources.values()), used), formulas, "\n\n\n".join(filter(None, texts))


def _gather(module: str, sources: dict[str, Source]) -> None:
    """Add a module after those that it imports."""
    if module not in sources:
        for node in _source(module).imports:
            if isinstance(node, ast.ImportFrom) and _is_own(node):
                _gather(str(node.module), sources)
        sources[module] = _source(module)


def _is_own(node: ast.ImportFrom) -> bool:
    return str(node.module).startswith("symfpt")


@functools.cache
def _source(module: str) -> Source:
    *folders, name = module.split(".")[1:]
    return _parsed(resources.files("symfpt").joinpath(*folders, f"{name}.py").read_text("utf-8"))


def _parsed(text: str) -> Source:
    tree = ast.parse(text)
    imports = [node for node in tree.body if isinstance(node, ast.Import | ast.ImportFrom)]
    summary = ast.get_docstring(tree) or ""
    head = tree.body[: bool(summary) + len(imports)]
    parts = _parts(tree.body[len(head) :], (head[-1].end_lineno or 0) if head else 0, "")
    return Source(text.splitlines(), summary, imports, list(parts))


def _parts(statements: Sequence[ast.stmt], start: int, prefix: str) -> Iterator[Part]:
    """Each part takes the blank lines and comments above it."""
    for node in statements:
        lines = range(start, start := node.end_lineno or start)
        names = _defined(node)
        wanted_by = names | {f"{mark}{name}" for name in names for mark in prefix}
        is_field = isinstance(node, ast.AnnAssign) and node.value is None
        if prefix and (is_field or any(name.startswith("__") for name in names)):
            wanted_by = set()
        if isinstance(node, ast.ClassDef):
            members = list(_parts(node.body, node.body[0].lineno - 1, ".'"))
            members[0].wanted_by = set()  # A class cannot be empty.
            yield Part(lines, wanted_by, _uses(*node.bases, *node.decorator_list), members)
        elif isinstance(node, ast.AnnAssign) and (entries := _entries(node.value)):
            yield Part(lines, wanted_by, _uses(node.annotation), entries)
        else:
            yield Part(lines, wanted_by, _uses(node))


def _defined(node: ast.stmt) -> set[str]:
    if isinstance(node, ast.FunctionDef | ast.ClassDef):
        return {node.name}
    if not isinstance(node, ast.Assign | ast.AnnAssign):
        return set()
    targets = node.targets if isinstance(node, ast.Assign) else [node.target]
    return {x.id for target in targets for x in ast.walk(target) if isinstance(x, ast.Name)}


def _entries(table: ast.expr | None) -> list[Part]:
    """Return the entries of a table of functions that is written one to a line."""
    if not isinstance(table, ast.Dict):
        return []
    entries = []
    for key, value in zip(table.keys, table.values, strict=True):
        if not (isinstance(key, ast.Constant) and key.value in FUNCTION_KEYS):
            return []
        lines = range(key.lineno - 1, value.end_lineno or 0)
        entries.append(Part(lines, {f"'{key.value!s}"}, _uses(value)))
    return entries if all(entry.lines[0] >= table.lineno for entry in entries) else []


def _uses(*trees: ast.AST) -> set[str]:
    uses = set()
    for node in (node for tree in trees for node in ast.walk(tree)):
        if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Load):
            uses.add(node.id)
        elif isinstance(node, ast.Attribute):
            uses.add(f".{node.attr}")
        elif isinstance(node, ast.Call):
            uses |= {f"'{x.value!s}" for x in node.args if isinstance(x, ast.Constant)}
    return uses


def _text(source: Source, needed: set[Part]) -> str:
    kept: set[int] = set()
    for part in needed.intersection(source.parts):
        kept.update(part.lines)
        kept.difference_update(*(member.lines for member in part.members if member not in needed))
    body = EXAMPLES.sub("", "\n".join(source.lines[index] for index in sorted(kept)).strip())
    summary = textwrap.indent(source.summary, "# ", lambda line: True)
    return body and re.sub(" +\n", "\n", f"{summary}\n\n\n{body}").lstrip()


def _imports(sources: Sequence[Source], used: set[str]) -> str:
    plain: set[str] = set()
    named: dict[str, set[str]] = {}
    for node in (node for source in sources for node in source.imports):
        wanted = [x for x in node.names if (x.asname or x.name).partition(".")[0] in used]
        if isinstance(node, ast.Import):
            plain.update(f"import {ast.unparse(alias)}" for alias in wanted)
        elif wanted and not _is_own(node):
            named.setdefault(str(node.module), set()).update(map(ast.unparse, wanted))
    froms = (f"from {module} import {', '.join(sorted(named[module]))}" for module in sorted(named))
    return "\n".join([*sorted(plain), *froms])

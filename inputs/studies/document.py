"""A YAML or JSON file as plain data, with the line of each key.

Every scalar but null stays the text that was typed. Only the field that receives it knows whether
`no`, `1e5`, `007` or `2026-01-01` is a name, a number or a date.
"""

import json
import re
from collections import Counter
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path

from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode, SequenceNode
from ruamel.yaml.reader import ReaderError

from gridloop.inputs.text import FileError, read_text
from gridloop.model.request_limits import MAX_ALIASED_VALUES, MAX_DEPTH

_CORE_TAG = "tag:yaml.org,2002:"
_TOO_DEEP = f"this is nested too deeply (past {MAX_DEPTH} levels), or an anchor holds itself"


class YamlMapping(dict[str, object]):
    """A YAML or JSON mapping, with a list of the keys that it was given more than once."""

    def __init__(self, pairs: Iterable[tuple[str, object]]) -> None:
        given = list(pairs)
        super().__init__(given)
        self.repeated = [key for key, count in Counter(k for k, _ in given).items() if count > 1]


class Document:
    """The contents of a file, as `data`. Raises FileError where it is not YAML or JSON."""

    def __init__(self, path: Path) -> None:
        self._text = read_text(path)
        try:
            self.data = self._parse()
        except RecursionError:
            raise FileError(_TOO_DEEP) from None

    def line_of(self, path: str) -> int | None:
        """The line of a field such as `loads[0].name`, or of the nearest one that holds it."""
        try:
            node = self._root
        except FileError:
            return None
        line, steps = None, split_path(path)
        while steps and (found := _descend(node, steps)):
            label, node, steps = found
            line = label.start_mark.line + 1
        return line

    def _parse(self) -> object:
        # The JSON parser is a hundred times faster on series that are written out in full.
        try:
            data = json.loads(
                self._text, object_pairs_hook=YamlMapping, parse_float=str, parse_int=str
            )
        except json.JSONDecodeError:
            if self._root is None:
                return None
            _Extent().measure(self._root, 1)
            return _plain(self._root, {})
        _check_depth(data, 1)
        return data

    @cached_property
    def _root(self) -> Node | None:
        try:
            roots = list(YAML(typ="safe", pure=True).compose_all(self._text))
        except MarkedYAMLError as error:
            raise _syntax_error(error, self._text) from None
        except ReaderError as error:
            line = self._text.count("\n", 0, error.position) + 1
            raise FileError("there is a control character here; delete it", line) from None
        except (AssertionError, OverflowError, ValueError) as error:  # a bad %YAML or \U escape
            raise FileError(f"this is not valid YAML: {error}") from None
        filled: list[Node] = [root for root in roots if root.value != ""]
        if len(filled) > 1:
            raise _fault(filled[1], "a second document starts here; keep one study in a file")
        return filled[0] if filled else None


class _Extent:
    """Size check of YAML that counts what its aliases would expand to, without expanding them."""

    def __init__(self) -> None:
        self._known: dict[int, tuple[int, int]] = {}
        self._aliased = 0

    def measure(self, node: Node, level: int) -> tuple[int, int]:
        """The values in a node, and the levels of lists and mappings."""
        if isinstance(node, ScalarNode):
            return 1, 0
        if id(node) in self._known:
            self._aliased += self._known[id(node)][0]
        elif level <= MAX_DEPTH:
            inner = node.value if isinstance(node, SequenceNode) else [v for _, v in node.value]
            sizes = [(0, 0), *(self.measure(one, level + 1) for one in inner)]
            self._known[id(node)] = 1 + sum(n for n, _ in sizes), 1 + max(n for _, n in sizes)
        values, levels = self._known.get(id(node), (1, 1))
        if level + levels - 1 > MAX_DEPTH:
            raise _fault(node, _TOO_DEEP)
        if self._aliased > MAX_ALIASED_VALUES:
            message = f"aliases repeat more than the limit of {MAX_ALIASED_VALUES:,} values"
            raise _fault(node, f"{message}; keep long series in a CSV file")
        return values, levels


def _check_depth(data: object, level: int) -> None:
    if isinstance(data, dict | list):
        if level > MAX_DEPTH:
            raise FileError(_TOO_DEEP)
        for item in data.values() if isinstance(data, dict) else data:
            if not isinstance(item, str):
                _check_depth(item, level + 1)


def split_path(path: str) -> tuple[str, ...]:
    """The keys and indexes of a path, however it spells a map's keys."""
    return tuple(re.findall(r"""[^.\[\]"']+""", path))


def _descend(
    node: Node | None, steps: tuple[str, ...]
) -> tuple[Node, Node, tuple[str, ...]] | None:
    """Take a step down: the node that labels it, the node that it leads to, and the steps left."""
    if isinstance(node, SequenceNode) and steps[0].isdecimal() and int(steps[0]) < len(node.value):
        item = node.value[int(steps[0])]
        return item, item, steps[1:]
    if isinstance(node, MappingNode):
        for key, value in reversed(node.value):
            own = split_path(key.value)
            if own and steps[: len(own)] == own:
                return key, value, steps[len(own) :]
    return None


def _plain(node: Node, done: dict[int, object]) -> object:
    """Convert a node once, however many aliases point to it."""
    if not str(node.tag).startswith(_CORE_TAG):
        raise _fault(node, f"tags such as {node.tag} are not supported; put text in quotes")
    if isinstance(node, ScalarNode):
        return None if node.tag == _CORE_TAG + "null" else node.value
    if id(node) not in done:
        is_list = isinstance(node, SequenceNode)
        done[id(node)] = [_plain(n, done) for n in node.value] if is_list else _section(node, done)
    return done[id(node)]


def _section(node: Node, done: dict[int, object]) -> YamlMapping:
    pairs: list[tuple[str, object]] = []
    merged: list[Node] = []
    for key, value in node.value:
        if not isinstance(key, ScalarNode):
            raise _fault(key, "a key must be a word, not a list or a mapping")
        if key.tag == _CORE_TAG + "merge":
            merged += value.value if isinstance(value, SequenceNode) else [value]
        else:
            pairs.append((key.value, _plain(value, done)))
    section = YamlMapping(pairs)
    for source in merged:
        inherited = _plain(source, done)
        if not isinstance(inherited, YamlMapping):
            raise _fault(source, "<< takes a mapping, such as *anchor")
        section.update({key: value for key, value in inherited.items() if key not in section})
        section.repeated += inherited.repeated
    return section


def _fault(node: Node, message: str) -> FileError:
    return FileError(message, node.start_mark.line + 1)


def _syntax_error(error: MarkedYAMLError, text: str) -> FileError:
    mark = error.problem_mark or error.context_mark
    nearby = "\n".join(text.split("\n")[max(mark.line - 1, 0) : mark.line + 1]) if mark else ""
    message = f"this is not valid YAML or JSON: {error.problem or error.context}"
    if "\xa0" in nearby:
        message += "; retype the no-break spaces here or on the line above"
    elif re.search(r"(?m)(^|\s)(//|/\*)", nearby):
        message += "; start a comment with #"
    elif "'\\t'" in message:
        message += "; indent with spaces, not tabs"
    elif "double-quoted" in str(error.context):
        message += "; close each quote, and write a Windows path with / for \\"
    elif "mapping values" in message:
        message += "; check the indentation, and put text that holds a colon in quotes"
    elif error.context_mark and error.problem:
        message += f" ({error.context} from line {error.context_mark.line + 1})"
    return FileError(message, mark.line + 1 if mark else None)

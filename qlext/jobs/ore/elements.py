"""XML elements that remember what was read of them, so that the rest can be refused by name."""

import io
import os
import re
from collections.abc import Callable, Iterator
from typing import Any, TypeVar
from xml.etree import ElementTree

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from qlext.errors import InputError
from qlext.files.problems import Place, PlacedError, listed
from qlext.files.sheets import decode, read_bytes

Value = TypeVar("Value")
REQUIRED: Any = object()
_MAX_DEPTH = 50
_DECLARATION = re.compile(r"\A(\s*)<\?xml\s[^>]*>")
_DECLARED_ENCODING = re.compile(rb"\s*<\?xml\s[^>]*encoding\s*=\s*[\"']([\w.-]+)")
_COMMENT_OR_CDATA = re.compile(r"<!--.*?(-->|\Z)|<!\[CDATA\[.*?(?:]]>|\Z)", re.DOTALL)


class Element:
    """As in ORE, an empty element counts as absent."""

    def __init__(self, node: ElementTree.Element, path: str = "", read: set[Any] | None = None) -> None:
        self.tag, self.path, self._node = node.tag, path, node
        self._read = set() if read is None else read  # nodes, and (node, attribute or None for the text)

    def has(self, name: str) -> bool:
        return self._first(name) is not None

    def child(self, name: str) -> "Element | None":
        node = self._first(name)
        return None if node is None else self._open(node)

    def required(self, name: str) -> "Element":
        if (child := self.child(name)) is None:
            raise InputError(f"{self._path_of(name)} is missing; add it")
        return child

    def optional(self, name: str) -> "Element":
        """An absent child is an empty one."""
        return self.child(name) or Element(ElementTree.Element(name), self._path_of(name))

    def children(self, name: str) -> list["Element"]:
        """An empty one among others is kept, since leaving it out would shift the rest."""
        return [self._open(node) for node in self._node.findall(name)] if self.has(name) else []

    def get(self, name: str, parse: Callable[[str], Value], default: Any = REQUIRED) -> Value:
        return self.required(name).value(parse) if default is REQUIRED or self.has(name) else default

    def values(self, outer: str, inner: str, parse: Callable[[str], Value]) -> list[Value]:
        return [item.value(parse) for item in self.optional(outer).children(inner)]

    def value(self, parse: Callable[[str], Value]) -> Value:
        self._read.add((self._node, None))
        return _parsed(self.path, (self._node.text or "").strip(), parse)

    def attribute(self, name: str, parse: Callable[[str], Value], default: Any = REQUIRED) -> Value:
        self._read.add((self._node, name))
        if text := self._node.get(name, "").strip():
            return _parsed(f"the {name} of {self.path or self.tag}", text, parse)
        if default is REQUIRED:
            raise InputError(f"{self.path or self.tag} lacks the attribute {name}; add it")
        return default

    def only(self, name: str, parse: Callable[[str], Value], supported: Value) -> None:
        """A term that is priced at one value alone."""
        if self.get(name, parse, supported) != supported:
            raise self.unsupported(name)

    def unsupported(self, name: str, remedy: str = "") -> InputError:
        advice = f"; {remedy}" if remedy else ""
        return InputError(f"{self._path_of(name)} is {self.get(name, str)!r}, which is not supported{advice}")

    def skip(self, *names: str) -> None:
        """Children that change no value."""
        for name in names:
            for node in (node for child in self._node.findall(name) for node in child.iter()):
                self._read.update([node, (node, None), *((node, attribute) for attribute in node.attrib)])

    def check_all_read(self) -> None:
        if unread := list(dict.fromkeys(self._unread())):
            raise InputError(f"it has {listed(unread, 20)}, which qlext does not read and which may change its value")

    def _unread(self) -> Iterator[str]:
        node, place = self._node, self.path or self.tag
        texts = [child.tail for child in node] + ([] if (node, None) in self._read else [node.text])
        yield from (f"the text {text.strip()[:40]!r} in {place}" for text in texts if text and text.strip())
        for name, text in node.items():
            if text.strip() and (node, name) not in self._read and not name.startswith("{"):
                yield f"the attribute {name} of {place}"
        for child in node:
            if child in self._read:
                yield from Element(child, self._path_of(child.tag), self._read)._unread()
            elif not _is_empty(child):
                yield ("" if child is self._first(child.tag) else "a second ") + self._path_of(child.tag)

    def _first(self, name: str) -> ElementTree.Element | None:
        return next((node for node in self._node.findall(name) if not _is_empty(node)), None)

    def _open(self, node: ElementTree.Element) -> "Element":
        self._read.add(node)
        return Element(node, self._path_of(node.tag), self._read)

    def _path_of(self, name: str) -> str:
        """A leg is named alike in every type of trade."""
        return f"{self.path}/{name}" if self.path and name != "LegData" else name


def _is_empty(node: ElementTree.Element) -> bool:
    return not any((part.text and part.text.strip()) or any(part.attrib.values()) for part in node.iter())


def _parsed(name: str, text: str, parse: Callable[[str], Value]) -> Value:
    try:
        return parse(text)
    except InputError as error:
        raise InputError(f"{name} is {text[:80]!r}; {error}") from None


def read_text(path: str | os.PathLike[str], encoding: str | None = None) -> str:
    content = read_bytes(path)
    declared = _DECLARED_ENCODING.match(content)
    # ORE reads bytes whatever the declaration says, so a file that claims Unicode need not be.
    if declared and not declared[1].lower().startswith(b"utf"):
        encoding = encoding or declared[1].decode()
    return decode(str(path), content, encoding)[0]


def read_elements(path: str | os.PathLike[str], root: str, encoding: str | None = None) -> Iterator[Element]:
    """The children of the file's `root` element, one at a time, so that a large file is never held as a tree."""
    place, open_nodes = Place(str(path)), []
    # Like ORE, take blank lines before the declaration, and comments that hold two hyphens.
    text = _COMMENT_OR_CDATA.sub(_without_comment, _DECLARATION.sub(r"\1", read_text(path, encoding)))
    try:
        for event, node in iterparse(io.StringIO(text), ("start", "end"), forbid_dtd=True):
            if event == "start":
                node.tag = node.tag.rpartition("}")[2]
                open_nodes.append(node)
                if open_nodes[0].tag != root:
                    raise PlacedError.at(place, f"its outermost element is {node.tag}, not {root}; check the path")
                if len(open_nodes) > _MAX_DEPTH:
                    raise PlacedError.at(place, f"its elements are nested more than {_MAX_DEPTH} deep; check the file")
            elif open_nodes.pop() is not None and len(open_nodes) == 1:
                open_nodes[0].remove(node)
                if not _is_empty(node):
                    yield Element(node)
    except DefusedXmlException:
        raise PlacedError.at(place, "it has a DOCTYPE, which could define or load entities; remove that") from None
    except (ElementTree.ParseError, UnicodeError) as error:
        raise PlacedError.at(place, f"it is not well-formed XML ({error}); correct it") from None


def _without_comment(match: re.Match[str]) -> str:
    """Its line breaks stay, for the line numbers in errors."""
    return "\n" * match[0].count("\n") if match[1] else match[0]

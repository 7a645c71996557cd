"""YAML files as people save them: any usual encoding, and a named cause for what is ambiguous."""

import codecs
import re
from itertools import pairwise
from pathlib import Path
from typing import Any

import yaml

from nivp.errors import InputError
from nivp.problem import limits
from nivp.problem.messages import quoted

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What word processors and web pages leave in pasted text.
_PASTED = str.maketrans(
    dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000", " ") | dict.fromkeys("\ufeff\u200b\x1a", "")
)
_INTEGER = re.compile(r"[-+]?[0-9]{1,30}")
_REAL = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_WORDS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_EMPTY = ("", "~", "null")


def read_yaml(path: str | Path) -> dict[str, Any]:
    try:
        with open(path, "rb") as stream:
            content = stream.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read it ({error.strerror}). Check the path.") from None
    _check_size(len(content), str(path))
    return parse_yaml(decode(content, str(path)), str(path))


def parse_yaml(text: str, origin: str) -> dict[str, Any]:
    """The mapping in a YAML text. Keys are always strings, and `1e-8` is a number."""
    _check_size(len(text), origin)
    text = re.sub(r"\r+\n|\r", "\n", text.translate(_PASTED))
    text = re.sub(r"(?m)(?<![ \t])[ \t]+$", "", text)
    try:
        _check_events(text, origin)
        documents = [_Reader(origin).value(n) for n in yaml.compose_all(text, yaml.BaseLoader)]
    except yaml.YAMLError as error:
        raise _syntax_error(error, text, origin) from None
    documents = [document for document in documents if document is not None]
    if not documents:
        raise InputError(f"{origin}: the file is empty. `nivp init` writes a config to start from.")
    if len(documents) > 1:
        raise InputError(f"{origin}: it holds several YAML documents. Remove the '---' between.")
    if not isinstance(documents[0], dict):
        raise InputError(f"{origin}: expected lines of 'key: value', not {quoted(documents[0])}.")
    return documents[0]


def _check_size(size: int, origin: str) -> None:
    if size > limits.FILE_BYTES:
        raise InputError(
            f"{origin}: larger than the limit of {limits.FILE_BYTES:,} bytes. "
            "Put data in a netCDF or .npy file."
        )


def decode(content: bytes, origin: str) -> str:
    encodings = [name for mark, name in _MARKS if content.startswith(mark)][:1]
    if not encodings and content.count(0) > len(content) / 4:
        encodings = ["utf-16-be" if content[::2].count(0) > content[1::2].count(0) else "utf-16-le"]
    for encoding in encodings or ["utf-8", "cp1252"]:
        try:
            return content.decode(encoding)
        except UnicodeDecodeError:
            continue
    raise InputError(f"{origin}: this is not text in a known encoding. Save it as UTF-8.")


def _check_events(text: str, origin: str) -> None:
    """Refuse tags and deep nesting before anything recurses."""
    depth = 0
    for event in yaml.parse(text, yaml.BaseLoader):
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        where = f"{origin}, line {event.start_mark.line + 1}" if event.start_mark else origin
        if depth > limits.FILE_NESTING:
            raise InputError(f"{where}: nested beyond the limit of {limits.FILE_NESTING} levels.")
        if getattr(event, "tag", None):
            raise InputError(f"{where}: YAML tags ('!...') are not supported. Remove or quote it.")


def _syntax_error(error: yaml.YAMLError, text: str, origin: str) -> InputError:
    mark = getattr(error, "problem_mark", None)
    if mark is None:
        return InputError(f"{origin}: it holds characters that are not text. Save it as UTF-8.")
    line = [*text.split("\n"), ""][min(mark.line, text.count("\n") + 1)]
    where = f"{origin}, line {mark.line + 1}"
    if "\t" in line:
        return InputError(f"{where}: a tab, which YAML does not allow here. Use spaces.")
    if line.lstrip().startswith("```"):
        return InputError(f"{where}: a Markdown code fence. Remove the lines that begin with ```.")
    opened = getattr(error, "context_mark", None)
    since = f" (in what begins on line {opened.line + 1})" if opened else ""
    return InputError(
        f"{where}: not valid YAML at {quoted(line.strip())}: {getattr(error, 'problem', '')}{since}"
        ". Check the indentation and brackets, and put quotes round an expression that holds "
        "[ ], { }, ': ' or a leading * or |."
    )


class _Reader:
    """Turns YAML nodes into plain values."""

    def __init__(self, origin: str) -> None:
        self.origin = origin
        self.count = 0

    def value(self, node: yaml.Node, depth: int = 0) -> Any:
        self.count += 1
        if self.count > limits.FILE_VALUES or depth > limits.FILE_NESTING:
            raise self._error(
                node,
                f"with aliases expanded it passes the limit of {limits.FILE_VALUES:,} values or "
                f"{limits.FILE_NESTING} levels of nesting.",
            )
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, depth)
        if isinstance(node, yaml.SequenceNode):
            if node.flow_style:
                self._check_list(node)
            return [self.value(item, depth + 1) for item in node.value]
        return _scalar(node.value) if _is_plain(node) else node.value

    def _mapping(self, node: yaml.MappingNode, depth: int) -> dict[str, Any]:
        if node.flow_style:
            self._check_braces(node)
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for key, item in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise self._error(key, "a key must be a name. Check the brackets.")
            value = self.value(item, depth + 1)
            if key.value == "<<":
                for source in value if isinstance(value, list) else [value]:
                    if not isinstance(source, dict):
                        raise self._error(key, "'<<' takes the alias of a mapping.")
                    merged = source | merged
            elif key.value in own:
                raise self._error(key, f"duplicate key {quoted(key.value)}. Keep only one.")
            else:
                own[key.value] = value
        return merged | own

    def _check_braces(self, node: yaml.MappingNode) -> None:
        for (_, before), (key, item) in pairwise(node.value):
            if not (_is_plain(item) and item.value == "" and _is_plain(key)):
                continue
            self._check_split(before)
            if _digits_touch(before, key):
                raise self._decimal_comma(before, key)
        for key, item in node.value:
            if _is_plain(key) and item.value == "" and ":" in key.value:
                raise self._error(key, f"put a space after the colon in {quoted(key.value)}.")

    def _check_list(self, node: yaml.SequenceNode) -> None:
        pairs = list(pairwise(node.value))
        spaced = any(right.start_mark.index > left.end_mark.index + 1 for left, right in pairs)
        for left, right in pairs:
            self._check_split(left)
            # [0,1] is two numbers, but [0, 0,5] uses its commas in two ways.
            if spaced and _digits_touch(left, right) and "." not in left.value + right.value:
                raise self._decimal_comma(left, right)

    def _check_split(self, node: yaml.Node) -> None:
        if _is_plain(node) and node.value.count("(") > node.value.count(")"):
            raise self._error(
                node,
                f"a comma split the expression that begins {quoted(node.value)}, because it is "
                "inside {...} or [...]. Put quotes round the whole expression.",
            )

    def _decimal_comma(self, left: yaml.Node, right: yaml.Node) -> InputError:
        return self._error(
            left,
            f"{quoted(f'{left.value},{right.value}')} looks like a decimal comma. Write a decimal "
            "point, or put a space after a comma that separates values.",
        )

    def _error(self, node: yaml.Node, message: str) -> InputError:
        return InputError(f"{self.origin}, line {node.start_mark.line + 1}: {message}")


def _is_plain(node: yaml.Node) -> bool:
    return isinstance(node, yaml.ScalarNode) and node.style is None


def _digits_touch(left: yaml.Node, right: yaml.Node) -> bool:
    return (
        _is_plain(left)
        and _is_plain(right)
        and right.start_mark.index == left.end_mark.index + 1
        and left.value[-1:].isdigit()
        and right.value[:1].isdigit()
    )


def _scalar(text: str) -> Any:
    """Unlike YAML 1.1, this reads no octal, base-60 or date."""
    signed = text.replace("\u2212", "-")
    if _INTEGER.fullmatch(signed):
        return int(signed)
    if len(signed) < 100 and _REAL.fullmatch(signed):
        return float(signed)
    if text.lower() in _EMPTY:
        return None
    return _WORDS.get(text.lower(), text)

"""Checked settings files, with errors that name the file, the key and the cause."""

import difflib
import json
import re
from collections import Counter
from collections.abc import Hashable
from pathlib import Path
from types import UnionType
from typing import Any, TypeVar, Union, get_args, get_origin

import yaml
from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from rnpv.errors import InputError


class Checked(BaseModel):
    """A frozen record that refuses unknown keys, NaN and infinity."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


class OpenRecord(BaseModel):
    """A record that keeps further keys, unless one looks like a slip for a key that matters."""

    model_config = ConfigDict(extra="allow", frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _no_slips(cls, data: Any) -> Any:
        if isinstance(data, dict):
            absent = [key for key in cls.model_fields if key not in data]
            for key in data:
                close = difflib.get_close_matches(str(key).lower(), absent, n=1, cutoff=0.8)
                if close and key not in cls.model_fields:
                    raise ValueError(f'unknown key "{key}". Did you mean "{close[0]}"?')
        return data


Record = TypeVar("Record", bound=BaseModel)


def read_text(path: Path) -> str:
    """A small text file, as any editor saves it."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None
    encoding = "utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: this is not UTF-8. Save it as UTF-8.") from None


class _Loader(yaml.SafeLoader):
    """PyYAML keeps the last of two equal keys, which would drop a setting silently."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Hashable, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise yaml.MarkedYAMLError(
                        problem=f'"{key.value}" is given twice', problem_mark=key.start_mark
                    )
                seen.add(key.value)
        return super().construct_mapping(node, deep)

    def construct_whole_number(self, node: yaml.ScalarNode) -> int | str:
        """PyYAML would read the code 010 as 8, and 1:30 as 90. Only plain digits are a number."""
        is_plain = re.fullmatch(r"[-+]?(0|[1-9][\d_]*)", node.value)
        return int(node.value.replace("_", "")) if is_plain else str(node.value)


_Loader.add_constructor("tag:yaml.org,2002:int", _Loader.construct_whole_number)


def read_yaml(path: Path, as_text: bool = False) -> Any:
    """The contents of a YAML file; an empty file is an empty mapping. `as_text` types no value."""
    text = read_text(path)
    try:
        loader = _Loader(text)
        if as_text:
            loader.yaml_implicit_resolvers = {}
        data = loader.get_single_data()
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{path}{line}: not valid YAML: {error.problem}.") from None
    except (yaml.YAMLError, ValueError) as error:
        raise InputError(f"{path}: not valid YAML: {error}.") from None
    return {} if data is None else data


def read_json(path: Path) -> Any:
    """The contents of a JSON file."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        for key, count in Counter(key for key, _ in pairs).items():
            if count > 1:
                raise InputError(f'{path}: "{key}" is given twice in one object.')
        return dict(pairs)

    try:
        return json.loads(read_text(path), object_pairs_hook=unique)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON: {error.msg}.") from None


def validate(kind: type[Record], data: Any, source: object) -> Record:
    """Build `kind` from `data`, or raise an InputError with a line for each error."""
    try:
        return kind.model_validate(data)
    except ValidationError as error:
        lines = [_describe(kind, each, source) for each in error.errors()]
        raise InputError("\n".join(lines[:10])) from None


def suggestion(word: str, known: list[str]) -> str:
    """A sentence that offers the nearest of `known`, or lists them all."""
    close = difflib.get_close_matches(word.lower(), known, n=1)
    return f'Did you mean "{close[0]}"?' if close else f"Known: {', '.join(known) or 'none'}."


def _describe(kind: type[BaseModel], error: Any, source: object) -> str:
    path = error["loc"]
    place = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in path).lstrip(".")
    if error["type"] == "extra_forbidden":
        cause = f"unknown key. {suggestion(str(path[-1]), _keys_at(kind, path[:-1]))}"
    elif error["type"] == "missing":
        cause = "this key is required."
    elif error["type"] == "value_error":
        cause = str(error["ctx"]["error"])
    elif error["type"] == "model_type":
        cause = f"expected keys with values, found {error['input']!r:.60}."
    else:
        cause = f"{error['msg']}; found {error['input']!r:.60}."
    return f'{source}, "{place}": {cause}' if place else f"{source}: {cause}"


def _keys_at(kind: type[BaseModel], path: tuple[int | str, ...]) -> list[str]:
    for part in path:
        if part in kind.model_fields:
            kind = _record_in(kind.model_fields[str(part)].annotation) or kind
    return [field.alias or name for name, field in kind.model_fields.items()]


def _record_in(annotation: Any) -> type[BaseModel] | None:
    if get_origin(annotation) in (Union, UnionType, list, tuple, dict):
        return next(filter(None, map(_record_in, get_args(annotation))), None)
    is_record = isinstance(annotation, type) and issubclass(annotation, BaseModel)
    return annotation if is_record else None

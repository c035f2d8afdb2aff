"""The reference of all keys. Their names, defaults and choices come from the models, and the words from a file."""

import json
import tomllib
from collections.abc import Iterator
from datetime import time
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from edged.config import Config
from edged.devices.profile import Profile


def _parts(annotation: Any) -> Iterator[Any]:
    yield annotation
    for inner in get_args(annotation):
        yield from _parts(inner)


def models() -> dict[str, type[BaseModel]]:
    """All that a site's file or a profile can hold."""
    found: list[type[BaseModel]] = [Config, Profile]
    for model in found:
        inner = (one for field in model.model_fields.values() for one in _parts(field.annotation))
        found += [one for one in inner if isinstance(one, type) and issubclass(one, BaseModel) and one not in found]
    return {model.__name__: model for model in found}


def tables() -> list[dict[str, Any]]:
    return list(tomllib.loads(Path(__file__).with_name("reference.toml").read_text("utf-8"))["table"])


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "needed"
    value = field.default
    if isinstance(value, str | Path | time) and value != "":
        return f'`"{f"{value:%H:%M}" if isinstance(value, time) else value}"`'
    return json.dumps(value).removesuffix(".0") if isinstance(value, int | float) else ""


def _row(model: type[BaseModel], names: str, meaning: str) -> str:
    fields = [model.model_fields[name] for name in names.split()]
    kinds = (one for one in _parts(fields[0].annotation) if get_origin(one) is Literal)
    others = [one for kind in kinds for one in get_args(kind) if one != fields[0].default]
    listed = ", ".join(f"`{json.dumps(one, ensure_ascii=False)}`" for one in others)
    defaults = [_default(field) for field in fields]
    shown = defaults[0] if len(set(defaults)) == 1 else ", ".join(one or "none" for one in defaults)
    return f"|{', '.join(f'`{name}`' for name in names.split())}|{shown}|{meaning.replace('{choices}', listed)}|"


def reference() -> str:
    """As Markdown."""
    lines, known = [], models()
    for table in tables():
        lines += [table["text"].strip(), "", "|Key|Default|Meaning|", "|---|---|---|"]
        lines += [*(_row(known[table["model"]], *row) for row in table["keys"].items()), ""]
    return "\n".join(lines)

"""Settings from TOML files, with errors that name the file, the line and the key."""

import re
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, ValidationInfo
from pydantic_core import ErrorDetails

from roadnet import limits
from roadnet.errors import InputError
from roadnet.tables.text import read_text
from roadnet.tables.wording import printable, quoted, suggestion

Model = TypeVar("Model", bound=BaseModel)
Location = Sequence[str | int]


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


def added_key(default: object, **rules: Any) -> Any:
    """A key that came after release 0.1.0. At its default it stays out of dumps, whose hashes bind checkpoints."""
    return Field(default=default, exclude_if=lambda value: value == default, **rules)


def _not_flag(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("must be a number")
    return value


def _not_blank(value: object) -> object:
    if isinstance(value, str) and (not value.strip() or not value.isprintable()):
        raise ValueError("must name a file or folder. Write a Windows path with / or between single quotes")
    return value


def _resolve(path: Path, info: ValidationInfo) -> Path:
    folder = Path(info.context["folder"] if info.context else "")
    if path.parts[:1] == ("~",):
        return path.expanduser()
    # A file written on Windows should work elsewhere too.
    portable = Path(str(path).replace("\\", "/"))
    return folder / portable


Number = Annotated[float, BeforeValidator(_not_flag)]
Count = Annotated[int, BeforeValidator(_not_flag)]
Text = Annotated[str, BeforeValidator(lambda value: str(value) if type(value) is int else value)]
"""An id or a name, which may be typed as a whole number."""
RelativePath = Annotated[Path, BeforeValidator(_not_blank), AfterValidator(_resolve)]


def read_toml(path: Path) -> tuple[dict[str, Any], str]:
    """The file's values and its text."""
    text, doubtful = read_text(path, limit=limits.SETTINGS_BYTES)
    if doubtful and not re.sub(r"(?m)#[^\"'\n]*$|^\s*#.*", "", text).isascii():
        raise InputError(f"{path}: the file is not UTF-8, and its code page cannot be told. Save it as UTF-8.")
    text = text.replace("\u00a0", " ")  # as pasted from a web page
    try:
        return tomllib.loads(text), text
    except (ValueError, RecursionError) as error:
        raise InputError(_syntax_message(path, text, str(error))) from None


def validate(
    model: type[Model], values: Mapping[str, Any], source: str, folder: Path = Path(), text: str = ""
) -> Model:
    """Build `model`, with paths relative to `folder`, or raise an InputError with a line for each problem.

    `text` is the TOML that `values` came from.
    """
    try:
        return model.model_validate(values, context={"folder": folder})
    except ValidationError as error:
        lines = []
        for detail in error.errors():
            line = _line_of(text, detail["loc"])
            lines.append(f"{source}{f', line {line}' if line else ''}: {_describe(model, detail)}")
        raise InputError("\n".join(dict.fromkeys(lines))) from None


def _describe(model: type[BaseModel], detail: ErrorDetails) -> str:
    key = printable("".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in detail["loc"])[1:])
    kind, value = detail["type"], detail["input"]
    if kind == "extra_forbidden":
        return f"{key} is an unknown key.{_advice(model, detail['loc'])}"
    if kind == "missing":
        return f"{key} is missing."
    if kind == "model_type":
        return f"{key} must be a table: write [{key}] on a line, with its keys below."
    if kind == "tuple_type" and isinstance(value, dict):
        return f"{key} is a list of tables: write [[{key}]], with double brackets."
    problem = detail["msg"].removeprefix("Value error, ").replace("Input should", "must").replace("'", '"')
    problem = problem.replace("valid tuple", "list").partition(", unable to")[0].partition(" for <class")[0]
    if isinstance(value, dict | BaseModel):
        return f"{key}: {problem}." if key else f"{problem}."
    shown = quoted(value) if isinstance(value, str) else printable(str(value).lower()[:80])
    near = suggestion(str(value), re.findall(r'"([^"]+)"', problem)) if kind == "literal_error" else ""
    return f"{key} = {shown} {problem}.{near}"


def tables_of(model: type[BaseModel], path: tuple[str, ...] = ()) -> dict[tuple[str, ...], list[str]]:
    """The keys of the model and of each table in it."""
    tables = {path: [field.alias or name for name, field in model.model_fields.items()]}
    for name, field in model.model_fields.items():
        for kind in (field.annotation, *get_args(field.annotation)):
            if isinstance(kind, type) and issubclass(kind, BaseModel):
                tables |= tables_of(kind, (*path, field.alias or name))
    return tables


def _advice(model: type[BaseModel], location: Location) -> str:
    tables, word = tables_of(model), str(location[-1])
    keys = tables.get(tuple(part for part in location[:-1] if isinstance(part, str)), [])
    homes = [
        f"under [{'.'.join(path)}]" if path else "above the first table" for path in tables if word in tables[path]
    ]
    near = suggestion(word, keys)
    if homes:
        return f"{near} That key belongs {' or '.join(homes)}."
    return near or f" The keys here are {', '.join(keys)}."


def _line_of(text: str, location: Location) -> int | None:
    """The line of the key, or else of the nearest table around it. tomllib keeps no positions."""
    table: tuple[str | int, ...] = ()
    seen: dict[str, int] = {}
    best, depth = None, 0
    for number, line in enumerate(text.split("\n"), start=1):
        if header := re.match(r"\s*(\[\[?)\s*([\w.-]+)\s*\]", line):
            first, *rest = header[2].split(".")
            if header[1] == "[[":
                seen[first] = seen.get(first, -1) + 1
            here = table = (first, seen[first], *rest) if first in seen else (first, *rest)
        elif key := re.match(r"""\s*["']?([\w.-]+)["']?\s*=""", line):
            here = (*table, *key[1].split("."))
        else:
            continue
        shared = min(len(here), len(location))
        if shared > depth and here[:shared] == tuple(location[:shared]):
            best, depth = number, shared
    return best


def _syntax_message(path: Path, text: str, error: str) -> str:
    lines = text.split("\n")
    place = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)", error)
    number = int(place[1]) if place and place[1] else len(text.rstrip().split("\n"))
    line = lines[min(number, len(lines)) - 1]
    hints = (
        (r"[“”‘’„]", "Use straight quotes."),
        (r'"[^"]*\\', "Write a Windows path with / or between single quotes."),
        (r"=\s*\$?\d+,\d|=\s*\$|=\s*[\d.]+\s*%", "Write a plain number, with a decimal point and no unit."),
        (r"=\s*(True|False|TRUE|FALSE)\b", "Write true or false in small letters."),
        (r"=\s*(\d+:\d+|(?!true|false)[^\W\d])", "Put text and clock times between quotes."),
    )
    hint = next((f" {advice}" for pattern, advice in hints if re.search(pattern, line)), "")
    cause = printable(error[: place.start()] if place else error)
    return f"{path}, line {number}: {quoted(line.strip())} is not valid TOML ({cause}).{hint}"

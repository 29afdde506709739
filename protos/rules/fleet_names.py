"""Fleet names, which become folder names and the names in certificates."""

import re
import unicodedata

from roadnet.errors import InputError
from roadnet.tables.wording import quoted

MAX_NAME_BYTES = 64
_FORBIDDEN = '<>:"/\\|?*'
_DEVICE = re.compile(r"(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[0-9¹²³]) *(\..*)?", re.IGNORECASE)


def name_problem(name: str) -> str | None:
    """Why `name` is no safe folder name on Linux, macOS or Windows, or None if it is one."""
    if not name:
        return "it is empty"
    if unsafe := [character for character in name if _unsafe(character)]:
        return f"it holds {quoted(unsafe[0])}"
    if name != name.strip(" ."):
        return "it starts or ends with a space or a dot"
    if _DEVICE.fullmatch(name):
        return "Windows reserves it for a device"
    if len(name.encode()) > MAX_NAME_BYTES:
        return f"it is longer than {MAX_NAME_BYTES} bytes"
    return None


def require_fleet_name(name: str) -> str:
    if problem := name_problem(name):
        raise InputError(f"The fleet name {quoted(name)} is no safe folder name: {problem}.")
    return name


def name_key(name: str) -> str:
    """Names with equal keys would share a folder on some file system."""
    return unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", name).upper().casefold())


def safe_name(text: str) -> str:
    """The nearest safe name to any text."""
    name = "".join("_" if _unsafe(character) else character for character in text)
    name = name.encode()[: MAX_NAME_BYTES - 8].decode(errors="ignore").strip(" .")
    return f"_{name}" if name_problem(name) else name


def _unsafe(character: str) -> bool:
    return character in _FORBIDDEN or not character.isprintable()

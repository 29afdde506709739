"""What a command left on disk."""

import json


def contents(folder):
    files = {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    if "summary.json" in files:
        files["summary.json"] = json.loads(files["summary.json"]) | {"seconds": None}
    return files

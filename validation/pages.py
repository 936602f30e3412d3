"""Putting measured tables into the manual, between markers such as ``<!-- hou -->``."""

import re
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]


def markdown(rows: list[dict[str, Any]]) -> str:
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(row.values() for row in rows)]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def rewrite(pages: str, tables: dict[str, list[dict[str, Any]]]) -> None:
    """Put each table in whichever of the pages, a pattern of names, has its marker."""
    for name, rows in tables.items():
        print(f"\n{name}\n{markdown(rows)}", flush=True)
        for path in sorted((ROOT / "docs").glob(pages)):
            text = path.read_text(encoding="utf-8")
            if found := re.search(f"<!-- {name} -->(.*?)<!-- end -->", text, re.DOTALL):
                text = f"{text[: found.start(1)]}\n{markdown(rows)}\n{text[found.end(1) :]}"
                path.write_text(text, encoding="utf-8")
                break
        else:
            raise SystemExit(f"No page of docs/{pages} has a place marked <!-- {name} -->.")

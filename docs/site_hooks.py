"""What MkDocs adds to these pages: the README as the home page, the examples, and the reference."""

import inspect
import re
from functools import reduce
from pathlib import Path
from typing import Any

import click
from mkdocs.structure.files import File, Files

import contraction_orders
import tnbp
from tnbp.cli.main import main

ROOT = Path(__file__).parents[1]
_PACKAGES = ("tnbp", "tnbp.noise", "tnbp.codes", "tnbp.codes.gf2", "tnbp.quantum")


def on_files(files: Files, config: Any) -> Files:
    home = (ROOT / "README.md").read_text("utf-8").replace("](docs/", "](")
    home = home.replace("](LICENSE)", "](LICENSE.txt)")
    files.append(File.generated(config, "index.md", content=home))
    files.append(File.generated(config, "LICENSE.txt", abs_src_path=str(ROOT / "LICENSE")))
    for script in ROOT.glob("examples/*.py"):
        files.append(File.generated(config, f"examples/{script.name}", abs_src_path=str(script)))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    markdown = markdown.replace("](../README.md", "](index.md").replace(
        "](../examples/", "](examples/"
    )
    return re.sub("<!-- generated -->", lambda _: _reference(), markdown)


def _reference() -> str:
    modules = {name: reduce(getattr, name.split(".")[1:], tnbp) for name in _PACKAGES}
    parts = []
    for title, module in {**modules, "contraction_orders": contraction_orders}.items():
        parts.append(f"## `{title}`")
        for thing in (getattr(module, name) for name in module.__all__):
            if not inspect.ismodule(thing):
                parts.append(f"::: {thing.__module__}.{thing.__name__}")
    parts.append("## Commands")
    context = click.Context(main, info_name="tnbp", terminal_width=100)
    for name in main.list_commands(context):
        command = main.get_command(context, name)
        assert command is not None
        text = command.get_help(click.Context(command, context, name))
        parts.append(f"### `tnbp {name}`\n\n```text\n{text}\n```")
    return "\n\n".join(parts)

"""What MkDocs adds to these pages: the README as the home page, the examples, and the reference."""

import inspect
import re
from functools import reduce
from pathlib import Path
from typing import Any

import click
import griffe
from mkdocs.structure.files import File, Files

import contraction_orders
import tnbp
from tnbp.cli.main import main

ROOT = Path(__file__).parents[1]
_PACKAGES = ("tnbp", "tnbp.noise", "tnbp.codes", "tnbp.codes.gf2", "tnbp.quantum")
_RESULTS = (
    "engine.compressed.estimates.Estimate",
    "experiments.compare.result.Comparison",
    "experiments.compare.result.DecoderScore",
    "experiments.diagnostics.result.Inspection",
    "experiments.rare.result.LightFailure",
    "experiments.rare.result.ScaledRate",
    "experiments.threshold.crossing.Crossing",
    "experiments.threshold.result.CurvePoint",
    "experiments.threshold.result.ThresholdStudy",
    "inference.explain.Forecast",
)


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


class FenceExamples(griffe.Extension):
    """Shows a docstring's `>>>` lines as code. Markdown would take them for quotations."""

    def on_instance(self, *, obj: Any, **_: Any) -> None:
        if obj.docstring is not None:
            example = r"(?m)^>>> .*(?:\n.+)*"
            obj.docstring.value = re.sub(example, r"```pycon\n\g<0>\n```", obj.docstring.value)


def _paths(module: Any) -> list[str]:
    own = [n for n, v in vars(module).items() if getattr(v, "__module__", "") == module.__name__]
    things = (getattr(module, n) for n in getattr(module, "__all__", own) if not n.startswith("_"))
    return [f"{one.__module__}.{one.__name__}" for one in things if not inspect.ismodule(one)]


def _reference() -> str:
    modules = {name: reduce(getattr, name.split(".")[1:], tnbp) for name in _PACKAGES}
    parts = []
    for title, module in {**modules, "contraction_orders": contraction_orders}.items():
        parts.append(f"## `{title}`")
        parts += [f"::: {path}" for path in _paths(module) if f"::: {path}" not in parts]
    parts.append("## Results\n\nFunctions return these classes, which you need not import.")
    parts += [f"::: tnbp.{path}" for path in _RESULTS]
    parts.append("## Commands")
    context = click.Context(main, info_name="tnbp", terminal_width=100)
    for name in main.list_commands(context):
        command = main.get_command(context, name)
        assert command is not None
        text = command.get_help(click.Context(command, context, name))
        parts.append(f"### `tnbp {name}`\n\n```text\n{text}\n```")
    return "\n\n".join(parts)

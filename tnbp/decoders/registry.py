"""Decoders by name, with their options. A decoder's module is imported when it is first used."""

import importlib
import inspect
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from tnbp.support.errors import InputError

if TYPE_CHECKING:
    from tnbp.decoders.base import Decoder
    from tnbp.problems.problem import DecodingProblem


class _Entry(NamedTuple):
    module: str
    class_name: str
    preset: Mapping[str, Any] = {}  # what the name means: no shared default overrides it


_DECODERS = {
    "map": _Entry("map_decoder", "MapDecoder"),
    "ml": _Entry("ml_decoder", "MlDecoder"),
    "bposd": _Entry("bp_osd.decoder", "BpOsdDecoder"),
    "bposd0": _Entry("bp_osd.decoder", "BpOsdDecoder", {"osd": "zero"}),
    "bp": _Entry("bp_osd.decoder", "BpOsdDecoder", {"osd": None}),
    "matching": _Entry("matching", "MatchingDecoder"),
    "flip": _Entry("flip.decoder", "SmallSetFlipDecoder"),
}
DECODER_NAMES = tuple(_DECODERS)

# Left to itself, "ml" is exact while that costs no more than pruning, and then it prunes.
_ML_EXACT_STATES = 2**14
_ML_PRUNED_STATES = 256
_WORDS = {"none": None, "true": True, "false": False}


@dataclass(frozen=True)
class DecoderSpec:
    """A decoder's name and options: what is needed to build it for any problem, in any process."""

    label: str
    name: str
    options: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read a name, followed by any of the decoder's arguments as `:option=value`.

        >>> DecoderSpec.parse("bposd:osd_order=60:method=sum-product").options
        {'osd_order': 60, 'method': 'sum-product'}
        """
        if not isinstance(text, str):
            raise InputError(f"a decoder is named by a string such as 'map', not by {text!r}")
        name, *settings = (part.strip() for part in text.split(":"))
        name = name.lower()
        if name not in _DECODERS:
            raise InputError(f"unknown decoder {name!r}: choose from {', '.join(DECODER_NAMES)}")
        options = dict(_DECODERS[name].preset)
        for setting in settings:
            option, _, value = (part.strip() for part in setting.partition("="))
            if not value:
                raise InputError(f"in {text!r}, {setting!r} must have the form option=value")
            options[option.replace("-", "_")] = _value(value)
        spec = cls(":".join([name, *settings]), name, options)
        spec._check_options()
        return spec

    def with_defaults(self, **options: Any) -> Self:
        """Add those options that are not None, that this decoder takes and that are not yet set."""
        given = {option: value for option, value in options.items() if value is not None}
        taken = {option: value for option, value in given.items() if option in self._accepted()}
        return replace(self, options={**taken, **self.options})

    def build(self, problem: "DecodingProblem", *, threads: int | None = None) -> "Decoder":
        """The decoder for a problem."""
        self._check_options()
        build = partial(self._class(), problem, threads=threads, **self.options)
        if self.name == "ml" and "max_states" not in self.options:
            narrow = build(max_states=_ML_EXACT_STATES)
            return narrow if narrow.width is not None else build(max_states=_ML_PRUNED_STATES)
        return build()

    def _class(self) -> Any:
        entry = _DECODERS[self.name]
        return getattr(importlib.import_module(f"tnbp.decoders.{entry.module}"), entry.class_name)

    def _accepted(self) -> list[str]:
        parameters = inspect.signature(self._class()).parameters
        return [option for option in parameters if option not in ("problem", "threads")]

    def _check_options(self) -> None:
        for option in self.options:
            if option not in (accepted := self._accepted()):
                choices = f"choose from {', '.join(accepted)}" if accepted else "it takes none"
                raise InputError(f"decoder {self.name} has no option {option!r}: {choices}")


def parse_decoders(decoders: str | Iterable[str], **defaults: Any) -> list[DecoderSpec]:
    """The decoders in a list or a comma-separated string. Each takes the defaults that it knows."""
    texts = filter(str.strip, decoders.split(",")) if isinstance(decoders, str) else decoders
    specs = [DecoderSpec.parse(text).with_defaults(**defaults) for text in texts]
    if not specs:
        raise InputError(f"no decoder is named: choose from {', '.join(DECODER_NAMES)}")
    labels = [spec.label for spec in specs]
    for label in labels:
        if labels.count(label) > 1:
            raise InputError(f"decoder {label!r} is named twice")
    return specs


def make_decoder(
    name: str, problem: "DecodingProblem", *, threads: int | None = None, **options: Any
) -> "Decoder":
    """The named decoder for a problem. `options` go to its constructor."""
    spec = DecoderSpec.parse(name)
    return replace(spec, options={**spec.options, **options}).build(problem, threads=threads)


def _value(text: str) -> Any:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return _WORDS.get(text.lower(), text)

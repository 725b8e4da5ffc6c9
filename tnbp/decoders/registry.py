"""The one way from what a user calls a decoder to a built one.

That is a name with options, a built decoder, a class or function that takes the problem, or a
`sinter.Decoder`. A named decoder's module is imported when it is first used.
"""

import importlib
import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import numpy as np

from tnbp.decoders.names import NAMED
from tnbp.support.errors import InputError

if TYPE_CHECKING:
    import sinter

    from tnbp.decoders.base import Decoder
    from tnbp.decoders.recipe import Portable
    from tnbp.problems.problem import DecodingProblem

DecoderLike: TypeAlias = (
    "str | Decoder | Callable[[DecodingProblem], Any] | sinter.Decoder | DecoderSpec"
)
Decoders: TypeAlias = "DecoderLike | Iterable[DecoderLike] | Mapping[str, DecoderLike]"


DECODER_NAMES = tuple(NAMED)

_WORDS = {"none": None, "true": True, "false": False}


@dataclass(frozen=True)
class DecoderSpec:
    """What is needed to build a decoder, in any process. Make one with `of`.

    Attributes:
        label: what tables call it.
        name: the registry's name, or a description of the user's object that is the same in
            every run. `decoders/identity.py` tells apart objects that share one.
        options: the arguments of a named decoder.
        source: the user's object, or None for a named decoder.
    """

    label: str
    name: str
    options: Mapping[str, Any] = field(default_factory=dict)
    source: "Portable | None" = None

    @classmethod
    def of(cls, decoder: DecoderLike, label: str | None = None) -> "DecoderSpec":
        """The spec of a name, a built decoder, a class or function, or a `sinter.Decoder`."""
        if isinstance(decoder, str | DecoderSpec):
            spec = cls.parse(decoder) if isinstance(decoder, str) else decoder
            return spec if label is None else replace(spec, label=label)
        from tnbp.decoders.base import Decoder
        from tnbp.decoders.foreign import is_sinter_decoder
        from tnbp.decoders.recipe import Portable

        if not (isinstance(decoder, Decoder) or callable(decoder) or is_sinter_decoder(decoder)):
            raise InputError(
                "a decoder is a string such as 'map', a tnbp.Decoder, a class or function that "
                f"builds one from the problem, or a sinter.Decoder, not {decoder!r}"
            )
        own_label, name = names_of(*maker_of(decoder))
        return cls(own_label if label is None else label, name, {}, Portable(decoder))

    @property
    def is_foreign(self) -> bool:
        """Whether it is the user's own object, which may raise anything."""
        return self.source is not None

    @property
    def may_not_fit(self) -> bool:
        """Whether an `InputError` in building it may be about the model, and not an option."""
        return self.is_foreign or not NAMED[self.name].fits_every_model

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
        if name not in NAMED:
            raise InputError(f"unknown decoder {name!r}: choose from {', '.join(DECODER_NAMES)}")
        options = dict(NAMED[name].preset)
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
        if self.is_foreign:
            return self
        given = {option: value for option, value in options.items() if value is not None}
        if self.options.get("max_bond") is not None:  # it excludes a number of states
            given.pop("max_states", None)
        taken = {option: value for option, value in given.items() if option in self._accepted()}
        return replace(self, options={**taken, **self.options})

    def build(
        self, problem: "DecodingProblem", *, threads: int | None = None, rebuild: bool = False
    ) -> "Decoder":
        """The decoder for a problem.

        A decoder that is built already is returned as it is, with its own priors, and must have
        the problem's detectors and observables. With `rebuild` it is a template instead: its
        class is called again with the same arguments, for this problem.
        """
        if self.source is not None:
            return self._build_foreign(self.source.value, problem, threads, rebuild)
        self._check_options()
        from tnbp.decoders.idle import build_without_idle_detectors

        build = partial(self._builder(), threads=threads, **self.options)
        return build_without_idle_detectors(problem, build)

    def _build_foreign(
        self, source: Any, problem: "DecodingProblem", threads: int | None, rebuild: bool
    ) -> "Decoder":
        from tnbp.decoders.base import Decoder
        from tnbp.decoders.foreign import adapt, is_sinter_decoder

        if isinstance(source, Decoder):
            if rebuild and source.problem is not problem:
                if not source._arguments.known:
                    raise InputError(
                        f"decoder {self.label!r} is needed for other problems than its own: "
                        "give a function that builds it from the problem"
                    )
                kind = type(source)
                source = source._arguments.call(kind, problem, **_threads_for(kind, threads))
        elif is_sinter_decoder(source):
            source = source() if isinstance(source, type) else source
        else:
            source = source(problem, **_threads_for(source, threads))
        decoder = adapt(source, problem)
        own = decoder.problem
        sizes = problem.num_detectors, problem.num_observables
        if (own.num_detectors, own.num_observables) != sizes:
            raise InputError(
                f"decoder {self.label!r} was built for {own}, but the model is {problem}"
            )
        return decoder

    def _builder(self) -> Any:
        entry = NAMED[self.name]
        return getattr(importlib.import_module(f"tnbp.decoders.{entry.module}"), entry.builder)

    def _accepted(self) -> list[str]:
        parameters = inspect.signature(self._builder()).parameters
        return [option for option in parameters if option not in ("problem", "threads")]

    def _check_options(self) -> None:
        # Presets need no check, which would load numba before a bad model can be refused.
        for option in sorted(self.options.keys() - NAMED[self.name].preset.keys()):
            if option not in (accepted := self._accepted()):
                choices = f"choose from {', '.join(accepted)}" if accepted else "it takes none"
                raise InputError(f"decoder {self.name} has no option {option!r}: {choices}")


def parse_decoders(
    decoders: Decoders, *, custom: Mapping[str, DecoderLike] | None = None, **defaults: Any
) -> list[DecoderSpec]:
    """The specs of one decoder, a comma-separated string, a list, or a mapping from labels.

    Names are looked up in `custom` first. Each named decoder takes the defaults that it knows.
    """
    labelled: list[tuple[str | None, Any]]
    if isinstance(decoders, Mapping):
        labelled = [(str(label), decoder) for label, decoder in decoders.items()]
    elif isinstance(decoders, str):
        labelled = [(None, text.strip()) for text in decoders.split(",") if text.strip()]
    elif isinstance(decoders, Iterable):
        labelled = [(None, decoder) for decoder in decoders]
    else:
        labelled = [(None, decoders)]
    specs = [
        _look_up(one, label, custom or {}).with_defaults(**defaults) for label, one in labelled
    ]
    if not specs:
        raise InputError(f"no decoder is named: choose from {', '.join(DECODER_NAMES)}")
    labels = [spec.label for spec in specs]
    for label in labels:
        if labels.count(label) > 1:
            raise InputError(f"decoder {label!r} is named twice")
    return specs


def make_decoder(
    name: DecoderLike, problem: "DecodingProblem", *, threads: int | None = None, **options: Any
) -> "Decoder":
    """The decoder for a problem. `options` go to the constructor of a named one."""
    spec = DecoderSpec.of(name)
    if options and spec.is_foreign:
        raise InputError(f"only a decoder given by name takes options, and {spec.label} is not")
    return replace(spec, options={**spec.options, **options}).build(problem, threads=threads)


def _look_up(decoder: Any, label: str | None, custom: Mapping[str, DecoderLike]) -> DecoderSpec:
    if custom and isinstance(decoder, str):
        if decoder in custom:
            return DecoderSpec.of(custom[decoder], decoder if label is None else label)
        if decoder.partition(":")[0].strip().lower() not in NAMED:
            names = ", ".join([*DECODER_NAMES, *custom])
            raise InputError(f"unknown decoder {decoder!r}: choose from {names}")
    return DecoderSpec.of(decoder, label)


def maker_of(source: Any) -> tuple[Any, Mapping[str, Any]]:
    """The class or function behind a user's object, and the keywords that it is called with."""
    if isinstance(source, partial):
        maker, keywords = maker_of(source.func)
        return maker, {**keywords, **source.keywords}
    if hasattr(source, "__qualname__"):
        return source, {}
    return type(source), getattr(getattr(source, "_arguments", None), "keywords", {})


def names_of(maker: Any, keywords: Mapping[str, Any]) -> tuple[str, str]:
    """A label and a full name for a class or function, with those keywords that are plain."""
    shown = sorted(
        key
        for key, value in keywords.items()
        if key != "threads" and isinstance(value, str | int | float | None | np.generic)
    )
    settings = "".join(f":{key}={keywords[key]}" for key in shown)
    module, name = getattr(maker, "__module__", None), maker.__qualname__
    return maker.__name__.strip("<>") + settings, f"{module}.{name}{settings}"


def _threads_for(build: Callable[..., Any], threads: int | None) -> dict[str, int]:
    """The `threads` argument, if `build` takes one and has not chosen its own."""
    try:
        parameter = inspect.signature(build).parameters.get("threads")
    except (TypeError, ValueError):  # compiled code may have no signature
        return {}
    is_open = parameter is not None and parameter.default is None
    return {"threads": threads} if is_open and threads is not None else {}


def _value(text: str) -> Any:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return _WORDS.get(text.lower(), text)

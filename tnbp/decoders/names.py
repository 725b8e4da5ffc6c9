"""The decoders that have a name, and where each is defined."""

from collections.abc import Mapping
from typing import Any, NamedTuple


class NamedDecoder(NamedTuple):
    module: str
    builder: str
    preset: Mapping[str, Any] = {}  # what the name means: no shared default overrides it
    fits_every_model: bool = True


NAMED = {
    "map": NamedDecoder("map_decoder", "MapDecoder"),
    "fast": NamedDecoder("fast.decoder", "FastDecoder"),
    "ml": NamedDecoder("ml.decoder", "named_ml"),
    "bposd": NamedDecoder("bp_osd.decoder", "BpOsdDecoder"),
    "bposd0": NamedDecoder("bp_osd.decoder", "BpOsdDecoder", {"osd": "zero"}),
    "bp": NamedDecoder("bp_osd.decoder", "BpOsdDecoder", {"osd": None}),
    "relay": NamedDecoder("relay.decoder", "RelayBpDecoder"),
    "matching": NamedDecoder("matching", "MatchingDecoder", fits_every_model=False),
    "correlated": NamedDecoder(
        "matching", "MatchingDecoder", {"correlated": True}, fits_every_model=False
    ),
    "flip": NamedDecoder("flip.decoder", "SmallSetFlipDecoder"),
}

"""Which array of an `.npz` archive holds what."""

from tnbp.formats.arrays import Archive
from tnbp.support.errors import InputError

MEMBERS = {
    "detectors": ("syndromes", "detectors", "detection_events", "dets"),
    "observables": ("observables", "observable_flips", "obs"),
    "measurements": ("measurements",),
    "sweep": ("sweep", "sweep_bits"),
    "predictions": ("predictions", "predicted", "predicted_observables"),
    "priors": ("priors", "shot_priors"),
}


def choose_member(archive: Archive, kind: str, label: str | None = None) -> str:
    """The array of a kind: the one named `label`, or as in `MEMBERS`, or else the only one.

    An array whose name says that it is of another kind is never taken.
    """
    others = {name for other, names in MEMBERS.items() if other != kind for name in names}
    if label is not None and label in set(archive.members) - others:
        return label
    named = [member for member in MEMBERS[kind] if member in archive.members]
    if named:
        _refuse_rivals(archive, named)
        return named[0]
    if kind == "predictions":  # decoders call their predictions observables
        others -= set(MEMBERS["observables"])
    if len(archive.members) == 1 and archive.members[0] not in others:
        return archive.members[0]
    wanted = " or ".join(map(repr, filter(None, dict.fromkeys([MEMBERS[kind][0], label]))))
    found = ", ".join(archive.members[:10])
    raise InputError(f"{archive.name}: has no array named {wanted}, only {found}")


def _refuse_rivals(archive: Archive, named: list[str]) -> None:
    first, *rivals = named
    for rival in rivals:
        is_alike = archive.open(rival)[1].shape == archive.open(first)[1].shape
        if is_alike and archive.checksum(rival) != archive.checksum(first):
            raise InputError(
                f"{archive.name}: the arrays {first!r} and {rival!r} differ, and either name may "
                "be the one meant: rename the other"
            )

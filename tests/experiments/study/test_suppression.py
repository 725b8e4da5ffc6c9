import numpy as np
import pytest

from tnbp import InputError
from tnbp.experiments.study.metadata import family_keys, metadata_of_name
from tnbp.experiments.study.point import CircuitPoint
from tnbp.experiments.study.result import CircuitStudy


def point(d, error, shots=10**12, rng=None, observables=1, **metadata):
    """d rounds at this error per round, with its mean failures unless they are drawn."""
    each = 1 - (1 - error) ** (1 / observables)
    rate = 1 - ((1 + (1 - 2 * each) ** d) / 2) ** observables
    return CircuitPoint(
        decoder="map",
        circuit=f"d={d}",
        metadata={"d": d, "r": d, **metadata},
        qubits=2 * d * d - 1,
        observables=observables,
        shots=shots,
        discards=0,
        failures=round(rate * shots) if rng is None else rng.binomial(shots, rate),
        infeasible=0,
        proved=None,
        seconds=0,
    )


def line(distances, factor=4.0, **options):
    return [point(d, 0.1 * factor ** (-(d + 1) / 2), **options) for d in distances]


@pytest.mark.parametrize("observables", [1, 12])
@pytest.mark.parametrize("distances", [(3, 5), (3, 5, 7, 9)])
def test_exact_rates_give_their_factor_distance_and_qubits(distances, observables):
    fit = CircuitStudy(line(distances, observables=observables)).suppression("map")
    assert fit.factor == pytest.approx(4, rel=1e-4)
    assert fit.interval[0] < fit.factor < fit.interval[1] < 4.01
    assert fit.on_a_line
    # 0.1 / 4^19 is the first below 1e-12.
    assert (fit.distance_for(1e-12), fit.qubits_for(1e-12)) == (37, 2 * 37**2 - 1)
    assert "2,737" in str(fit)


def test_the_distance_keeps_the_parity_of_the_family():
    needed = [
        CircuitStudy(line(distances)).suppression("map").distance_for(0.1 / 4**7.2)
        for distances in ((3, 5), (4, 6), (3, 4))
    ]
    assert needed == [15, 14, 14]


def test_the_interval_covers_where_some_points_have_no_failures():
    rng = np.random.default_rng(0)
    studies = (CircuitStudy(line((3, 5, 7, 11), shots=5_000, rng=rng)) for _ in range(100))
    fits = [study.suppression("map") for study in studies]
    assert sum(fit.interval[0] < 4 < fit.interval[1] for fit in fits) >= 90
    assert sum(fit.on_a_line for fit in fits) >= 96
    widths = [np.log(fit.interval[1] / fit.interval[0]) for fit in fits]
    assert np.median(widths) < 6 * np.std(np.log([fit.factor for fit in fits]))


def test_a_floor_is_said_to_be_no_line():
    study = CircuitStudy([*line((3, 5), shots=10**6), point(7, 1.5e-3, shots=10**6)])
    fit = study.suppression("map")
    assert not fit.on_a_line
    assert fit.interval[0] < 2 and fit.interval[1] > 3
    assert "do not lie on a line" in str(study)


def test_above_threshold_no_distance_is_enough():
    fit = CircuitStudy([point(3, 0.01), point(5, 0.02), point(31, 0.5)]).suppression("map")
    assert fit.factor == pytest.approx(0.5, rel=1e-3)
    assert fit.to_dict()["distance"] is None
    with pytest.raises(InputError, match="do not fall"):
        fit.distance_for(1e-6)


def test_keywords_choose_the_family():
    study = CircuitStudy([*line((3, 5), 4, p=0.1 + 0.2), *line((3, 5), 2, p=0.4)])
    assert study.suppression("map", p=0.3).factor == pytest.approx(4, rel=1e-3)
    assert [round(fit["factor"]) for fit in study.to_dict()["suppression"]] == [4, 2]
    for decoder, wanted, message in [
        ("map", {}, r"choose among p=0.3.*; p=0.4"),
        ("map", {"p": 0.5}, "no circuit has p=0.5"),
        ("map", {"p": 0.4, "d": 3}, "two distances"),
        ("ml", {}, "one of 'map'"),
    ]:
        with pytest.raises(InputError, match=message):
            study.suppression(decoder, **wanted)


@pytest.mark.parametrize(
    ("names", "keys"),
    [
        ("d=3,r=3,q=17 d=5,r=5,q=49 d=5,r=15,q=49", []),
        ("d=3,p=0.1 d=5,p=0.2", ["p"]),
        ("d=3,c=surface d=5,c=color", ["c"]),
        ("d=3,q=17,n=si1000 d=5,q=49,n=si1000 d=3,q=17,n=sd6 d=5,q=49,n=sd6", ["n"]),
        ("d=3,q=17,c=a d=5,q=49,c=a d=3,q=13,c=b d=5,q=37,c=b", ["c"]),
        ("d=3,x=1 d=5,x=1 d=7,x=2 d=9,x=2", ["x"]),
        ("nkd=[[72,12,6]],d=6 nkd=[[144,12,12]],d=12", []),
    ],
)
def test_keys_that_follow_the_size_make_no_family(names, keys):
    assert family_keys([metadata_of_name(name) for name in names.split()]) == keys


def test_a_plot_names_its_curves_and_its_bounds(tmp_path):
    points = [
        *line((3, 5), p=1e-3),
        *line((3, 5, 31), 3, p=2e-3, shots=10**5),
        point(3, 0.1, c="$"),
    ]
    CircuitStudy(points).plot(tmp_path / "plot.svg")
    drawn = (tmp_path / "plot.svg").read_text("utf-8")
    for text in ("map, d=5", "map, p=0.001: Λ = 4", "upper bound", "other circuits"):
        assert text in drawn
    with pytest.raises(InputError, match="no circuit has it"):
        CircuitStudy(line((3, 5))).plot(tmp_path / "plot.svg", x="p")

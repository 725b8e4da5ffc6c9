"""Classical and quantum codes, their families, and diagnostics of their Tanner graphs."""

from typing import TYPE_CHECKING

from tnbp.support.exports import lazy_exports

if TYPE_CHECKING:
    from tnbp.codes import gf2 as gf2
    from tnbp.codes.classical import golay_code as golay_code
    from tnbp.codes.classical import hamming_code as hamming_code
    from tnbp.codes.classical import random_ldpc_code as random_ldpc_code
    from tnbp.codes.classical import repetition_code as repetition_code
    from tnbp.codes.classical import ring_code as ring_code
    from tnbp.codes.convolutional import convolutional_code as convolutional_code
    from tnbp.codes.css import CssCode as CssCode
    from tnbp.codes.families import bivariate_bicycle_code as bivariate_bicycle_code
    from tnbp.codes.families import hypergraph_product as hypergraph_product
    from tnbp.codes.families import rotated_surface_code as rotated_surface_code
    from tnbp.codes.families import semi_topological_code as semi_topological_code
    from tnbp.codes.families import surface_code as surface_code
    from tnbp.codes.families import toric_code as toric_code
    from tnbp.codes.linear import LinearCode as LinearCode
    from tnbp.codes.minimum_distance import distance as distance
    from tnbp.codes.names import code_by_name as code_by_name
    from tnbp.codes.tanner import count_cycles as count_cycles
    from tnbp.codes.tanner import girth as girth
    from tnbp.codes.tanner_absorbing import absorbing_sets as absorbing_sets

__getattr__, __dir__, __all__ = lazy_exports(
    __name__,
    {
        "tnbp.codes.classical": [
            "golay_code",
            "hamming_code",
            "random_ldpc_code",
            "repetition_code",
            "ring_code",
        ],
        "tnbp.codes.convolutional": ["convolutional_code"],
        "tnbp.codes.css": ["CssCode"],
        "tnbp.codes.families": [
            "bivariate_bicycle_code",
            "hypergraph_product",
            "rotated_surface_code",
            "semi_topological_code",
            "surface_code",
            "toric_code",
        ],
        "tnbp.codes.linear": ["LinearCode"],
        "tnbp.codes.minimum_distance": ["distance"],
        "tnbp.codes.names": ["code_by_name"],
        "tnbp.codes.tanner": ["count_cycles", "girth"],
        "tnbp.codes.tanner_absorbing": ["absorbing_sets"],
    },
    {"gf2": "tnbp.codes.gf2"},
)

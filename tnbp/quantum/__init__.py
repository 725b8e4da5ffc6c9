"""Classical codes over channels with quantum outputs: BPQM, paired measurement and polar codes."""

from typing import TYPE_CHECKING

from tnbp.support.exports import lazy_exports

if TYPE_CHECKING:
    from tnbp.codes.examples import example_code as example_code
    from tnbp.quantum.bpqm.circuit import BpqmCircuit as BpqmCircuit
    from tnbp.quantum.bpqm.cloning import AsymmetricCloner as AsymmetricCloner
    from tnbp.quantum.bpqm.cloning import EnuCloner as EnuCloner
    from tnbp.quantum.bpqm.cloning import OptimalCloner as OptimalCloner
    from tnbp.quantum.bpqm.decoding import bpqm_bit_circuit as bpqm_bit_circuit
    from tnbp.quantum.bpqm.decoding import bpqm_bit_success as bpqm_bit_success
    from tnbp.quantum.bpqm.decoding import bpqm_block_circuit as bpqm_block_circuit
    from tnbp.quantum.bpqm.decoding import bpqm_block_success as bpqm_block_success
    from tnbp.quantum.bpqm.decoding import bpqm_decode as bpqm_decode
    from tnbp.quantum.bpqm.decoding import branch_list as branch_list
    from tnbp.quantum.bpqm.graph_finding import find_message_graph as find_message_graph
    from tnbp.quantum.bpqm.measured import measured_bpqm as measured_bpqm
    from tnbp.quantum.bpqm.message_graph import MessageGraph as MessageGraph
    from tnbp.quantum.channels.classical import BscMixture as BscMixture
    from tnbp.quantum.channels.classical import ErasureChannel as ErasureChannel
    from tnbp.quantum.channels.combining import bit_combine as bit_combine
    from tnbp.quantum.channels.combining import check_combine as check_combine
    from tnbp.quantum.channels.gaussian import GaussianChannel as GaussianChannel
    from tnbp.quantum.channels.pure_state import PureStateChannel as PureStateChannel
    from tnbp.quantum.channels.symmetric import PairedMeasurement as PairedMeasurement
    from tnbp.quantum.channels.symmetric import QubitChannel as QubitChannel
    from tnbp.quantum.channels.symmetric import SymmetricChannel as SymmetricChannel
    from tnbp.quantum.density.ensemble import Ensemble as Ensemble
    from tnbp.quantum.density.ensemble import ensemble_error_rates as ensemble_error_rates
    from tnbp.quantum.density.evolution import ErrorRates as ErrorRates
    from tnbp.quantum.density.threshold import ChannelFamily as ChannelFamily
    from tnbp.quantum.density.threshold import EnsembleThreshold as EnsembleThreshold
    from tnbp.quantum.density.threshold import find_threshold as find_threshold
    from tnbp.quantum.density.threshold import threshold_curve as threshold_curve
    from tnbp.quantum.nodes.pure_nodes import equality_unitary as equality_unitary
    from tnbp.quantum.nodes.qubit_nodes import paired_bit_node as paired_bit_node
    from tnbp.quantum.nodes.qubit_nodes import paired_check_node as paired_check_node
    from tnbp.quantum.optimal.dual import dual_network as dual_network
    from tnbp.quantum.optimal.measurements import helstrom_measurement as helstrom_measurement
    from tnbp.quantum.optimal.measurements import output_states as output_states
    from tnbp.quantum.optimal.measurements import pgm_vectors as pgm_vectors
    from tnbp.quantum.optimal.success import helstrom_success as helstrom_success
    from tnbp.quantum.optimal.success import measure_first_bit_success as measure_first_bit_success
    from tnbp.quantum.optimal.success import (
        measure_first_block_success as measure_first_block_success,
    )
    from tnbp.quantum.optimal.success import pgm_success as pgm_success
    from tnbp.quantum.polar.code import PolarCode as PolarCode
    from tnbp.quantum.polar.decoder import PolarDecoder as PolarDecoder
    from tnbp.quantum.polar.design import PolarDesign as PolarDesign
    from tnbp.quantum.polar.design import design_polar_code as design_polar_code
    from tnbp.quantum.polar.evolution import polar_error_rates as polar_error_rates
    from tnbp.quantum.polar.evolution import synthetic_channels as synthetic_channels
    from tnbp.quantum.polar.measure_first import (
        measure_first_error_rates as measure_first_error_rates,
    )
    from tnbp.quantum.polar.rates import DecoderErrorRates as DecoderErrorRates

__getattr__, __dir__, __all__ = lazy_exports(
    __name__,
    {
        "tnbp.quantum.channels.pure_state": ["PureStateChannel"],
        "tnbp.quantum.nodes.pure_nodes": ["equality_unitary"],
        "tnbp.codes.examples": ["example_code"],
        "tnbp.quantum.bpqm.message_graph": ["MessageGraph"],
        "tnbp.quantum.bpqm.graph_finding": ["find_message_graph"],
        "tnbp.quantum.bpqm.cloning": ["AsymmetricCloner", "EnuCloner", "OptimalCloner"],
        "tnbp.quantum.bpqm.decoding": [
            "bpqm_bit_circuit",
            "bpqm_bit_success",
            "bpqm_block_circuit",
            "bpqm_block_success",
            "bpqm_decode",
            "branch_list",
        ],
        "tnbp.quantum.bpqm.circuit": ["BpqmCircuit"],
        "tnbp.quantum.bpqm.measured": ["measured_bpqm"],
        "tnbp.quantum.optimal.success": [
            "helstrom_success",
            "measure_first_bit_success",
            "measure_first_block_success",
            "pgm_success",
        ],
        "tnbp.quantum.optimal.measurements": [
            "helstrom_measurement",
            "output_states",
            "pgm_vectors",
        ],
        "tnbp.quantum.channels.symmetric": [
            "PairedMeasurement",
            "QubitChannel",
            "SymmetricChannel",
        ],
        "tnbp.quantum.channels.combining": ["bit_combine", "check_combine"],
        "tnbp.quantum.channels.classical": ["BscMixture", "ErasureChannel"],
        "tnbp.quantum.nodes.qubit_nodes": ["paired_bit_node", "paired_check_node"],
        "tnbp.quantum.density.evolution": ["ErrorRates"],
        "tnbp.quantum.density.ensemble": ["Ensemble", "ensemble_error_rates"],
        "tnbp.quantum.density.threshold": [
            "ChannelFamily",
            "EnsembleThreshold",
            "find_threshold",
            "threshold_curve",
        ],
        "tnbp.quantum.polar.evolution": ["polar_error_rates", "synthetic_channels"],
        "tnbp.quantum.polar.code": ["PolarCode"],
        "tnbp.quantum.polar.design": ["PolarDesign", "design_polar_code"],
        "tnbp.quantum.polar.decoder": ["PolarDecoder"],
        "tnbp.quantum.polar.rates": ["DecoderErrorRates"],
        "tnbp.quantum.polar.measure_first": ["measure_first_error_rates"],
        "tnbp.quantum.channels.gaussian": ["GaussianChannel"],
        "tnbp.quantum.optimal.dual": ["dual_network"],
    },
)

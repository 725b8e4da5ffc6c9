"""Exact decoding and inference by tensor-network contraction over interchangeable semirings."""

from typing import TYPE_CHECKING

from tnbp.support.exports import lazy_exports

__version__ = "0.1.0"

if TYPE_CHECKING:
    from tnbp import codes as codes
    from tnbp import quantum as quantum
    from tnbp.codes.linear import LinearCode as LinearCode
    from tnbp.decoders.base import Decoder as Decoder
    from tnbp.decoders.bp_osd.decoder import BpOsdDecoder as BpOsdDecoder
    from tnbp.decoders.fast.decoder import FastDecoder as FastDecoder
    from tnbp.decoders.flip.decoder import SmallSetFlipDecoder as SmallSetFlipDecoder
    from tnbp.decoders.llrs import DecodedBlocks as DecodedBlocks
    from tnbp.decoders.llrs import decode_llrs as decode_llrs
    from tnbp.decoders.map_decoder import MapDecoder as MapDecoder
    from tnbp.decoders.matching import MatchingDecoder as MatchingDecoder
    from tnbp.decoders.ml.decoder import MlDecoder as MlDecoder
    from tnbp.decoders.relay.decoder import RelayBpDecoder as RelayBpDecoder
    from tnbp.decoders.result import DecodingResult as DecodingResult
    from tnbp.decoders.sinter_adapter import sinter_decoders as sinter_decoders
    from tnbp.decoders.window.decoder import WindowDecoder as WindowDecoder
    from tnbp.decoders.window.stream import WindowStream as WindowStream
    from tnbp.engine.einsum import EinsumPlan as EinsumPlan
    from tnbp.engine.einsum import compile_einsum as compile_einsum
    from tnbp.engine.einsum import einsum as einsum
    from tnbp.engine.model.factors import Factor as Factor
    from tnbp.engine.model.factors import ParityFactor as ParityFactor
    from tnbp.engine.model.semirings import Semiring as Semiring
    from tnbp.engine.network import Network as Network
    from tnbp.engine.planning.limits import Limits as Limits
    from tnbp.experiments.budget.result import ErrorBudget as ErrorBudget
    from tnbp.experiments.budget.run import error_budget as error_budget
    from tnbp.experiments.compare.result import Comparison as Comparison
    from tnbp.experiments.compare.run import compare as compare
    from tnbp.experiments.diagnostics.beliefs import trace_beliefs as trace_beliefs
    from tnbp.experiments.diagnostics.floor import error_floor as error_floor
    from tnbp.experiments.diagnostics.result import Inspection as Inspection
    from tnbp.experiments.diagnostics.run import inspect_problem as inspect_problem
    from tnbp.experiments.diagnostics.shot.run import inspect_shot as inspect_shot
    from tnbp.experiments.distance.result import DistanceBounds as DistanceBounds
    from tnbp.experiments.distance.run import distance_bounds as distance_bounds
    from tnbp.experiments.fit.result import ModelFit as ModelFit
    from tnbp.experiments.fit.run import fit_model as fit_model
    from tnbp.experiments.rare.result import FailureRate as FailureRate
    from tnbp.experiments.rare.result import FailureRates as FailureRates
    from tnbp.experiments.rare.run import failure_rate as failure_rate
    from tnbp.experiments.rare.run import failure_rates as failure_rates
    from tnbp.experiments.study.result import CircuitStudy as CircuitStudy
    from tnbp.experiments.study.run import circuit_study as circuit_study
    from tnbp.experiments.threshold.result import ThresholdStudy as ThresholdStudy
    from tnbp.experiments.threshold.run import threshold_study as threshold_study
    from tnbp.formats.matrices.files import read_matrix as read_matrix
    from tnbp.formats.matrices.files import write_matrix as write_matrix
    from tnbp.formats.shots.recorded import RecordedShots as RecordedShots
    from tnbp.formats.uai.models import read_uai as read_uai
    from tnbp.formats.uai.models import read_uai_query as read_uai_query
    from tnbp.formats.uai.models import write_uai as write_uai
    from tnbp.formats.uai.results import UaiResult as UaiResult
    from tnbp.formats.uai.results import read_uai_result as read_uai_result
    from tnbp.formats.uai.results import write_uai_result as write_uai_result
    from tnbp.inference.analysis import convergence_conditions as convergence_conditions
    from tnbp.inference.belief_propagation import Beliefs as Beliefs
    from tnbp.inference.belief_propagation import belief_propagation as belief_propagation
    from tnbp.inference.bounds import BestAssignment as BestAssignment
    from tnbp.inference.bounds import PartitionBounds as PartitionBounds
    from tnbp.inference.bounds import best_assignment as best_assignment
    from tnbp.inference.bounds import log_partition_bounds as log_partition_bounds
    from tnbp.inference.evidence import ImpossibleEvidenceError as ImpossibleEvidenceError
    from tnbp.inference.explain import Forecast as Forecast
    from tnbp.inference.explain import explain as explain
    from tnbp.inference.marginals import marginals as marginals
    from tnbp.inference.most_probable import Explanation as Explanation
    from tnbp.inference.most_probable import marginal_map as marginal_map
    from tnbp.inference.most_probable import most_probable as most_probable
    from tnbp.inference.optima import count_optima as count_optima
    from tnbp.inference.partition import joint_marginal as joint_marginal
    from tnbp.inference.partition import log_partition as log_partition
    from tnbp.inference.sampling import sample as sample
    from tnbp.learning.fitting import fit_priors as fit_priors
    from tnbp.learning.torch_bp import torch_bp as torch_bp
    from tnbp.learning.torch_likelihood import syndrome_log_likelihood as syndrome_log_likelihood
    from tnbp.learning.torch_osd import torch_osd as torch_osd
    from tnbp.problems import noise as noise
    from tnbp.problems.problem import DecodingProblem as DecodingProblem
    from tnbp.support.errors import InputError as InputError
    from tnbp.support.errors import TooCostlyError as TooCostlyError

__getattr__, __dir__, __all__ = lazy_exports(
    __name__,
    {
        "tnbp.codes.linear": ["LinearCode"],
        "tnbp.decoders.base": ["Decoder"],
        "tnbp.decoders.bp_osd.decoder": ["BpOsdDecoder"],
        "tnbp.decoders.fast.decoder": ["FastDecoder"],
        "tnbp.decoders.flip.decoder": ["SmallSetFlipDecoder"],
        "tnbp.decoders.llrs": ["DecodedBlocks", "decode_llrs"],
        "tnbp.decoders.map_decoder": ["MapDecoder"],
        "tnbp.decoders.matching": ["MatchingDecoder"],
        "tnbp.decoders.ml.decoder": ["MlDecoder"],
        "tnbp.decoders.relay.decoder": ["RelayBpDecoder"],
        "tnbp.decoders.result": ["DecodingResult"],
        "tnbp.decoders.sinter_adapter": ["sinter_decoders"],
        "tnbp.decoders.window.decoder": ["WindowDecoder"],
        "tnbp.decoders.window.stream": ["WindowStream"],
        "tnbp.engine.einsum": ["EinsumPlan", "compile_einsum", "einsum"],
        "tnbp.engine.model.factors": ["Factor", "ParityFactor"],
        "tnbp.engine.model.semirings": ["Semiring"],
        "tnbp.engine.network": ["Network"],
        "tnbp.engine.planning.limits": ["Limits"],
        "tnbp.experiments.budget.result": ["ErrorBudget"],
        "tnbp.experiments.budget.run": ["error_budget"],
        "tnbp.experiments.compare.result": ["Comparison"],
        "tnbp.experiments.compare.run": ["compare"],
        "tnbp.experiments.diagnostics.beliefs": ["trace_beliefs"],
        "tnbp.experiments.diagnostics.floor": ["error_floor"],
        "tnbp.experiments.diagnostics.result": ["Inspection"],
        "tnbp.experiments.diagnostics.run": ["inspect_problem"],
        "tnbp.experiments.diagnostics.shot.run": ["inspect_shot"],
        "tnbp.experiments.distance.result": ["DistanceBounds"],
        "tnbp.experiments.distance.run": ["distance_bounds"],
        "tnbp.experiments.fit.result": ["ModelFit"],
        "tnbp.experiments.fit.run": ["fit_model"],
        "tnbp.experiments.rare.result": ["FailureRate", "FailureRates"],
        "tnbp.experiments.rare.run": ["failure_rate", "failure_rates"],
        "tnbp.experiments.study.result": ["CircuitStudy"],
        "tnbp.experiments.study.run": ["circuit_study"],
        "tnbp.experiments.threshold.result": ["ThresholdStudy"],
        "tnbp.experiments.threshold.run": ["threshold_study"],
        "tnbp.formats.matrices.files": ["read_matrix", "write_matrix"],
        "tnbp.formats.shots.recorded": ["RecordedShots"],
        "tnbp.formats.uai.models": ["read_uai", "read_uai_query", "write_uai"],
        "tnbp.formats.uai.results": ["UaiResult", "read_uai_result", "write_uai_result"],
        "tnbp.inference.analysis": ["convergence_conditions"],
        "tnbp.inference.belief_propagation": ["Beliefs", "belief_propagation"],
        "tnbp.inference.bounds": [
            "BestAssignment",
            "PartitionBounds",
            "best_assignment",
            "log_partition_bounds",
        ],
        "tnbp.inference.evidence": ["ImpossibleEvidenceError"],
        "tnbp.inference.explain": ["Forecast", "explain"],
        "tnbp.inference.marginals": ["marginals"],
        "tnbp.inference.most_probable": ["Explanation", "marginal_map", "most_probable"],
        "tnbp.inference.optima": ["count_optima"],
        "tnbp.inference.partition": ["joint_marginal", "log_partition"],
        "tnbp.inference.sampling": ["sample"],
        "tnbp.learning.fitting": ["fit_priors"],
        "tnbp.learning.torch_bp": ["torch_bp"],
        "tnbp.learning.torch_likelihood": ["syndrome_log_likelihood"],
        "tnbp.learning.torch_osd": ["torch_osd"],
        "tnbp.problems.problem": ["DecodingProblem"],
        "tnbp.support.errors": ["InputError", "TooCostlyError"],
    },
    {"codes": "tnbp.codes", "noise": "tnbp.problems.noise", "quantum": "tnbp.quantum"},
)

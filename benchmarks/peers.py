"""The peers, in the settings that their authors use."""

from typing import Any

import numpy as np


def relay_peer(checks: Any, priors: np.ndarray, *, is_surface: bool = False) -> Any:
    """relay-bp's decoder, with the memory strengths for the gross code or for the surface code."""
    import relay_bp

    return relay_bp.RelayDecoderF32(
        checks,
        error_priors=priors.copy(),
        gamma0=0.65 if is_surface else 0.125,
        pre_iter=80,
        num_sets=300,
        set_max_iter=60,
        gamma_dist_interval=(-0.255, 0.985) if is_surface else (-0.24, 0.66),
        stop_nconv=5,
    )

"""Min-sum over groups: light errors for a batch of shots, without a proof."""

"""From a structure to a schedule that fits the limits."""

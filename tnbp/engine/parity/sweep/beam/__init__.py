"""The parts of the pruned sweep, which keeps a beam of the most promising states."""

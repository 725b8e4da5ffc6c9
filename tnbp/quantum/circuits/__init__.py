"""Quantum circuits: their gates, their networks on the engine, and OpenQASM."""

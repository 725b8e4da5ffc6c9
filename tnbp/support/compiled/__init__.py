"""All that touches numba's internals: decorators, the kernel cache and extension types."""

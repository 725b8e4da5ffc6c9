"""All that touches numba's internals in this package. tnbp's kernels use this cache too."""

"""All numba code. Kernels take plain arrays and check nothing."""

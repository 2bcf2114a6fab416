"""All numba code. Kernels take arrays, or named tuples of them, and check nothing.

"Eq. (n)" is an equation of docs/algorithms.md. `d_x` is the derivative of the log density by x.
An `adjoint` carries such derivatives from a function's outputs back to its inputs.
"""

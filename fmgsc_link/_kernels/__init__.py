"""Numba loops: arrays in, arrays out, no Keras. Callers check shapes; kernels do not."""

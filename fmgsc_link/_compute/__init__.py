"""Vectors, compilation, DFTs and TensorFlow's plumbing. There is no radio in here."""

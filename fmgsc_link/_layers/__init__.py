"""The base of all built-in Keras layers, and the layers that several parts share."""

"""The transmitter, the receiver and the link, as Keras models. Importing this loads TensorFlow."""

from fmgsc_link.models._link import Link, Receiver, Transmitter

__all__ = ["Link", "Receiver", "Transmitter"]

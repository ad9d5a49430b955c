"""Random information bits."""

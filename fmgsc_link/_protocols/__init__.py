"""Link protocols: what is sent in each frame, given the acknowledgements so far."""

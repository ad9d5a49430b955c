"""Computes the chunks of tasks, on threads or on a cluster, until each has met its stop rule."""

"""What all parts and the frame speak of: codes, allocations, frames, stages and their layers."""

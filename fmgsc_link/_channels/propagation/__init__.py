"""What every channel does to the signal: convolution with its taps, and noise."""

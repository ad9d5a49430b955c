"""The DFT-spread modulator that FMG-SC, SC-FDE and OFDM share."""

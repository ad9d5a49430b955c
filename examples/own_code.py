"""One of Sionna's codes beside the built-in convolutional one, both near rate 1/3."""

import matplotlib.pyplot as plt
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder

import fmgsc_link as fl

encoder = LDPC5GEncoder(k=256, n=768)
ldpc = fl.SionnaCode(encoder, LDPC5GDecoder(encoder, num_iter=15))

scenario = fl.Scenario(
    snr_db=[-2, -1.5, -1, -0.5, 0],
    measure=["link"],
    channel={"model": "awgn"},
    waveform={"blocks": 240},
    adaptation={"rule": "fixed", "bits_per_symbol": 2},
    stop={"realizations": 5, "max_bits": 0},
    scheme=[
        {"type": "ofdm", "label": "(5, 7, 7)", "code": {"codeword_bits": 256}},
        {"type": "ofdm", "label": "Sionna's LDPC", "code": ldpc},
    ],
)
fl.run(scenario).plot("bler")
plt.show()

"""Your own retransmission protocol: plain ARQ, which drops a wrong codeword, beside HARQ."""

import matplotlib.pyplot as plt

import fmgsc_link as fl


class Arq(fl.parts.Retransmission):
    tries: int = fl.parts.key(2, "The most transmissions of a codeword.", 1, 8)

    def retransmit(self, draws, span, first):
        is_wrong = first["bit_errors"] > 0
        again = 0 * is_wrong
        for count in range(1, self.tries):
            again += is_wrong
            later = draws.later(span, count * self.delay_ms)
            given = {"bits": first["bits"]}  # The same bits, and for each count other noise.
            ((_, signals),) = later.send(draws.setup.blocks, ["bit_errors"], 100 + count, given)
            is_wrong &= signals["bit_errors"] > 0
        return fl.parts.Delivery(is_wrong, again)


fl.register("protocol", "arq", Arq)
scenario = fl.Scenario(
    snr_db=[-2, -1, 0, 1, 2, 3, 4],
    measure=["link"],
    channel={"model": "awgn"},
    adaptation={"rule": "fixed", "bits_per_symbol": 2},
    stop={"realizations": 20, "max_bits": 0},
    scheme=[
        {"type": "ofdm", "label": "ARQ", "arq": {"tries": 3}},
        {"type": "ofdm", "label": "HARQ, Chase combining", "harq": {"transmissions": 3}},
    ],
)
fl.run(scenario).plot_throughput()
plt.show()

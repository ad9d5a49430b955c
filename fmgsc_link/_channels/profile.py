"""Rayleigh paths at given delays: LTE's profiles, the user's own, or just one path."""

from typing import Literal

import numpy as np

from fmgsc_link._channels.fading import K_FACTOR_DB, Fading, with_line_of_sight
from fmgsc_link._channels.sampling import profile_paths
from fmgsc_link._common import Array, FmgscError
from fmgsc_link.parts import Setup, key
from fmgsc_link.parts._part import Remarks
from fmgsc_link.parts._registry import enter

# Delays in ns and powers in dB, from 3GPP TS 36.101, annex B.2.1.
PROFILES = {
    "epa": ((0, 30, 70, 90, 110, 190, 410), (0, -1, -2, -3, -8, -17.2, -20.8)),
    "eva": (
        (0, 30, 150, 310, 370, 710, 1090, 1730, 2510),
        (0, -1.5, -1.4, -3.6, -0.6, -9.1, -7, -12, -16.9),
    ),
    "etu": ((0, 50, 120, 200, 230, 500, 1600, 2300, 5000), (-1, -1, -1, 0, 0, 0, -3, -5, -7)),
}


class Profile(Fading):
    profile: Literal["epa", "eva", "etu"] | None = key(None, "LTE's profile.")
    delays_ns: tuple[float, ...] | None = key(None, "In its place, the delays of your own paths...")
    powers_db: tuple[float, ...] | None = key(
        None, "...and their powers, which are scaled to a sum of 1."
    )
    k_factor_db: float | None = K_FACTOR_DB

    def counts_in_samples(self, setup: Setup) -> bool:
        return False

    def faults(self, setup: Setup) -> Remarks:
        delays = self.delays_ns
        powers = self.powers_db
        if bool(self.profile) == bool(delays or powers):
            yield "channel.profile", "give either this, or delays_ns and powers_db"
        elif not self.profile and len(delays or ()) != len(powers or ()):
            yield "channel.powers_db", "needs one value for each of delays_ns"
        elif min(delays or [0]) < 0 or max(map(abs, powers or [0])) > 300:
            yield "channel.delays_ns", "delays cannot be negative, nor powers beyond ±300 dB"
        else:
            try:
                self.paths(setup)
            except FmgscError as error:
                yield "channel.profile" if self.profile else "channel.delays_ns", str(error)

    def cautions(self, setup: Setup) -> Remarks:
        if 0 < max(self.delays_ns or [0]) < 0.01:
            yield "channel.delays_ns", "these look like another unit; 30 ns is written 30"

    def paths(self, setup: Setup) -> tuple[Array, Array | None]:
        table = np.array(
            PROFILES[self.profile] if self.profile else (self.delays_ns, self.powers_db), float
        )
        delays, powers_db = table[:, np.argsort(table[0], kind="stable")]
        return with_line_of_sight(
            profile_paths(delays * 1e-9, 10 ** (powers_db / 10), setup), self.k_factor_db
        )


class Rayleigh(Fading):
    k_factor_db: float | None = K_FACTOR_DB

    def counts_in_samples(self, setup: Setup) -> bool:
        return False

    def paths(self, setup: Setup) -> tuple[Array, Array | None]:
        return with_line_of_sight(np.ones((1, 1)), self.k_factor_db)


enter("channel", "profile", Profile)
enter("channel", "rayleigh", Rayleigh)

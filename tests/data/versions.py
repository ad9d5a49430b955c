"""Writes `versions.json` with py3gpp 0.6: a digest of one transport block in each version."""

import hashlib
import json
from pathlib import Path

import numpy as np
import py3gpp

NAMES = {2: "QPSK", 4: "16QAM", 6: "64QAM"}
# The MCS, its order and rate, the symbols, and the size that TS 38.214 gives.
CASES = [(0, 2, 120, 3600, 848), (2, 2, 193, 15264, 5768), (16, 4, 658, 3600, 9224)]
CASES += [(9, 2, 679, 1440, 1928), (28, 6, 948, 3600, 19968)]
found = []
for mcs, order, rate, symbols, size in CASES:
    facts = py3gpp.nrDLSCHInfo(size, rate / 1024)
    bits = np.random.default_rng(mcs).integers(0, 2, size)
    blocks = py3gpp.nrCodeBlockSegmentLDPC(
        py3gpp.nrCRCEncode(bits, facts["CRC"])[:, 0], facts["BGN"]
    )
    words = py3gpp.nrLDPCEncode(blocks, facts["BGN"])
    sent = (py3gpp.nrRateMatchLDPC(words, symbols * order, x, NAMES[order], 1) for x in range(4))
    digests = [hashlib.sha256(x.astype(np.uint8).tobytes()).hexdigest()[:16] for x in sent]
    found.append({"mcs": mcs, "symbols": symbols, "size": size, "versions": digests})
Path(__file__).with_suffix(".json").write_text(json.dumps(found, indent=1) + "\n")

"""Writes `traced.npz`: paths to two receivers in a street, and the tracer's own response."""

import numpy as np

if __name__ == "__main__":
    from sionna import rt

    scene = rt.load_scene(rt.scene.simple_street_canyon)
    scene.tx_array = scene.rx_array = rt.PlanarArray(
        num_rows=1, num_cols=1, pattern="iso", polarization="V"
    )
    scene.add(rt.Transmitter("tx", position=[-33, 5, 20]))
    for name, position in ("near", [0, 2, 1.5]), ("far", [27, -3, 1.5]):
        scene.add(rt.Receiver(name, position=position))
    paths = rt.PathSolver()(scene, max_depth=3, samples_per_src=10_000)
    a, tau = paths.cir(out_type="numpy")
    offsets = np.r_[0:36, -36:0].astype(np.float32) * 240e3
    np.savez("traced.npz", a=a, tau=tau, response=paths.cfr(offsets, out_type="numpy"))

"""Parity-check matrices in each form that people keep them in."""

import h5py
import numpy as np
import pytest
import scipy.io
from helpers import fixed_link, row
from scipy import sparse

import fmgsc_link as fl

SHIFTS = np.array([[2, 0, -1, 5, 0, -1], [-1, 3, 1, 0, 0, 0], [4, -1, 6, 5, -1, 0]])
MATRIX = np.block([[np.roll(np.eye(7, dtype=int), s, 1) * (s >= 0) for s in x] for x in SHIFTS])


def text(matrix, between=" "):
    return "".join(between.join(map(str, values)) + "\n" for values in matrix)


def matlab_73(path):
    columns = sparse.csc_array(MATRIX)
    with h5py.File(path, "w") as file:
        file.create_group("H").attrs["MATLAB_sparse"] = len(MATRIX)
        file["H/ir"], file["H/jc"], file["H/data"] = columns.indices, columns.indptr, columns.data


def octave(path):
    head = f"# name: H\n# type: sparse matrix\n# nnz: {MATRIX.sum()}\n# rows: 21\n# columns: 42\n"
    path.write_text(head + text(np.c_[np.argwhere(MATRIX) + 1, np.ones(MATRIX.sum(), int)]))


FORMS = {
    "h.qc": (lambda path: path.write_text("6 3 7\n\n" + text(SHIFTS)), {}),
    "base.txt": (lambda path: path.write_text(text(SHIFTS).replace("-1", "-")), {"lifting": 7}),
    "base.npy": (lambda path: np.save(path, SHIFTS), {"lifting": 7}),
    "h.csv": (lambda path: path.write_text("My code\n" + text(MATRIX, ",")), {}),
    "h.txt": (lambda path: path.write_text(text(MATRIX, "")), {}),
    "h.npy": (lambda path: np.save(path, MATRIX.T > 0), {"transposed": True}),
    "h.npz": (lambda path: sparse.save_npz(path, sparse.csr_array(MATRIX)), {}),
    "coo.npz": (lambda path: sparse.save_npz(path, sparse.coo_array(MATRIX)), {}),
    "h.mat": (lambda path: scipy.io.savemat(path, {"H": MATRIX > 0, "G": np.eye(2)}), {}),
    "sparse.mat": (lambda path: scipy.io.savemat(path, {"P": sparse.csc_array(MATRIX * 1.0)}), {}),
    "73.mat": (matlab_73, {}),
    "octave.mat": (octave, {}),
}


def link(path, **keys):
    return fixed_link(3, 1, 4, code={"type": "ldpc", "path": path, **keys})


def code_of(path, **keys):
    return link(path, **keys).points[0].setup.code


@pytest.mark.parametrize("name", FORMS)
def test_each_form_gives_the_matrix(name, tmp_path):
    write, keys = FORMS[name]
    write(tmp_path / name)
    checks = code_of(tmp_path / name, **keys).get_config()["checks"]
    assert checks == [np.flatnonzero(values).tolist() for values in MATRIX]


@pytest.mark.parametrize(
    ("content", "keys", "cause"),
    [
        (text(SHIFTS), {}, "set code.lifting"),
        (text(np.r_[MATRIX, MATRIX[:1] ^ MATRIX[1:2]].T), {}, "is it transposed"),
        ("6 3 100000\n" + text(SHIFTS), {}, "1 to 131072 rows and columns"),
        (text(np.zeros((120, 120), int)), {"lifting": 1000}, "more than the limit"),
        ("6 4 7\n" + text(SHIFTS), {}, "its first line"),
        (text(MATRIX)[:-6], {}, "must all have the 42 numbers"),
        (text(MATRIX), {"punctured": ["1-30"]}, "rate would be over 1"),
        (text(MATRIX), {"punctured": [43]}, "distinct ones of its 42"),
        ("2 1\n1 2\n1 1\n2\n1 3\n1 2\n1 3 2 2\n", {}, "non-binary"),
        (text(MATRIX), {"variable": "H"}, "code.variable has no effect"),
    ],
    ids=lambda x: x if isinstance(x, str) and len(x) < 40 else "",
)
def test_what_is_unclear_or_too_large_is_refused(content, keys, cause, tmp_path):
    (tmp_path / "h.txt").write_text(content)
    with pytest.raises(fl.FmgscError, match=f"code.path: .*h.txt: .*{cause}"):
        link(tmp_path / "h.txt", **keys)


@pytest.mark.parametrize("backend", ["numba", "tensorflow"])
def test_punctured_columns_are_left_out_and_recovered(backend, tmp_path):
    (tmp_path / "h.qc").write_text("6 3 7\n" + text(SHIFTS) + "\n1 1 1 0 1 1\n")
    np.save(tmp_path / "h.npy", MATRIX)
    code, whole = code_of(tmp_path / "h.qc"), code_of(tmp_path / "h.npy")
    assert code.get_config() == code_of(tmp_path / "h.npy", punctured="22-28").get_config()
    assert code.lengths == (35,) == fl.LdpcCode.from_config(code.get_config()).lengths
    bits = np.random.default_rng(0).integers(0, 2, (50, code.codeword_bits), np.uint8)
    full = fl.layers.LdpcEncoder(whole)(bits).numpy()
    sent = fl.layers.LdpcEncoder(code, backend=backend)(bits).numpy()
    assert not (full @ MATRIX.T % 2).any() and (sent == np.delete(full, range(21, 28), 1)).all()
    assert (fl.layers.LdpcDecoder(code, backend=backend)(8.0 * sent - 4).numpy() == bits).all()
    assert row(link(tmp_path / "h.qc")).rate_sent == pytest.approx(code.codeword_bits / 35)

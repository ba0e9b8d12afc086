"""`read_matrix` on what other programs write, on damaged files, and on random damage."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from sparsegp_backends._matrix_files import is_matrix_file, read_matrix
from sparsegp_backends.errors import InputError, TooLargeError

DENSE = np.array([[400.0, -1.5, 0], [-1.5, 3, 0.25], [0, 0.25, 1e-100]])
SPARSE = sparse.csc_array(DENSE)
BANNER = "%%MatrixMarket matrix coordinate real symmetric\n"
MARKET = BANNER + "% a remark\n3 3 5\n1 1 400\n2 1 -1.5\n2 2 3\n3 2 .25\n3 3 1e-100\n"
BOEING = """\
Fields that touch, and exponents in four spellings                      KEY
             4             1             1             2
rsa                        3             3             5             0
(4I1)           (5I1)           (1P,3D10.3)
1356
12233
 4.000D+02-1.500E+00 3.000E 00
 2.500d-01 1.000-100
"""


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("matrices")

    def from_content(content, name="matrix", **options):
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        matrix = read_matrix(folder / name, **options)
        assert (matrix.format, matrix.dtype) == ("csc", float)
        matrix.check_format(full_check=True)
        return matrix

    return from_content


def written(write, *arguments, **options):
    file = io.BytesIO()
    write(file, *arguments, **options)
    return file.getvalue()


def tar(file, members):
    with tarfile.open(fileobj=file, mode="w") as archive:
        for name, text in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(text)
            archive.addfile(member, io.BytesIO(text.encode()))


def zipped(file, members):
    with zipfile.ZipFile(file, "w") as archive:
        for name, text in members.items():
            archive.writestr(zipfile.ZipInfo(name), text)


def npz(**changes):
    arrays = {"format": "csc", "shape": [3, 3], "data": SPARSE.data, "indices": SPARSE.indices}
    return written(np.savez, **arrays | {"indptr": SPARSE.indptr} | changes)


PROBLEM = {"Problem": {"name": "x", "aux": {"M": sparse.eye_array(3).tocsc()}, "A": SPARSE}}
SPELLINGS = {
    "plain.mtx": MARKET,
    "fortran.mtx": MARKET.replace("400", "4.0D+02").replace("1e-100", "1.0-100"),
    "no newline.mtx": MARKET.rstrip() + " ",
    "upper.mtx": MARKET.replace("2 1 -", "1 2 -").replace("3 2 .", "2 3 ."),
    "mixed.mtx": MARKET.replace("2 1 -", "1 2 -"),
    "both.mtx": MARKET.replace("3 3 5", "3 3 7") + "1 2 -1.5\n2 3 0.25\n",
    "repeated.mtx": MARKET.replace("3 3 5", "3 3 6").replace("2 2 3", "2 2 1\n2 2 2"),
    "loose.mtx": MARKET.upper().replace("\n2 2 3", "\n\n% é\n 2\t2  +3. % three"),
    "windows.mtx": MARKET.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf16.mtx": MARKET.encode("utf-16"),
    "a.mtx.gz": gzip.compress(MARKET.encode(), mtime=0),
    "a.mtx.bz2": bz2.compress(MARKET.encode()),
    "a.rb.xz": lzma.compress(BOEING.encode()),
    "a.rb": BOEING,
    "with rhs.rsa": BOEING.replace("  2\n", "  2  1\n").replace("3)\n", "3)\nF  1  0\n")
    + "1 2 3\n",
    "a.tar": written(tar, {"a/a_b.mtx": "other", "a/a.mtx": MARKET, "a/a.txt": ""}),
    "a.tar.gz": gzip.compress(written(tar, {"a/a.rb": BOEING}), mtime=0),
    "a.zip": written(zipped, {"a.mtx": MARKET, "__MACOSX/._a.mtx": ""}),
    "problem.mat": written(scipy.io.savemat, PROBLEM),
    "packed.mat": written(scipy.io.savemat, PROBLEM, do_compression=True),
    "several.mat": written(scipy.io.savemat, {"n": 3, "K": SPARSE, "x": np.eye(2), "c": ["a"]}),
    "dense.mat": written(scipy.io.savemat, {"K": DENSE}),
    "version 4.mat": written(scipy.io.savemat, {"K": SPARSE}, format="4"),
    "a.npz": npz(),
    "dense.npz": written(np.savez, K=DENSE, b=np.ones(3)),
    "a.npy": written(np.save, DENSE),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling_gives_the_same_matrix(read, name):
    np.testing.assert_array_equal(read(SPELLINGS[name], name).toarray(), DENSE)


@given(
    st.integers(0, 2**32),
    st.sampled_from(["general", "symmetric", "skew-symmetric"]),
    st.sampled_from(["real", "integer", "pattern", "array"]),
)
def test_matrix_market_as_scipy_writes_it(read, seed, symmetry, kind):
    rng = np.random.default_rng(seed)
    size = rng.integers(2, 7)
    dense = rng.normal(size=(size, size + (symmetry == "general")))
    dense *= 10.0 ** rng.integers(-200, 200, dense.shape) * (rng.random(dense.shape) < 0.6)
    dense = {"integer": np.sign(dense).astype(int), "pattern": 1.0 * (dense != 0)}.get(kind, dense)
    if symmetry != "general":
        dense = np.tril(dense, -1) + np.tril(dense, -1).T * (1 if symmetry == "symmetric" else -1)
    content = written(
        scipy.io.mmwrite,
        dense if kind == "array" else sparse.coo_array(dense),
        field=None if kind == "array" else kind,
        symmetry=symmetry,
    )
    np.testing.assert_array_equal(read(content).toarray(), dense)


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "dia", "bsr", "harwell-boeing"])
def test_an_unsymmetric_matrix_is_not_transposed(read, layout):
    matrix = sparse.random_array((6, 9), density=0.4, random_state=0, format="csc")
    matrix.data -= 0.5
    if layout == "harwell-boeing":
        text = io.StringIO()
        scipy.io.hb_write(text, matrix := matrix[:, :6])
        content = text.getvalue()
    else:
        stored = matrix.tobsr((2, 3)) if layout == "bsr" else matrix.asformat(layout)
        content = written(sparse.save_npz, stored)
    np.testing.assert_array_equal(read(content).toarray(), matrix.toarray())


@pytest.mark.parametrize(
    ("form", "first", "later"),
    [("(3(1PE10.3))", "###", "###"), ("(1X,3E10.3)", " ###", " ###"), ("(1P3D10.3)", "###", "###"),
     ("(2X,2(1P,E10.3,1X))", "  # #", "# #"), ("(SP,2(2(ES10.3E2)))", "####", "####"),
     ("(E10.3,TR2,E10.3)", "#  #", "#  #")],
)  # fmt: skip
def test_fortran_formats_with_groups_and_gaps(read, form, first, later):
    values, lines = [f"{-k:.3E}" for k in range(1, 6)], []
    while values:
        pattern = later if lines else first
        lines.append("".join(c if c == " " else values.pop(0) if values else "" for c in pattern))
    head = BOEING[: BOEING.index(" 4.000D")].replace("(1P,3D10.3)", form).replace("rsa", "rua")
    assert read(head + "\n".join(lines) + "\n").toarray().tolist() == [
        [-1, 0, 0], [-2, -3, 0], [0, -4, -5],
    ]  # fmt: skip


@pytest.mark.parametrize("version", ["4", "5"])
@pytest.mark.parametrize("dense", [np.triu(DENSE), np.zeros((3, 3))])
def test_matlab_keeps_unsymmetric_and_zero_matrices(read, version, dense):
    for stored in (dense, sparse.csc_array(dense)):
        content = written(scipy.io.savemat, {"K": stored}, format=version)
        np.testing.assert_array_equal(read(content, "a.mat").toarray(), dense)


def test_fortran_implies_a_point_and_stored_zeros_stay(read):
    fixed = (
        BOEING[: BOEING.index(" 4.000D")].replace("1P,3D10.3", "5F4.2") + " 400-150   0 .25  1.\n"
    )
    assert read(fixed).data.tolist() == [4, -1.5, -1.5, 0, 0.25, 0.25, 1]


def test_files_from_matlab_itself_are_read_as_scipy_reads_them():
    folder = Path(scipy.io.matlab.__file__).parent / "tests" / "data"
    paths = [
        p for kind in ("sparse", "sparsefloat", "matrix") for p in folder.glob(f"test{kind}_*")
    ]
    if not paths:
        pytest.skip("this SciPy ships no test data")
    for path in paths:
        name = path.name.partition("_")[0]
        expected = sparse.csc_array(scipy.io.loadmat(path, spmatrix=False)[name].astype(float))
        np.testing.assert_array_equal(read_matrix(path, name).toarray(), expected.toarray())


def test_matlab_version_73(read, tmp_path):
    h5py = pytest.importorskip("h5py")
    with h5py.File(tmp_path / "new.mat", "w", userblock_size=512) as file:
        file.create_group("Problem").attrs["MATLAB_class"] = np.bytes_("struct")
        group = file.create_group("Problem/A")
        group.attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_sparse=np.uint64(3))
        group.update(data=SPARSE.data, ir=np.uint64(SPARSE.indices), jc=np.uint64(SPARSE.indptr))
        zeros = file.create_group("Z")
        zeros.attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_sparse=np.uint64(2))
        zeros["jc"] = np.zeros(3, np.uint64)
        file["U"], file["f/workspace"] = np.triu(DENSE).T, np.eye(2)
        for name, kind in (("U", "double"), ("f", "function_handle"), ("f/workspace", "double")):
            file[name].attrs["MATLAB_class"] = np.bytes_(kind)
    content = b"MATLAB 7.3".ljust(124) + b"\0\2IM" + (tmp_path / "new.mat").read_bytes()[128:]
    np.testing.assert_array_equal(read(content).toarray(), DENSE)
    np.testing.assert_array_equal(read(content, variable="Z").toarray(), np.zeros((2, 2)))
    np.testing.assert_array_equal(read(content, variable="U").toarray(), np.triu(DENSE))
    with pytest.raises(InputError, match=r"it holds 'Problem.A', 'U', 'Z'$"):
        read(content, variable="f")


def test_one_of_several_matrices_must_be_named(read):
    content = written(scipy.io.savemat, {"K": SPARSE, "M": 2 * SPARSE})
    with pytest.raises(InputError, match="several matrices: 'K', 'M'"):
        read(content)
    assert read(content, variable="M")[0, 0] == 800
    with pytest.raises(InputError, match="no matrix 'm'; it holds 'K', 'M'"):
        read(content, variable="m")


DAMAGED = {
    "line 7: '0,9' is not a finite number; write decimals": MARKET.replace(".25", "0,9"),
    "line 6: '3x' is not": MARKET.replace("2 2 3", "2 2 3x"),
    "line 6: '3-1' is not": MARKET.replace("2 2 3", "2 2 3-1"),
    "line 6: expected row, column, value": MARKET.replace("2 2 3", "2 2"),
    "line 6: the value is inf": MARKET.replace("2 2 3", "2 2 1e999"),
    "line 6: the row 4 is out of range": MARKET.replace("2 2 3", "4 2 3"),
    "line 6: the column 0 is out of range": MARKET.replace("2 2 3", "2 0 3"),
    "line 6: the row 1.5 is out": MARKET.replace("2 2 3", "1.5 1 3"),
    "line 6: the entry is 3.0, but its mirror image on line 5": MARKET.replace("2 2 3", "1 2 3"),
    "line 8: more entries than the 4": MARKET.replace("3 3 5", "3 3 4"),
    "line 8: the file ends after 5 of the 6": MARKET.replace("3 3 5", "3 3 6"),
    "line 3: expected the numbers of rows": MARKET.replace("3 3 5", "3 -3 5"),
    "line 1: the matrix is complex": MARKET.replace("real", "complex"),
    "line 1: the header has 'symetric'": MARKET.replace("symmetric", "symetric"),
    "line 4: a skew-symmetric diagonal": MARKET.replace("symmetric", "skew-symmetric"),
    "line 1 is '3 3 5'": MARKET[MARKET.index("3 3 5") :],
    "line 5: the pointers must rise": BOEING.replace("1356", "1536"),
    "line 6: the row 9 is out": BOEING.replace("12233", "12293"),
    "line 4: expected 3 Fortran formats": BOEING.replace("D10.3", "Z10"),
    "line 8: expected 2 values": BOEING[: BOEING.index(" 2.500d")],
    "line 8: the file ends inside a number": BOEING[:-5],
    "line 8: '25' is 0.0025 in the declared": BOEING.replace("2.500d-01", "       25"),
    "line 3: the matrix is a list of finite elements": BOEING.replace("rsa", "rse"),
    "in 'a/a.mtx', line 7": written(tar, {"a/a.mtx": MARKET.replace(".25", "?")}),
    "entry 7: the index 70000 is out of range": npz(indices=[0, 1, 0, 1, 2, 1, 70000]),
    "entry 3: the pointers must rise": npz(indptr=[0, 5, 2, 7]),
    "the matrix is complex": npz(data=1j * SPARSE.data),
    "no square matrix; it holds 't', 'y'": written(np.savez, t=[1, 2], y=[3, 4]),
    ".npz file is damaged": npz(data=np.array([print])),
    "compressed file is damaged": SPELLINGS["a.mtx.gz"][:-9],
    "MATLAB file is damaged": SPELLINGS["packed.mat"][:-9],
    "it is empty": "",
}


@pytest.mark.parametrize("message", DAMAGED)
def test_damage_is_named_with_its_line(read, message):
    with pytest.raises(InputError) as caught:
        read(DAMAGED[message])
    assert message in str(caught.value)


def test_lines_are_counted_across_chunks(read):
    content = BANNER + "1 1 200001\n" + "1 1 1.0000\n" * 200_000
    assert read(content + "1 1 1.0-100\n")[0, 0] == 200_000
    with pytest.raises(InputError, match="line 200003: 'x'"):
        read(content + "1 1 x\n")


def test_declared_and_unpacked_sizes_are_limited(read):
    huge = [
        BANNER + "1000000000 1000000000 1\n1 1 1\n",
        BANNER + "3 3 99999999999999999999\n",
        "%%MatrixMarket matrix array real general\n40000 40000\n1\n",
        BOEING.replace("  5  ", "  900000000  "),
        npz(shape=[2**31 - 9, 3]),
    ]
    for content in huge:
        with pytest.raises(TooLargeError):
            read(content)
    zeros = np.zeros((400, 400))
    for content in [
        gzip.compress(MARKET.encode() + b"\n" * 10**6),
        written(np.savez_compressed, K=zeros),
        written(scipy.io.savemat, {"K": zeros}, do_compression=True),
    ]:
        read(content)
        with pytest.raises(TooLargeError, match="unpacked content takes more than"):
            read(content, max_bytes=10**5)


@pytest.mark.parametrize("name", SPELLINGS)
def test_random_damage_gives_a_sound_matrix_or_an_input_error(read, name, rounds=120):
    sound, rng, refused = SPELLINGS[name], np.random.default_rng(0), 0
    sound = sound.encode() if isinstance(sound, str) else sound
    pieces = [b"", b"\n", b" ", b"-", b".", b"D", b"9", b"0", b"%", b"9" * 12, b"\0", b"\xff" * 4]
    for _ in range(rounds):
        content = bytearray(sound)
        for _ in range(rng.integers(1, 4)):
            at = rng.integers(len(sound.rstrip(b"\0")))
            piece = pieces[rng.integers(len(pieces))] if rng.random() < 0.6 else rng.bytes(1)
            content[at : at + rng.choice([0, 1, len(piece), len(piece), len(piece), 9999])] = piece
        try:
            assert np.isfinite(read(bytes(content), name, max_bytes=10**6).data).all()
        except InputError:
            refused += 1
    assert refused


def test_a_matrix_is_told_from_a_series_whatever_its_name(tmp_path):
    for name in ("plain.mtx", "a.mtx.gz", "a.rb", "problem.mat", "a.npz", "a.zip", "series"):
        content = SPELLINGS.get(name, "t,y\n1 2\n3 4\n")
        (tmp_path / "x.dat").write_bytes(content.encode() if isinstance(content, str) else content)
        assert is_matrix_file(tmp_path / "x.dat") == (name != "series")


@pytest.mark.parametrize(
    ("name", "logdet"), [("lund_a.rsa", 2397.220804), ("nos7.mtx", 2482.722724)]
)
def test_public_matrices_have_their_known_determinants(shared_data, name, logdet):
    matrix = read_matrix(shared_data / "matrices" / name)
    assert np.linalg.slogdet(matrix.toarray())[1] == pytest.approx(logdet, abs=1e-6)


@pytest.mark.parametrize("name", ["laser.mat", "bar.mat"])
def test_public_matlab_files_are_read_as_scipy_reads_them(shared_data, name):
    found = scipy.io.loadmat(shared_data / "matrices" / name, simplify_cells=True)
    assert (
        read_matrix(shared_data / "matrices" / name) != found.get("Problem", found)["A"]
    ).nnz == 0

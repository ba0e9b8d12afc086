import contextlib
import operator

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sparsegp import fixed
from sparsegp import kernels as k
from sparsegp.errors import InputError
from sparsegp.kernels._notation import double_quoted
from sparsegp.kernels._registry import _BUILT_IN

KERNELS = {name: own for name, own in _BUILT_IN.items() if name != "Shared" and "." not in name}
numbers = st.floats(1e-300, 1e300)
parameters = st.none() | numbers | numbers.map(fixed)
settings_of = {"order": st.integers(1, 2), "origin": st.floats(-1e9, 1e9)}
leaves = st.one_of(
    st.builds(
        kind,
        **dict.fromkeys(kind.parameter_names, parameters),
        **{name: settings_of[name] for name in kind.setting_names},
    )
    for kind in KERNELS.values()
    if kind not in (k.CARMA, k.Celerite)
) | st.sampled_from([k.Celerite(2, -0.1, fixed(1e3)), k.CARMA([fixed(2), None], [-1e-9, 0])])
operators = st.sampled_from([operator.add, operator.mul])
trees = st.recursive(
    leaves, lambda inner: st.builds(lambda f, a, b: f(a, b), operators, inner, inner), max_leaves=3
)


@settings(max_examples=150)
@given(trees)
def test_text_round_trip(kernel):
    again = k.parse(str(kernel))
    assert (again.signature, again.values, again.statuses) == (
        kernel.signature,
        kernel.values,
        kernel.statuses,
    )


pieces = st.sampled_from(
    [
        *KERNELS,
        *"()+*,= .-e",
        "fixed(",
        "None",
        "variance=",
        "order=",
        "1",
        "1e999",
        "9" * 5000,
        "٣",
    ]
)


@settings(max_examples=400)
@given(
    trees,
    st.lists(
        st.tuples(st.floats(0, 1), st.integers(0, 6), pieces | st.text(max_size=3)), max_size=4
    ),
)
def test_damaged_text_is_read_or_refused_cleanly(kernel, edits):
    text = str(kernel)
    for share, removed, inserted in edits:
        at = int(share * len(text))
        text = text[:at] + inserted + text[at + removed :]
    read = kernel
    with contextlib.suppress(InputError):
        read = k.parse(text)
    assert k.parse(str(read)) == read


signed = st.floats(-1e300, 1e300)
by_label = st.dictionaries(
    st.text(st.characters() | st.sampled_from("'\"\\,:{}) .0")),
    st.none() | signed | signed.map(fixed),
    max_size=3,
)


@given(by_label.filter(len), by_label)
def test_any_label_makes_the_round_trip(weights, slopes):
    shared = k.Shared(k.SHO() + k.Matern32() * k.Cosine(), weights, slopes)
    kernel = k.Matern12() + shared
    for text in (str(kernel), double_quoted(str(kernel))):
        read = k.parse(text)
        assert read == kernel
        assert read.labels == tuple(weights | slopes)


@pytest.mark.parametrize(
    "text",
    [
        """Shared(SHO(), weights={"01": None, '1e3': None}, slopes={"H beta": -2})""",
        "Shared(kernel=SHO(), slopes={H beta = -2,}, weights=[01, 1e3],)",
        "Shared((SHO()), {01, 1e3: None}, {H beta: -2})",
    ],
)
def test_labels_are_text_with_or_without_quotes(text):
    assert k.parse(text) == k.Shared(k.SHO(), ["01", "1e3"], {"H beta": -2})


def test_products_bind_tighter_than_sums():
    a, b, c = k.Constant(2), k.Matern12(lengthscale=3), k.Cosine(period=fixed(4))
    text = "Constant(variance=2) + Matern12( lengthscale = 3e0, )\n* Cosine(period=fixed(4.))"
    assert k.parse(text) == a + b * c != (a + b) * c


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "expected a kernel"),
        ("Matern()", "no kernel is called Matern; choose from Matern12"),
        ("RBF(length=2)", "it takes variance, lengthscale, order"),
        ("Shared(weights={a: 1})", "a kernel first"),
        ("Shared(SHO())", "needs a label"),
        ("Shared(SHO(), weights=1)", "values by label"),
        ("Shared(SHO(), weight={a: 1})", "it takes weights, slopes"),
        ("Shared(SHO(), {a: 1, 'a': 2})", "'a' is given twice"),
        ("Shared(SHO(), {'a: 1})", "closing quote"),
        ("Shared(Matern12(), slopes=[a])", "too rough"),
        ("Shared(" * 10_000, "nest over 32"),
        ("RBF(2)", "a keyword, such as variance=1"),
        ("RBF(order=2, order=3)", "given twice"),
        ("RBF() RBF()", r"character 7 .* expected \+ or \*"),
        ("RBF(variance=-1)", "variance of RBF must be positive"),
        ("Linear(origin=fixed(1))", "origin of Linear"),
        ("__import__('os').getcwd()", "no kernel is called __import__"),
        ("(" * 10_000 + "RBF()" + ")" * 10_000, "nest over 32"),
        (" + ".join(["Constant()"] * 2000), "2000 states"),
    ],
    ids=lambda value: value[:30],
)
def test_errors_say_where_and_why(text, message):
    with pytest.raises(InputError, match=message):
        k.parse(text)

"""Generates composed NumPy, pandas and SciPy forms, and compares a `Model` with those libraries.

Each form is a few lines of Python. They run once on plain arrays and once on variables, and the
library's result is compared with the value of the written document, and with `job.value`.

    python -m tests.deepen.forms FIRST_SEED COUNT
"""

import collections
import fractions
import json
import random
import re
import sys
import warnings

import numpy as np
import pandas as pd
import scipy.sparse
import scipy.special

import deepen
from deepen.modelling.symbols import evaluate
from problems.errors import ProblemError
from problems.evaluation.check import node_values
from problems.formats.language.source_map import SourceMap
from problems.formats.reading import read_problem

# In a template, A is the latest result, B any earlier one, and D data or an earlier result.
# The other capitals in braces are drawn from CHOICES.
MEMBERWISE = """
A {op} D; D {op} A; A {op} D; D {op} A; A {op} B; A {op} {number}; {number} {op} A; -A; +A; abs(A)
A {test} D; D {test} A; A {test} {number}; ~A; A & D; D | A; (A > 0) & (D < 1); (A > 0) | (B < 0)
~(A > 0); np.{unary}(A); np.{unary}(A); special.{special}(A); np.{binary}(A, D); np.{binary}(D, A)
np.{binary}.outer(A, D); np.{unary}(A, {keyword}); np.add.reduce(A); special.xlogy(abs(A), 1 + B**2)
np.where(A > 0, A, D); np.where(D, A, B); np.where(A, D, {number}); np.where(A > 0, B > 0, A < 2)
np.clip(A, {number}, {number}); np.clip(A, D, None); np.clip(D, A, 2); A.clip({number}, D)
np.clip(A, max={number}); np.round(A, {small}); np.round(A / 20, 1); np.polyval({list}, A)
np.polyval(A, D); np.interp(A, [-1, 0, 0, 1, 2.5], [3, 3, -1, 0, 7]); np.interp(D, {points}, A)
np.interp(A, {points}, D); np.interp(A, [1], [2]); np.interp(A, [0, 1], [1, 2], {number})
np.interp(A, [2, 0, 1], [1, 2, 4]); np.fmax(np.sqrt(A), 0.25); np.fmin(np.log(abs(A) + 1), D)
np.minimum(A, INFINITE); np.clip(A, -np.inf, INFINITE); np.where(A > 0, A, np.inf).min({axis})
np.exp(np.where(D, A, -np.inf)); A < INFINITE; np.logaddexp(A, -INFINITE); np.triu(1 / A, 1)
np.log1p(1e-20 * A) * 1e20; np.expm1(1e-20 * A) * 1e20; np.log(special.erfc(8 + np.tanh(1.0 * A)))
np.log(np.logaddexp(0, np.tanh(1.0 * A) - 50)); np.logaddexp(900 * A, D); special.expit(900 * A)
"""
WHOLE_ARRAYS = """
A.{reduction}(); A.{reduction}({axis}); np.{reduction}(A); np.{reduction}(A, {axis})
A.{reduction}(axis={axis}, keepdims=True); np.{reduction}(A, axis={axis}, {keyword})
A.{reduction}({axis}, {third}); np.{reduction}(A, {axis}, None, {third}); sum(A); A.cumsum()
np.cumsum(A, {axis}); np.cumsum(A); np.{spread}(A); np.{spread}(A, {axis}, ddof={small})
np.{spread}(A, axis={axis}, keepdims=True); np.linalg.norm(A); np.linalg.norm(A, {order})
np.linalg.norm(A, {order}, {axis}); np.linalg.norm(A, axis={axis}, keepdims=True); np.diff(A)
np.diff(A > 0); np.diff(A, {small}, {axis}); np.diff(A, prepend=0); np.trace(A)
np.trace(A, {small}); np.trace(A, 0, {small}, {small}); np.linalg.trace(A); np.linalg.diagonal(A)
np.linalg.outer(A, D); A @ D; D @ A; A @ MATRIX; MATRIX.T @ A.T; A @ B; np.dot(A, D); np.dot(D, A)
A.dot(MATRIX); A.dot(D); np.dot(A, STACK); np.matmul(A, MATRIX); np.matmul(MATRIX.T, A)
np.outer(A, D); A * MATRIX; MATRIX.T * A; MATRIX.T.dot(A); D.dot(A); D.{flexible}(A)
D.{flexible}(A, axis=0); D.multiply(A); np.tril(A, {small}); np.triu(A); np.diag(A, {small})
A / np.size(A, {axis}); np.diff(A, {small}, {axis}, D); np.diff(A, append={number}); A.cumprod()
np.cumprod(A, {axis}); np.sort(A); np.sort(A, {axis}); np.convolve(A, D); np.convolve(D, A, {mode})
np.convolve(A, {list}, {mode}); trapezoid(A); trapezoid(A, D, axis={axis}); trapezoid(D, A)
trapezoid(A, dx={number}); np.average(A, {axis}); np.average(A, {axis}, D); np.average(D, weights=A)
np.select([A > 0, D > 0], [A, D], {number}); np.select([A < 1], [D], B); np.isin(A, D)
np.isin(D, A, invert=True); np.einsum({einsum}, A, D); np.einsum({einsum}, D, A)
np.einsum('...i->...', A); np.einsum('ii', A); np.zeros_like(A) + B; np.full_like(A, {number})
abs(A + 1j * D); (A * (D + 2j)).real; (1 / (A + 1j)).imag; np.exp(1j * A).real; abs(A - 1j) ** 2
((A + 1j) @ MATRIX).imag; np.conj(D * (A + 1j)).imag
"""
MOVES = """
A[{subscript}]; A[{subscript}]; A[{subscript}, {subscript}]; A[{subscript}, {subscript}]; A[D]
A[{subscript}, {subscript}, {subscript}]; A[{subscript}, [0, 1], ..., [1, 0]]; A[MASK]; A[..., MASK]
A.T; A.ravel(); A.flatten({layout}); A.reshape({shape}); A.reshape(-1, 1); np.ravel(A, {layout})
np.reshape(A, {shape}, order={layout}); np.transpose(A); np.swapaxes(A, 0, -1); np.squeeze(A)
np.moveaxis(A, 0, -1); np.roll(A, {small}); np.roll(A, {small}, {axis}); np.flip(A, {axis})
np.fliplr(A); np.flipud(A); np.tile(A, {shape}); np.repeat(A, 2, {axis}); np.diagonal(A, {small})
np.take(A, {list}, {axis}); np.take(A, [7, -9], mode='wrap'); np.expand_dims(A, {axis})
np.broadcast_to(A, (2, *np.shape(A))); np.delete(A, np.s_[{subscript}], {axis})
np.append(A, D, {axis}); np.atleast_1d(A); np.atleast_2d(A); np.{joining}([A, D])
np.{joining}((D, A, B)); np.{joining}(A); np.concatenate([A, D], {axis})
np.stack([A, D], axis={axis}); np.{joining}([A, D], {keyword}); np.array([A, D]) * 2; [A, D] * x0
np.asarray(A).sum(); np.array(list(A)) @ MATRIX; np.copy(A); windows(A, 2, {axis})
"""
CHOICES = {
    "op": "+ - * / + - * // % **",
    "test": "< <= > >= == !=",
    "number": "2 -1 0 0.5 -1.5 3 True np.float32(0.75) np.uint8(3) np.array(2.0) half 2j",
    "small": "0 1 2 -1",
    "axis": "0 0 1 -1 -1 None (0,1) (-1,0) () 2",
    "third": "None float True",
    "order": "None 1 2 3 1.5 np.inf -np.inf 0 'fro'",
    "layout": "'C' 'C' 'F' 'K'",
    "shape": "-1 (2,-1) (-1,3) (1,-1,1) 2 ()",
    "list": "[1,0] [2,-1,0] [1] [] [[0,1],[1,1]]",
    "points": "[0,1,2] [-1,0.5,0.5] [0,2] [-2,-1,1,3]",
    "keyword": """dtype=float dtype=int dtype=bool dtype=None out=None where=False initial=5
        keepdims=False casting='unsafe'""",
    "subscript": """0 1 -1 2 : : 1: :-1 ::-1 ::2 3: None ... [0,1] [1,0,1] [[0],[1]] [] True 1.0
        np.int8(1) np.array([1,0],np.uint8) [True,False] [True,False,True] (1,0) p[0] p p[:2,None]
        on 'a' ['b','a'] np.array([0.,1.]) range(2)""",
    "unary": """sqrt square exp exp2 expm1 log log2 log10 log1p sin cos tan sinh cosh tanh arcsin
        arccos arctan arcsinh arccosh arctanh sign floor ceil trunc rint abs fabs negative positive
        reciprocal cbrt deg2rad degrees logical_not invert sinc""",
    "special": "erf erfc expit expm1 log1p cbrt exp2 entr logsumexp log_ndtr softmax",
    "binary": """add subtract multiply divide floor_divide mod fmod power float_power minimum
        maximum fmin fmax hypot arctan2 logaddexp less greater_equal equal not_equal logical_and
        logical_or bitwise_and bitwise_or""",
    "reduction": "sum sum prod mean min max all any",
    "spread": "var std",
    "mode": "'full' 'same' 'valid'",
    "einsum": "'i,i' 'ij,j' 'ij,kj->ik' '...i,...i->...' 'ij,ij->ji' 'i,j' '...,...'",
    "joining": "concatenate stack hstack vstack column_stack",
    "flexible": "mul add rsub div",
}
TEMPLATES = re.split(
    r"; |\n", "\n".join(part.strip() for part in (MEMBERWISE, WHOLE_ARRAYS, MOVES))
)
# Data of any shape, from an array {0}. {1} and {2} are the labels of its first and last axis.
ANY_DATA = """
{0}; {0}; {0}; {0}.tolist(); ({0} > 0); ({0} > 0); ({0} * 4).astype(int); (1 * ({0} > 0))
abs({0} * 4).astype(np.uint8); ({0} * 4).astype(np.int8); {0}.astype(np.float32); {0}.astype(object)
np.ma.masked_less({0}, 0); np.ma.array({0}); ({0} + 1j); {0}.astype(str)
{0}.astype(str).astype(object); ({0} * 4).astype('m8[s]'); m.parameter(name(), {0})
m.parameter(name(), {0} > 0); m.parameter(name(), ({0} * 4).astype(int))
"""
VECTORS = """
pd.Series({0}, {1}); pd.Series({0}, {1}); pd.Series({0}, {1}); pd.Series({0})
pd.Series({0} > 0, {1}); pd.Series({0}, {1}, 'Float64')
pd.Series({0}, {1}, 'Float64').mask({0} > 1); pd.Index({0})
m.parameter(name(), pd.Series({0}, {1})); sparse.coo_array({0}); np.asmatrix({0}); tuple({0})
"""
MATRICES = """
pd.DataFrame({0}, {1}, {2}); pd.DataFrame({0}, {1}, {2}); pd.DataFrame({0}); np.asmatrix({0})
pd.DataFrame({0} > 0, {1}, {2}); sparse.csr_matrix({0}); sparse.csr_array({0})
sparse.coo_matrix({0}); sparse.csc_array({0} > 0); m.parameter(name(), pd.DataFrame({0}, {1}, {2}))
sparse.lil_matrix({0}); m.parameter(name(), sparse.csr_matrix({0}))
m.parameter(name(), np.asmatrix({0}))
"""
SHAPES = {"x0": (), "x1": (3,), "x2": (2, 3), "x3": (2, 3, 2), "sq": (3, 3), "k": (3,), "on": (3,)}
LIBRARIES = {
    "np": np, "pd": pd, "sparse": scipy.sparse, "special": scipy.special,
    "half": fractions.Fraction(1, 2), "windows": np.lib.stride_tricks.sliding_window_view,
    "trapezoid": getattr(np, "trapezoid", None) or np.trapz,
}  # fmt: skip

AS_ARRAYS = (
    np.generic,
    int,
    float,
    pd.Index,
)  # an expression works as an array would, not as one of these

# A model takes these as plain arrays, so it has some forms that their own types do not have.
CONVERTED = re.compile(r"pd\.Index|np\.ma\.array|astype\(object\)|np\.array\(2\.0\)|\(\)\)|Float64")

# The last four come from the libraries, where they work on an expression's members themselves.
REFUSALS = (
    TypeError, ValueError, IndexError, ProblemError,
    AttributeError, NotImplementedError, ZeroDivisionError, SystemError,
)  # fmt: skip


class PlainModel:
    """Stands for a `Model` where a form runs on plain arrays."""

    def parameter(self, name, data):
        return data


def namespace(model, variables):
    numbers = iter(range(1000))
    return LIBRARIES | variables | {"m": model, "name": lambda: f"data{next(numbers)}"}


def drawn_point(rng):
    """Eighths, on which most arithmetic is exact, so that both sides round and compare alike."""
    point = {name: eighths(rng, shape) for name, shape in SHAPES.items()}
    point["k"] = np.array([rng.randint(-2, 4) for _ in range(3)])
    point["on"] = np.array([rng.randint(0, 1) for _ in range(3)])
    return point | {"p": np.array(rng.sample(range(2), 2))}


def eighths(rng, shape):
    members = [rng.randint(-16, 20) / 8 for _ in range(int(np.prod(shape)))]
    return np.reshape(members, shape)


def data_text(rng, shape):
    def labels(length):
        own = [f"'{chr(97 + place)}'" for place in range(length)]
        numbers = [str(place + 1) for place in range(length)]
        return f"[{', '.join(rng.choice([own] * 5 + [own[::-1], numbers, numbers[::-1]]))}]"

    special = {1: VECTORS, 2: MATRICES}.get(len(shape))
    table = special if special and rng.random() < 0.55 else ANY_DATA
    array = f"np.reshape({eighths(rng, shape).ravel().tolist()}, {shape})"
    ends = map(labels, (*shape[:1], *shape[-1:]))
    return rng.choice(re.split(r"; |\n", table.strip())).format(array, *ends)


def next_line(rng, names, shape):
    last = shape[-1:] or (1,)

    def written(match):
        word = match[0]
        if word[0] == "{":
            return rng.choice(CHOICES[word[1:-1]].split())
        if word == "A":
            return names[-1]
        if word == "B" or (word == "D" and rng.random() < 0.15):
            return rng.choice([*names, "x0", "x1", "k", "on"])
        if word == "INFINITE":
            return f"np.array([{', '.join(rng.choice(['np.inf', '1']) for _ in range(last[0]))}])"
        if word == "MASK":
            return f"np.array({[rng.random() < 0.6 for _ in range(rng.choice([2, 3, *last]))]})"
        shapes = {"MATRIX": [(*last, 2), last * 2], "STACK": [(2, *last, 2)]}
        return data_text(rng, rng.choice(shapes.get(word, [shape, shape, last, (2, *last), ()])))

    template = rng.choice(TEMPLATES)
    return re.sub(r"\{\w+\}|\b(A|B|D|MASK|MATRIX|STACK|INFINITE)\b", written, template)


def as_array(value):
    """Return a result of the library as an array of doubles, or None if it is no such thing."""
    if scipy.sparse.issparse(value):
        value = value.toarray()
    if np.ma.is_masked(value):
        return None
    try:
        array = np.asarray(value)
        texts = array.dtype == object and any(isinstance(each, str) for each in array.flat)
        return array.astype(float) if array.dtype.kind in "biufO" and not texts else None
    except (TypeError, ValueError):
        return None


def is_exempt(line, value, known, last):
    """Whether the manual says that a model departs from the library here.

    A model computes in doubles, so it has no narrow types, and a division of integers by zero is
    undefined. It counts truth values under +, and takes ~ of a binary variable as "not".
    """
    array = value if scipy.sparse.issparse(value) else np.asarray(value)
    if array.dtype.kind in "iuf" and array.dtype.itemsize < 8:
        return True
    if array.dtype.kind == "i" and re.search(r"~|invert", line):
        return bool(np.isin(as_array(last), (0, 1)).all())
    if array.dtype.kind in "iu" and re.search(r"//|%|mod|divide", line):
        if isinstance(value, pd.Series | pd.DataFrame):  # pandas hides a division by zero
            return True
        with np.errstate(divide="raise"):
            try:
                eval(line, known)
            except FloatingPointError:
                return True
    return array.dtype == bool and bool(re.search(r"\+ (?!1j)|add", line))


def is_avoided(lines, known):
    """Whether NumPy's own result for the last line is no standard to judge by."""
    has_matrix = "matrix" in lines[-1] or any(type(each) is np.matrix for each in known.values())
    # np.stack of matrices can overwrite memory, and an array's `dot` never tells us of a matrix.
    if has_matrix and re.search(r"np\.stack|\)(\.T)?\.dot\(", lines[-1]):
        return "sparse" not in lines[-1] or "stack" in lines[-1]
    # A masked array hides the members that are undefined, where a model rejects the point.
    if "np.ma." in str(lines) and re.search(r"/|\*\*|%|power|divide|mod|log|sqrt|arc", lines[-1]):
        return True
    return "astype(object)" in lines[-1] and "logical_" in lines[-1]  # it gives an operand back


def generate(seed):
    """Return a point, some lines, and the last line's value: an array, or None if it has none."""
    rng = random.Random(seed)
    point = drawn_point(rng)
    known, names, lines = namespace(PlainModel(), point), [rng.choice([*SHAPES, "x1", "x2"])], []
    if rng.random() < 0.4:  # begin in one of the containers, so that many forms work on those
        first = f"{data_text(rng, np.shape(known[names[0]]))} {rng.choice('+*-')} {names[0]}"
    else:
        first = None
    length, may_fail = rng.randint(1, 4) + bool(first), rng.random() < 0.15
    expected = None
    while len(lines) < length:
        line, first = first or next_line(rng, names, np.shape(known[names[-1]])), None
        if is_avoided([*lines, line], known):
            continue
        try:
            value = eval(line, known)
            expected = as_array(value)
        except Exception:
            value = expected = None
        if expected is None:
            if may_fail and len(lines) == length - 1 and not CONVERTED.search(str([*lines, line])):
                return point, [*lines, line], None
        elif expected.size <= 200 and not is_exempt(line, value, known, known[names[-1]]):
            lines.append(line)
            names.append(f"v{len(lines)}")
            known[names[-1]] = np.asarray(value) if isinstance(value, AS_ARRAYS) else value
            if not (abs(expected) < 1e9).all() or np.asarray(value).dtype == object:
                break
    return point, lines, expected


def in_model(point, lines):
    """Return the value of the last line in the written document, and by `job.value`."""
    m = deepen.Model()
    variables = {name: m.continuous(name, SHAPES[name]) for name in SHAPES if name[0] in "xs"}
    variables |= {"k": m.integer("k", 3, -2, 4), "on": m.binary("on", 3)}
    known = namespace(m, variables | {"p": m.permutation("p", 2)})
    for number, line in enumerate(lines, 1):
        result = known[f"v{number}"] = eval(line, known)
    m.define("out", result)
    document = json.loads(json.dumps(m.document(), allow_nan=False))
    if "out" in document.get("subexpressions", ()):  # it holds no variable
        document.setdefault("definitions", {})["out"] = document["subexpressions"].pop("out")
    read_problem(document, source_map=(source_map := SourceMap()))
    nodes = node_values(source_map.graph, np.hstack([np.ravel(own) for own in point.values()]))
    written = np.array(source_map.defined(nodes)["out"], float)
    return written, np.asarray(evaluate(result, point), float), np.shape(result)


def agrees(found, expected):
    """A member that is not finite in the library may be undefined in the document, or anything."""
    if not expected.size:
        return not found.size
    finite = np.isfinite(expected)
    scale = max(1.0, abs(expected[finite]).max(initial=0))
    return found.shape == expected.shape and np.allclose(
        found[finite], expected[finite], rtol=1e-9, atol=1e-12 * scale
    )


def judge(seed):
    """Return "right", "refused", "warned" or "wrong", and a text that shows the form."""
    with warnings.catch_warnings(record=True) as said, np.errstate(all="ignore"):
        warnings.simplefilter("always")
        point, lines, expected = generate(seed)
        text = "\n".join(f"v{number} = {line}" for number, line in enumerate(lines, 1))
        try:
            written, evaluated, shape = in_model(point, lines)
        except REFUSALS as error:
            return "refused", f"{text}\n{type(error).__name__}: {error}"
    found = written, evaluated
    if (
        expected is None
        and re.search(r"\[.*\b(on|p|k|v\d)\b", lines[-1])
        and np.isnan(written).any()
    ):
        return "right", text  # a variable index is outside its array, so this is a bad point
    if expected is not None and shape == expected.shape and all(agrees(f, expected) for f in found):
        return "right", text
    warned = any(warning.category is deepen.DeepenWarning for warning in said)
    values = f"expected {expected!r}\nwritten {written!r}\nevaluated {evaluated!r}"
    return "warned" if warned else "wrong", f"{text}\n{values}"


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:3])
    counts = collections.Counter()
    for seed in range(first, first + count):
        verdict, text = judge(seed)
        counts[verdict] += 1
        if verdict == "wrong":
            print(f"seed {seed}\n{text}\n")
    print(dict(counts))

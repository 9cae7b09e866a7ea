"""The vector functions, compiled so that numpy arrays can be put through them."""

import functools

import numpy as np

from pmsossm.kernels.cache import Recipe, load_libraries
from pmsossm.kernels.layout import BLOCK, DTYPE
from pmsossm.parallel.ranks import Ranks

FUNCTIONS = ("exp", "log", "sin", "cos", "power")
SOURCE = """
from pmsossm.kernels.layout import Integers, Reals, Singles
from pmsossm.kernels.vector import maths
from pmsossm.kernels.vector.lanes import as_bits, as_float, load16, load_row, offset_by, row_width
from pmsossm.kernels.vector.lanes import store, store_row
from pmsossm.kernels.vector.random import fill_jitter, fill_normals, fill_uniforms, normal_pair, philox

def functions(x: Reals, y: Reals, out: Reals, rows: int) -> None:
    for row in range(rows):
        value = load_row(x, row)
        store_row(out, row, maths.exp(value))
        store_row(out, rows + row, maths.log(value))
        store_row(out, 2 * rows + row, maths.sin(value))
        store_row(out, 3 * rows + row, maths.cos(value))
        store_row(out, 4 * rows + row, maths.power(value, load_row(y, row)))

def words(counter: Integers, key: int, out: Singles) -> None:
    a, b = as_bits(load16(counter, 0)), as_bits(load16(counter, 16))
    four = philox(a, b, as_bits(load16(counter, 32)), as_bits(load16(counter, 48)), key)
    for index in range(4):
        store(out, 16 * index, as_float(four[index]))

def box_muller(out: Singles, count: int) -> None:
    for at in range(0, count, 16):
        x, y = normal_pair(as_bits(load16(out, at)), as_bits(load16(out, count + at)))
        store(out, at, x)
        store(out, count + at, y)

def draw(out: Reals, singles: Singles, kind: int, rows: int, blocks: int, seed: int, stream: int, step: int,
         first: int) -> None:
    width = row_width(out)
    for block in range(blocks):
        at, particle = block * rows * width, first + block * width
        if kind == 0:
            fill_normals(offset_by(out, at), rows, seed, stream, step, particle, 0)
        elif kind == 1:
            fill_uniforms(offset_by(out, at), rows, seed, stream, step, particle)
        else:
            fill_jitter(offset_by(singles, at), load_row(out, 0), rows, seed, stream, step, particle)
"""
KINDS = ("normal", "uniform", "jitter")


@functools.cache
def library(precision):
    kernels = ("functions", "draw", *(("words", "box_muller") if precision == "double" else ()))
    return load_libraries([Recipe("probes", SOURCE, kernels, precision)], Ranks())[0]


def apply(name, precision, x, y=1.0):
    count, rows = len(x), -(-len(x) // BLOCK[precision])
    x, y = (np.resize(np.asarray(each, DTYPE[precision]), rows * BLOCK[precision]) for each in (x, y))
    out = np.empty((len(FUNCTIONS), len(x)), x.dtype)
    library(precision).bind("functions", x=x, y=y, out=out, rows=rows)()
    return out[FUNCTIONS.index(name), :count]


def philox(counter, key):
    """Four words in each of 16 lanes."""
    out, whole_key = np.empty((4, 16), np.float32), key[0] | key[1] << 32
    library("double").bind("words", counter=np.repeat(counter, 16).astype(np.int64), key=whole_key, out=out)()
    return out.view(np.uint32).T


def box_muller(radius_words, angle_words):
    out = np.array([radius_words, angle_words], np.uint32).view(np.float32)
    library("double").bind("box_muller", out=out, count=out.shape[1])()
    return out


def draws(kind, precision, particles, rows=8, seed=1, stream=0, step=0, first=0):
    """Rows x particles."""
    shape = (particles // BLOCK[precision], rows, BLOCK[precision])
    out, singles = np.zeros(shape, DTYPE[precision]), np.zeros(shape, np.float32)
    numbers = (KINDS.index(kind), rows, shape[0], seed, stream, step, first)
    library(precision).bind("draw", out=out, singles=singles)(*numbers)
    return (singles if kind == "jitter" else out).transpose(1, 0, 2).reshape(rows, particles)

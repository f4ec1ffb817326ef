"""Orthonormal bases, and what rests on them. X is (rows, p), and w is a weight for each row."""

import numpy as np
import scipy

from etglm._base.types import Array

_CHUNK = 8192  # rows at a time, so that no weighted copy of a long X is made


def gram(left: Array, weights: Array, right: Array | None = None) -> Array:
    """left' diag(w) right, where `right` is `left` by default."""
    other = left if right is None else right
    total = (left[:_CHUNK].T * weights[:_CHUNK]) @ other[:_CHUNK]
    for first in range(_CHUNK, len(left), _CHUNK):
        rows = slice(first, first + _CHUNK)
        total += (left[rows].T * weights[rows]) @ other[rows]
    return np.asarray(total)


def triangular_root(columns: Array, weights: Array | None = None) -> Array:
    """The upper triangular R, (p, p), with R'R = X' diag(w) X, by QR and so to full precision."""
    width = columns.shape[1]
    root, upper = np.zeros((width, width)), np.arange(width)[:, None] <= np.arange(width)
    for first in range(0, len(columns) if width else 0, _CHUNK):
        rows = slice(first, first + _CHUNK)
        part = columns[rows] if weights is None else columns[rows] * np.sqrt(weights[rows, None])
        factored = scipy.linalg.lapack.dgeqrf(np.r_[root, part] if first else part, 64 * width)[0][
            :width
        ]
        root[: len(factored)] = factored * upper[: len(factored)]
    return root


def inverse_root(columns: Array, weights: Array, ridge: Array | float = 0.0) -> Array:
    """The upper triangular W, (p, p), such that W W' inverts X' diag(w) X + diag(ridge)."""
    information = gram(columns, weights)
    information.flat[:: len(information) + 1] += ridge
    root, failed = scipy.linalg.lapack.dpotrf(information)
    if failed or not (root.diagonal() ** 2 > 1e-9 * information.diagonal()).all():
        # Forming the product squared the condition number. Factor the columns themselves.
        prior = np.eye(len(root)) * np.sqrt(ridge + 1e-30)
        root = triangular_root(np.r_[triangular_root(columns, weights), prior])
    return np.asarray(scipy.linalg.lapack.dtrtri(root)[0])


def gram_schmidt(columns: Array, weights: Array, tolerance: float) -> tuple[Array, Array]:
    """Orthonormalise the columns in order, passing over those that are aliased.

    Returns `kept`, (k,), and an upper triangular T, (k, k), such that B = X[:, kept] T has
    B' diag(w) B = I. A column is aliased if under `tolerance` of its length lies outside the span
    of those before it.
    """
    kept, root = np.arange(columns.shape[1]), triangular_root(columns, weights)
    sizes = np.maximum(np.abs(root).max(axis=0, initial=0), 1e-300)
    root /= sizes
    lengths = np.sqrt((root * root).sum(axis=0))
    while (lost := np.abs(root.diagonal()) <= tolerance * lengths[kept]).any():
        k = int(lost.argmax())
        kept, root = np.delete(kept, k), np.delete(root, k, axis=1)
        root[k:-1, k:], root = triangular_root(root[k:, k:]), root[:-1]
    inverse = scipy.linalg.lapack.dtrtri(root)[0] if len(kept) else root
    return kept, inverse * np.sign(root.diagonal()) / sizes[kept, None]


def whitener(
    columns: Array, weights: Array | None = None, *, absolute: float = 0.0, relative: float = 0.0
) -> Array:
    """W, (p, rank), such that B = X W has B' diag(w) B = I, with the longest directions first.

    Singular values up to `absolute` + `relative` × the largest are left out.
    """
    _, lengths, directions = np.linalg.svd(triangular_root(columns, weights))
    used = lengths > absolute + relative * lengths.max(initial=0)
    return np.asarray(directions[used].T / lengths[used])


def nested(small: Array, large: Array, weights: Array, tolerance: float) -> Array | None:
    """A, (p_large, p_small), with small = large A; or None if one span is not within the other.

    `tolerance` bounds the weighted least-squares residual of each direction of `small`, as a
    share of that direction's length.
    """
    roots = np.sqrt(weights)[:, None]
    within = np.linalg.lstsq(large * roots, small * roots, rcond=None)[0]
    outside = (large @ within - small) @ whitener(small, weights, relative=1e-10)
    return within if np.linalg.norm(outside * roots, axis=0).max(initial=0) <= tolerance else None


def ascent_inverse(information: Array) -> Array:
    """The inverse; but where the objective is not concave, that of the eigenvalues' sizes."""
    scales = np.sqrt(np.abs(information.diagonal()) + 1e-300)
    unit = np.nan_to_num(information / np.outer(scales, scales))
    root, failed = scipy.linalg.lapack.dpotrf(unit)
    if failed:
        values, vectors = np.linalg.eigh(unit)
        half = vectors / np.sqrt(np.maximum(np.abs(values), 1e-4))
    else:
        half = scipy.linalg.lapack.dtrtri(root)[0]
    half /= scales[:, None]
    return np.asarray(half @ half.T)

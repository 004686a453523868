"""ln|det T/det T₀| on the imaginary axis, whose Matsubara sum is the free energy.

T is the transport matrix, and T₀ is that without H: ω on the device, and g⁻¹ on the leads. Near
ω = 0 the elimination needs pivoting, so the determinant is that of an LU factorisation.
"""

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import splu

from ...algebra.coefficients import omega
from ...algebra.evaluation.evaluator import Evaluator
from ...aliases import Values
from ...symbolic.graph import Graph

#: Up to this many vertices, dense matrices at all frequencies at once are quicker.
_DENSE = 48


def log_determinant(graph: Graph, y: np.ndarray, values: Values) -> np.ndarray:
    """At each ω = iy. Both matrices are scaled so that T₀ has 1 on its diagonal."""
    evaluate, size = Evaluator({**values, omega: 1j * y}), len(graph.vertices)
    place = {v: k for k, v in enumerate(graph.vertices)}
    device = [k for v, k in place.items() if not graph.is_lead(v)]
    rows, columns = list(device), list(device)
    free = [np.broadcast_to(1j * y[:, None], (len(y), len(device)))]
    scale, uncoupled = np.tile(y[:, None] ** -0.5, size), np.zeros(len(y))
    for block in (block for block in graph.system.blocks if block.vertices[0] in place):
        at = [place[v] for v in block.vertices]
        inverse = np.broadcast_to(block.inverse_at(evaluate)[0], (len(y), len(at), len(at)))
        scale[:, at] = own = abs(inverse.diagonal(axis1=1, axis2=2)) ** -0.5
        uncoupled += np.linalg.slogdet(inverse * own[:, None] * own[..., None]).logabsdet
        rows += [place[u] for u, _ in block.pairs]
        columns += [place[v] for _, v in block.pairs]
        free.append(inverse.reshape(len(y), -1))
    rows += [place[u] for u, _ in graph.couplings]
    columns += [place[v] for _, v in graph.couplings]
    couplings = np.array([-evaluate(x) for x in graph.couplings.values()], complex)

    def entries(points: slice | int) -> np.ndarray:
        repeated = np.broadcast_to(couplings, (*np.shape(y[points]), len(couplings)))
        numbers = np.concatenate([*(x[points] for x in free), repeated], axis=-1)
        return np.asarray(numbers * scale[points][..., rows] * scale[points][..., columns])

    if size <= _DENSE:
        matrices = np.zeros((len(y), size, size), complex)
        np.add.at(
            matrices,
            (np.arange(len(y))[:, None], np.array(rows), np.array(columns)),
            entries(slice(None)),
        )
        return np.asarray(np.linalg.slogdet(matrices).logabsdet - uncoupled)
    sparse = (scipy.sparse.csc_array((entries(k), (rows, columns))) for k in range(len(y)))
    return np.array([np.log(abs(splu(x).U.diagonal())).sum() for x in sparse]) - uncoupled

"""Row reduction of small matrices whose entries are exact formulas."""

import sympy as sp

from ..factors import mirrored, rationalised
from ..field import Field, Fraction, Poly, fraction_of


def _canonical(x: Fraction) -> Fraction:
    """With a rational denominator, so that equal values have equal forms."""
    x = rationalised(x)
    if x.denominator.degrees()[x.field.i] <= 0:
        return x
    factor = mirrored(x.denominator, x.field.i)
    return x.field.fraction(x.numerator * factor, x.denominator * factor)


def _expression(x: Fraction) -> sp.Expr:
    """Multiplied out, which is quicker than a short form."""
    unknowns = [generator.expr for generator in x.field.generators]

    def written(p: Poly) -> sp.Expr:
        return sp.Add(
            *(
                sp.Mul(
                    sp.Rational(int(c.p), int(c.q)),
                    *(g ** int(n) for g, n in zip(unknowns, m) if n),
                )
                for m, c in p.terms()
            )
        )

    return written(x.numerator) / written(x.denominator)


def cancelled(x: sp.Expr) -> sp.Expr:
    """It is 0 if it vanishes."""
    return x if x.is_Atom else _expression(_canonical(fraction_of(x)))


def product(*factors: sp.Matrix) -> sp.Matrix:
    return sp.prod(factors[1:], factors[0]).applyfunc(cancelled)


def echelon(matrix: sp.Matrix) -> tuple[sp.Matrix, list[int]]:
    """The non-zero rows of the reduced row echelon form, and the column of each one's leading 1."""
    field, pivots = Field(matrix), list[int]()
    rows = [[field(x) for x in row] for row in matrix.tolist()]
    for column in range(matrix.cols):
        done = len(pivots)
        if candidates := [k for k in range(done, len(rows)) if rows[k][column]]:
            chosen = rows.pop(min(candidates, key=lambda k: rows[k][column].size))
            chosen = [_canonical(x / chosen[column]) if x else x for x in chosen]
            rows = [
                [_canonical(x - row[column] * y) if y else x for x, y in zip(row, chosen)]
                if row[column]
                else row
                for row in rows
            ]
            rows.insert(done, chosen)
            pivots.append(column)
    entries = [_expression(x) for row in rows[: len(pivots)] for x in row]
    return sp.Matrix(len(pivots), matrix.cols, entries), pivots


def null_space(matrix: sp.Matrix) -> sp.Matrix:
    """A basis, as columns."""
    reduced, pivots = echelon(matrix)
    free = [k for k in range(matrix.cols) if k not in pivots]

    def entry(i: int, j: int) -> sp.Expr:
        return -reduced[pivots.index(i), free[j]] if i in pivots else sp.Integer(i == free[j])

    return sp.Matrix(matrix.cols, len(free), entry)


def inverse(matrix: sp.Matrix) -> sp.Matrix | None:
    """None if it is singular."""
    reduced, pivots = echelon(matrix.row_join(sp.eye(matrix.rows)))
    return reduced[:, matrix.rows :] if pivots == list(range(matrix.rows)) else None

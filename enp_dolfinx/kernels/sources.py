"""Puts together the C of the operator's kernels, from tables, generated code and files."""

import numpy as np

from .compiling import c_array, c_constants, c_files
from .pointwise import Pattern, PointwiseCode
from .reference import ReferenceCell


def evaluation_source(cell: ReferenceCell, prelude: str, pointwise: PointwiseCode) -> str:
    """Return the whole of evaluate.c, for the residual and the Jacobian's coefficients.

    `prelude` is the cell's, which is written once for all its kernels.
    """
    patterns = pointwise.patterns.values()
    constants = c_constants(
        FIELDS=pointwise.unknown_count,
        AUXILIARY_FIELDS=pointwise.auxiliary_count,
        PRESAMPLED=len(pointwise.presampled),
        BLOCKS=len(patterns),
    )
    return (
        cell.sampling_tables()
        + prelude
        + constants
        + c_array("PER_CELL_POINT", [pattern.per_cell_point for pattern in patterns])
        + c_array("PER_FACET_POINT", [pattern.per_facet_point for pattern in patterns])
        + c_array("CELL_WEIGHTS", cell.cell_weights)
        + c_array("FACET_WEIGHTS", cell.facet_weights)
        + cell.shape_files("sampling.h")
        + c_files("samples.h")
        + pointwise.source
        + c_files("evaluate.c")
    )


def product_source(
    cell: ReferenceCell, prelude: str, pattern: Pattern, is_transposed: bool = False
) -> str:
    """Return the whole of apply.c, for the product with a block of this pattern or its transpose.

    `prelude` is the cell's. The flags tell the C which slots it can skip, as all their
    coefficients are zero.
    """
    # Rows are slots of the test function, and columns of the trial function. Slot 0 is the value.
    slot_count = 1 + cell.dimension
    in_cell = np.reshape(pattern.cell, (slot_count, slot_count))
    on_side = np.reshape(pattern.facet, (slot_count, slot_count))
    if is_transposed:
        in_cell = in_cell.T
        side_tests_derivative = on_side[0, 1:] != 0
    else:
        side_tests_derivative = (on_side[1:, 0] != 0) | (np.array(pattern.neighbour) != 0)
    constants = c_constants(
        PER_CELL_POINT=pattern.per_cell_point,
        PER_FACET_POINT=pattern.per_facet_point,
        TESTS_VALUE=int(in_cell[0].any()),
        READS_VALUE=int(in_cell[:, 0].any()),
        TESTS_DERIVATIVE=int(in_cell[1:].any()),
        IS_TRANSPOSED=int(is_transposed),
    )
    return (
        prelude
        + constants
        + c_array("CELL_PATTERN", in_cell.ravel())
        + c_array("FACET_PATTERN", pattern.facet)
        + c_array("NEIGHBOUR_PATTERN", pattern.neighbour)
        + c_array("SIDE_TESTS_DERIVATIVE", side_tests_derivative.astype(int))
        + cell.shape_files("product.h")
        + c_files("apply.c")
    )

"""Times one product with each block of the reactor's Jacobian, on one rank.

    scripts/env python scripts/benchmark_kernels.py [--degrees 1 2 3] [--refine R]

The figures are millions of unknowns a second, from the best of several runs. The limit is the
measured memory bandwidth over the bytes that the kernel must move: its coefficients and two
vectors. A kernel can pass it when its data fit in the cache.
"""

import argparse
import timeit
from collections.abc import Callable, Iterator

import enp_dolfinx as enp
from enp_dolfinx.studies.preparation.preparation import prepare

# isort: split
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import assemble_matrix
from mpi4py import MPI

from enp_dolfinx.fem.jit import Compiler
from enp_dolfinx.kernels.compiling import lanes
from enp_dolfinx.kernels.operator import Operator
from enp_dolfinx.kernels.pointwise import Block
from enp_dolfinx.meshing.refinement import refine
from enp_dolfinx.physics.entry import pose
from enp_dolfinx.problem.base import Problem
from enp_dolfinx.timing import Stopwatch

CELLS = {1: [64, 16, 8], 2: [42, 12, 5], 3: [32, 8, 4], 4: [24, 7, 3]}  # about 65,000 unknowns


def fastest(work: Callable[[], object], repeats: int) -> float:
    return min(timeit.repeat(work, number=1, repeat=repeats))


def bandwidth() -> float:
    """Bytes a second that one core reads from an array far larger than its cache."""
    data = np.ones(2**26)
    return data.nbytes / fastest(data.max, 7)


def reactor(degree: int, refinements: int, cells: list[int], compiler: Compiler) -> Problem:
    case = enp.load_case("reactor-paper", {"mesh.cells": cells, "discretization.degree": degree})
    domain = prepare(case, MPI.COMM_SELF).coarse
    for _ in range(refinements):
        domain = refine(domain)
    system = pose(case, domain, compiler)
    random = np.random.default_rng(0)
    for unknown in system.layout:
        unknown.x.array[:] = random.uniform(0.9, 1.1, len(unknown.x.array))
    return system


def products(
    system: Problem, operator: Operator, block: Block, compiler: Compiler
) -> Iterator[float]:
    """The seconds of the kernel, of FFCx's action and of the sparse product."""
    direction = fem.Function(system.layout[block[1]].function_space)
    x = direction.x.array
    x[:] = np.random.default_rng(1).random(len(x))
    y = np.zeros_like(x)
    yield fastest(lambda: operator.multiply(block, x, x[:0], y), 20)
    form = system.jacobian_block(*block)
    action, bilinear = compiler.forms([ufl.action(form, direction), form])
    yield fastest(lambda: fem.assemble_vector(y, action), 5)
    matrix = assemble_matrix(bilinear)
    matrix.assemble()
    product = matrix.createVecLeft()
    yield fastest(lambda: matrix.mult(direction.x.petsc_vec, product), 10)
    matrix.destroy()


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--degrees", type=int, nargs="+", default=[1, 2, 3], choices=CELLS)
    parser.add_argument("--refine", type=int, default=0)
    parser.add_argument("--cells", type=int, nargs=3, help="default: about 65,000 unknowns a block")
    arguments = parser.parse_args()
    compiler = Compiler(MPI.COMM_SELF, Stopwatch(), lambda line: None)
    rate = bandwidth()
    print(f"{rate / 1e9:.1f} GB/s from memory; {lanes()} cells to a vector instruction")
    print("degree  block                 unknowns  kernel    FFCx  sparse   limit  kernel/FFCx")
    for degree in arguments.degrees:
        system = reactor(degree, arguments.refine, arguments.cells or CELLS[degree], compiler)
        operator = Operator(system.residual, system.layout, compiler)
        operator.linearise()
        size = len(system.layout[0].x.array)
        for block, part in operator.interior.items():
            seconds = [*products(system, operator, block, compiler)]
            seconds.append((part.coefficients.nbytes + 16 * size) / rate)
            name = ", ".join(system.layout[field].name for field in block)
            rates = "".join(f"{size / spent / 1e6:8.1f}" for spent in seconds)
            print(
                f"{degree:6}  {name:21} {size:8}{rates} {seconds[1] / seconds[0]:12.1f}", flush=True
            )


if __name__ == "__main__":
    main()

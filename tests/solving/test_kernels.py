"""The tuned kernels against FFCx, which compiles the same UFL and UFL's own derivative of it."""

import itertools

import basix
import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem, la
from dolfinx import mesh as meshes
from helpers import ACID_COPPER, PLATING
from mpi4py import MPI

import enp_dolfinx as enp
from enp_dolfinx.fem.jit import Compiler
from enp_dolfinx.kernels import compiling, neighbours
from enp_dolfinx.kernels.gauss_seidel import LineGaussSeidel, Part
from enp_dolfinx.kernels.operator import Operator, Variation
from enp_dolfinx.kernels.scalars import UnsupportedError
from enp_dolfinx.kernels.tensor_cell import TensorCell
from enp_dolfinx.physics.entry import pose
from enp_dolfinx.studies.preparation.preparation import prepare
from enp_dolfinx.timing import Stopwatch

pytestmark = pytest.mark.parallel

COMM = MPI.COMM_WORLD


@pytest.fixture(autouse=True)
def in_double_precision(monkeypatch):
    monkeypatch.setattr(TensorCell, "coefficient_type", np.float64)


@pytest.fixture
def compiler():
    return Compiler(COMM, Stopwatch(), lambda line: None)


def tumbled_mesh(counts, geometry_degree, simplices=False, comm=COMM):
    """A warped unit box, each of whose cells is turned or mirrored at random."""
    dimension, random = len(counts), np.random.default_rng(0)
    kinds = (
        ["interval", "triangle", "tetrahedron"]
        if simplices
        else ["", "quadrilateral", "hexahedron"]
    )
    even = basix.LagrangeVariant.equispaced
    element = basix.ufl.element(
        "P", kinds[dimension - 1], geometry_degree, even, shape=(dimension,)
    )
    reference = element.basix_element.points

    def turned_box():
        points = reference[:, random.permutation(dimension)]
        yield np.where(random.random(dimension) < 0.5, points, 1 - points)

    def turned_simplices():
        for path in itertools.permutations(np.eye(dimension)):
            vertices = random.permutation(np.cumsum([np.zeros(dimension), *path], axis=0))
            yield vertices[0] + reference @ (vertices[1:] - vertices[0])

    shape = geometry_degree * np.array(counts) + 1
    cells = []
    for corner in itertools.product(*map(range, counts)):
        for points in turned_simplices() if simplices else turned_box():
            lattice = np.rint(geometry_degree * (corner + points)).astype(int)
            cells.append(np.ravel_multi_index(lattice.T, shape))
    nodes = np.indices(shape).reshape(dimension, -1).T / (shape - 1)
    nodes += 0.4 * nodes * (1 - nodes) * np.sin(5 * np.roll(nodes, 1, axis=1) + nodes[:, :1])
    rows = slice(None if comm.rank == 0 else 0)
    ghosted = meshes.create_cell_partitioner(meshes.GhostMode.shared_facet, 2)
    return meshes.create_mesh(comm, np.array(cells)[rows], ufl.Mesh(element), nodes[rows], ghosted)


def tagged(mesh):
    places = {"in": (0, 0), "out": (0, 1), "bottom": (1, 0), "top": (1, 1)}
    found = [
        meshes.locate_entities_boundary(
            mesh, mesh.topology.dim - 1, lambda x, axis=axis, end=end: np.isclose(x[axis], end)
        )
        for axis, end in places.values()
    ]
    facets, values = np.concatenate(found), np.repeat([1, 2, 3, 4], list(map(len, found)))
    order = np.argsort(facets)
    tags = meshes.meshtags(mesh, mesh.topology.dim - 1, facets[order], values[order].astype("i4"))
    return enp.DolfinxMesh(mesh, tags, names=dict(zip(places, [1, 2, 3, 4], strict=True)))


def system_on(mesh, degree, species, velocity, reaction, compiler):
    case = enp.Case(
        mesh=tagged(mesh),
        species=species,
        flow=enp.Flow(velocity),
        boundaries=[
            enp.Inlet("in"),
            enp.Outlet("out"),
            enp.Electrode("bottom", reactions=[reaction], potential=0.01),
            enp.Reservoir("top", potential=0),
        ],
        discretization=enp.Discretization(degree=degree),
    )
    domain = prepare(case, COMM).coarse
    return pose(case, domain, compiler, knows_flow=False)  # any velocity will do


def randomised(function, seed):
    function.x.array[:] = np.random.default_rng([seed, COMM.rank]).uniform(
        0.3, 0.9, len(function.x.array)
    )
    function.x.scatter_forward()
    return function


def assert_equal_to_ffcx(residual, unknowns, compiler, tolerance=1e-12):
    directions = [randomised(fem.Function(u.function_space), 9 + i) for i, u in enumerate(unknowns)]
    for seed, unknown in enumerate(unknowns):
        randomised(unknown, seed)
    owned = unknowns[0].function_space.dofmap.index_map.size_local
    operator = Operator(residual, unknowns, compiler)
    values, products = np.full((2, len(unknowns), owned), np.nan)
    operator.residual(list(values))
    operator.linearise()
    started = set()
    for row, column in operator.blocks:
        x = directions[column].x.array
        operator.multiply((row, column), x[:owned], x[owned:], products[row], int(row in started))
        started.add(row)

    slopes = [
        sum(ufl.derivative(form, u, d) for u, d in zip(unknowns, directions, strict=True))
        for form in residual
    ]
    for found, form in zip([*values, *products], compiler.forms([*residual, *slopes]), strict=True):
        expected = fem.assemble_vector(form)
        expected.scatter_reverse(la.InsertMode.add)
        size = la.norm(expected, la.Norm.linf)
        assert size > 0
        assert found == pytest.approx(expected.array[:owned], rel=0, abs=tolerance * size)
    assert_transposes_agree(operator, directions)


def assert_transposes_agree(operator, directions):
    """By the definition of a transpose: y · A x = x · Aᵀ y."""
    owned = directions[0].function_space.dofmap.index_map.size_local
    x, y = directions[0].x.array, randomised(directions[0].copy(), 30).x.array
    forward, backward = np.empty((2, owned))
    operator.load_transposes()
    for block in operator.blocks:
        operator.multiply(block, x[:owned], x[owned:], forward)
        operator.multiply(block, y[:owned], y[owned:], backward, is_transposed=True)
        difference = COMM.allreduce(y[:owned] @ forward - x[:owned] @ backward)
        assert abs(difference) < 1e-12 * COMM.allreduce(np.abs(forward).sum())


def fast_ions(species):
    """With these, every term of the equations is of about the same size."""
    return [
        enp.Species(s.name, charge=s.charge, diffusivity=1e9 * s.diffusivity, concentration=c)
        for s, c in zip(species, (1, 2, 2), strict=True)
    ]


@pytest.mark.thorough
@pytest.mark.optimised
def test_hexahedra_in_any_orientation(compiler):
    mesh = tumbled_mesh([4, 3, 3], geometry_degree=1)
    velocity = ["1 + y*z", "x - z", "x*y"]
    system = system_on(mesh, 3, fast_ions(ACID_COPPER), velocity, PLATING, compiler)
    assert_equal_to_ffcx(system.residual, system.layout, compiler)


@pytest.mark.thorough
@pytest.mark.optimised
def test_curved_tetrahedra_in_any_orientation(compiler):
    mesh = tumbled_mesh([3, 2, 2], geometry_degree=2, simplices=True)
    velocity = ["1 + y*z", "x - z", "x*y"]
    system = system_on(mesh, 2, fast_ions(ACID_COPPER), velocity, PLATING, compiler)
    assert_equal_to_ffcx(system.residual, system.layout, compiler)


@pytest.mark.parametrize(("counts", "degree"), [([9], 3), ([4, 3], 1), ([4, 3], 4), ([2, 2, 2], 3)])
@pytest.mark.thorough
def test_simplices_with_two_quadrature_rules(compiler, counts, degree):
    space = fem.functionspace(tumbled_mesh(counts, 1, simplices=True), ("DG", degree))
    form, u = diffusion_of(space)
    assert_equal_to_ffcx([form], [u], compiler)


@pytest.mark.parametrize("lanes", [2, 4, 8])
@pytest.mark.thorough
def test_curved_quadrilaterals_with_a_users_fields_and_kinetics(compiler, monkeypatch, lanes):
    for module in ("compiling", "operator", "reference", "schedule"):
        monkeypatch.setattr(f"enp_dolfinx.kernels.{module}.lanes", lambda: lanes)
    mesh = tumbled_mesh([7, 5], geometry_degree=2)
    velocity = randomised(fem.Function(fem.functionspace(mesh, ("P", 2, (2,)))), 20)
    porosity = randomised(fem.Function(fem.functionspace(mesh, ("DG", 1))), 21)
    x = ufl.SpatialCoordinate(mesh)
    kinked = ufl.conditional(x[0] > 0.41, 1, 1.41 - x[0])
    species = [
        enp.Species("Cu", charge=2, diffusivity=porosity**1.5, concentration=1, source="sin(x*y)"),
        enp.Species("A", charge=-2, diffusivity=kinked, concentration=1),
    ]

    def rate(surface):
        return 1e5 * ufl.sinh(20 * surface.overpotential) * surface.concentrations["Cu"] ** 2

    reaction = enp.Reaction("own", oxidized={"Cu": 1}, electrons=2, kinetics=rate)
    system = system_on(mesh, 2, species, velocity, reaction, compiler)
    assert_equal_to_ffcx(system.residual, system.layout, compiler)


@pytest.fixture
def scalar_problem():
    space = fem.functionspace(tumbled_mesh([3, 3], geometry_degree=1), ("DG", 1))
    rule = {"quadrature_degree": 3}
    return (
        fem.Function(space),
        ufl.TestFunction(space),
        ufl.dx(metadata=rule),
        ufl.dS(metadata=rule),
    )


def diffusion_of(space):
    """A nonlinear form with every kind of term, and its unknown."""
    u, v, n = fem.Function(space), ufl.TestFunction(space), ufl.FacetNormal(space.mesh)
    degree, k = space.element.basix_element.degree, 1 + u * u
    rule = {"quadrature_degree": 2 * degree + 1}
    fewer = {"quadrature_degree": 2 * degree}
    facets = ufl.dot(ufl.jump(u, n), ufl.avg(k * ufl.grad(v))) + 3 * ufl.jump(u) * ufl.jump(v)
    facets += ufl.dot(ufl.avg(k * ufl.grad(u)), ufl.jump(v, n))
    form = k * ufl.dot(ufl.grad(u), ufl.grad(v)) * ufl.dx(metadata=rule) + u * v * ufl.ds(degree=2)
    return form + 100 * ufl.exp(u) * v * ufl.dx(metadata=fewer) + facets * ufl.dS(metadata=rule), u


def test_coefficients_in_single_precision(compiler, monkeypatch, scalar_problem):
    monkeypatch.setattr(TensorCell, "coefficient_type", np.float32)
    form, u = diffusion_of(scalar_problem[0].function_space)
    assert_equal_to_ffcx([form], [u], compiler, tolerance=np.finfo(np.float32).eps)


@pytest.mark.parametrize("counts", [[1], [2], [1, 1]], ids=str)
def test_a_sweep_inverts_a_block_on_one_line_of_simplices(counts):
    space = fem.functionspace(
        tumbled_mesh(counts, 1, simplices=True, comm=MPI.COMM_SELF), ("DG", 2)
    )
    form, u = diffusion_of(space)
    form += 1e3 * ufl.jump(u) * ufl.jump(form.arguments()[0]) * ufl.dS(degree=5)
    compiler = Compiler(MPI.COMM_SELF, Stopwatch(), lambda line: None)
    operator = Operator([form], [randomised(u, 0)], compiler)
    operator.linearise()
    smoother = LineGaussSeidel(operator.neighbours, operator.cell, compiler)
    sweeper = smoother.factorise(
        {(0, 0): Part(1, True, operator.block_view((0, 0), 1))}, smoother.allocate()
    )
    x, product, found = u.x.array, *np.zeros((2, len(u.x.array)))
    operator.multiply((0, 0), x, x[:0], product)
    smoother.sweep(sweeper, product, found)
    assert found == pytest.approx(x, rel=1e-9)


@pytest.mark.parametrize("simplices", [False, True])
def test_a_stand_in_scales_the_diffusion_of_each_cell(compiler, simplices):
    """It equals the block of a form that has those factors, and the smoother reads it so too."""
    mesh = tumbled_mesh([1, 1] if simplices else [3, 3], 1, simplices, comm=MPI.COMM_SELF)
    space = fem.functionspace(mesh, ("DG", 1))
    u, v, n = fem.Function(space), ufl.TestFunction(space), ufl.FacetNormal(mesh)
    factors = randomised(fem.Function(fem.functionspace(mesh, ("DG", 0))), 3)
    compiler = Compiler(MPI.COMM_SELF, Stopwatch(), lambda line: None)

    def linearised(k):
        cells = k * ufl.dot(ufl.grad(u), ufl.grad(v)) + u * v.dx(0) + u * v
        facets = 200 * ufl.jump(u) * ufl.jump(v) - ufl.dot(ufl.jump(u, n), ufl.avg(k * ufl.grad(v)))
        facets -= ufl.dot(ufl.avg(k * ufl.grad(u)), ufl.jump(v, n))
        operator = Operator([cells * ufl.dx(degree=3) + facets * ufl.dS(degree=3)], [u], compiler)
        operator.linearise()
        operator.load_transposes()
        return operator

    def responses(operator, variation):
        x = randomised(u, 0).x.array
        found = np.zeros((3, len(x)))
        operator.multiply((0, 0), x, x[:0], found[0], 0, variation)
        operator.multiply((0, 0), x, x[:0], found[1], 0, variation, is_transposed=True)
        smoother = LineGaussSeidel(operator.neighbours, operator.cell, compiler)
        part = Part(1, True, operator.block_view((0, 0), 1, variation))
        smoother.sweep(smoother.factorise({(0, 0): part}, smoother.allocate()), x, found[2])
        return found

    plain = linearised(1)
    padded = compiling.aligned_zeros(*plain.diffusivities((0, 0)).shape)
    padded.flat[: len(factors.x.array)] = factors.x.array
    expected = responses(linearised(factors), Variation())
    assert responses(plain, Variation(diffusion_factors=padded)) == pytest.approx(
        expected, rel=1e-5
    )


def test_every_function_of_an_unknown(compiler, scalar_problem):
    u, v, dx, _ = scalar_problem
    x = ufl.SpatialCoordinate(u.function_space.mesh)
    names = "sqrt exp ln sin cos tan sinh cosh tanh asin acos atan erf"
    terms = [getattr(ufl, name)(u) for name in names.split()]
    terms += [abs(u - 0.6), u ** (1 + u), 1 / u, ufl.atan2(u, 1 - u), u * u.dx(0) ** 2]
    terms += [ufl.min_value(u, x[0]), ufl.max_value(u * u, x[1])]
    terms.append(ufl.conditional(u > 0.6, ufl.sqrt(u - 0.6), u))  # NaN in the branch not taken
    tests = [u >= x[0], u <= x[1], ufl.eq(u, 1), ufl.ne(u, 1), ufl.Not(u < 0.5)]
    tests += [ufl.And(u < 0.7, u > 0.5), ufl.Or(u > 0.7, u < 0.5)]
    terms += [ufl.conditional(test, u, 0) for test in tests]
    total = sum(weight * term for weight, term in enumerate(terms, start=1))
    assert_equal_to_ffcx([total * v * dx], [u], compiler)


def test_a_scheme_that_the_kernels_cannot_apply_is_refused(compiler, scalar_problem):
    u, v, _, dS = scalar_problem
    with pytest.raises(UnsupportedError, match="not conservative"):
        Operator([ufl.avg(u) * ufl.avg(v) * dS], [u], compiler)
    with pytest.raises(UnsupportedError, match="two gradients"):
        Operator([ufl.dot(ufl.jump(ufl.grad(u)), ufl.jump(ufl.grad(v))) * dS], [u], compiler)


def test_an_integral_over_a_subdomain_is_refused(compiler, scalar_problem):
    u, v, dx, dS = scalar_problem
    for form in (u * v * dx(1), u * v * dx + ufl.jump(u) * ufl.jump(v) * dS(2)):
        with pytest.raises(UnsupportedError, match="subdomain"):
            Operator([form], [u], compiler)


def test_each_facet_finds_its_other_side():
    facets = np.random.default_rng(0).permutation([*range(50), *range(30)]).astype(np.int32)
    for position, partner in enumerate(neighbours._partners(facets)):
        others = [k for k in np.flatnonzero(facets == facets[position]) if k != position]
        assert [partner] == (others or [-1])


def test_a_missing_compiler_is_named_on_every_rank(compiler, monkeypatch, folder):
    monkeypatch.setenv("ENP_CACHE_DIR", str(folder))
    monkeypatch.setenv("CC", "no-such-compiler")
    with pytest.raises(enp.InputError, match=r"C compiler failed.*no-such-compiler.*in CC"):
        compiling.build_kernels(["long answer(void) { return 42; }"], compiler)
    monkeypatch.delenv("CC")
    (library,) = compiling.build_kernels(["long answer(void) { return 42; }"], compiler)
    assert library.call("answer") == 42

"""Every number that steers the solvers, with its reason. scripts/hard_cases.py judges a change."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Control:
    """Potentials are in units of RT/F, and concentrations over their scale."""

    # Convergence
    balance_tolerance: float = 1e-5  # the promise
    target: float = 1e-6  # for the residual and the balances, so that two runs agree to 1e-5
    settled: float = 1e-3  # a dilute reactant's last step, over its own size in that cell
    trace: float = 1e-12  # of a species' largest value; below it, all is round-off

    # Newton's method
    progress: float = 0.5  # a residual that falls by less than this factor has stalled
    patience: int = 4  # steps, none shorter than before, that end a run; twice that from afar
    potential_step: float = 8.0  # beyond it, the tangent of an exponential means nothing
    depletion: float = 0.9  # of the ionic strength, in one step; with none left, Newton is lost
    least_damping: float = 1e-3  # a step cut further is at a node that has no ions left anyway
    shift: float = 1e-4  # of the slowest diffusion; a closed cell's error falls by this each step

    # First guesses
    reach: float = 200.0  # 5 V, which is past any reaction: the bound of every search and step
    guess_tolerance: float = 1e-2  # the paper's; the concentrations are further off than that
    guess_precision: float = 0.1  # of a uniform potential, which puts its currents within 10%
    hard_driven: float = 10.0  # times the limiting current; kinetics alone then mislead the guess
    most_of_the_limit: float = 0.8  # that a guess asks for; nearer to it, Newton takes longer

    # Continuation
    first_step: float = 0.05  # of the way; near rest, currents grow exponentially
    corrector_tolerance: float = 0.02  # the last Newton step at a point on the way
    corrector_steps: int = 6  # the Newton steps that each step's length is chosen for
    growth: float = 2.0  # the most from one step to the next, in time too: BDF2 is stable to 2.41
    least_step: float = 1e-4  # of its scale; a step this short gains nothing, and risks nothing
    history: int = 6  # points of a sweep that predict the next; enough for a few exponentials

    # Linear solves
    outer_tolerance: float = 5e-3  # any tighter saves no Newton step
    inner_tolerance: float = 0.1  # at 0.2, cells with little flow take twice the work
    tight_tolerance: float = 1e-4  # of the cycle for all fields, to get past the electrodes' rows
    inner_directions: int = 6  # that a block's solve keeps; most need one or two
    whole_iterations: int = 5  # of the cycle for all fields, in each outer iteration
    most_inner_iterations: int = 30  # with far fewer, the outer solve fails; with more, it is slow
    last_step: float = 0.2  # of what is left to gain, which is all that a last step must solve
    within_reach: float = 0.01  # of the usual tolerance; going that much further saves a step
    slow_solve: int = 15  # outer iterations, past which the stronger preconditioner pays
    slow_block: int = 7  # inner ones, after which a block gets a further coarse correction
    most_iterations: int = 100  # of any outer loop; those that converge need far fewer
    staleness: float = 1.5  # growth in iterations or in a rate constant that ends a set-up
    overdue: int = 3  # iterations beyond that, which cannot wait for the next Newton step
    smooth_error: float = 0.2  # of a uniform error; if smoothing leaves more, multigrid pays

    # Solves for derivatives and errors
    round_tolerance: float = 3e-3  # of each round, which goes on from the true residual
    most_rounds: int = 8  # two or three usually do
    settled_response: float = 0.05  # the last change of the scalars' equations, over their size

    # Unknowns in 2D and in 3D. In 1D, factorising always wins.
    largest_direct: tuple[int, int] = (8_000, 2_000)  # up to these, it is no slower than iterating
    largest_fallback: tuple[int, int] = (1_000_000, 50_000)  # and takes minutes and a few GiB
    largest_scalar: tuple[int, int] = (300_000, 100_000)  # of one continuous field; a few seconds
    largest_continuous: int = 300_000  # to correct a sweep; on layers, multigrid alone is slow

    most_direct_fields: int = 12  # the direct solver's time to compile grows as their square
    least_dissected: int = 30_000  # rows; with fewer, nested dissection costs more than it saves
    fill: int = 2  # of ILU among continuous functions; with less, it is unstable on thin cells

    # Aggregation multigrid
    pair_quality: float = 0.12  # the least that is merged; a pair in a 3D Laplacian has 1/3
    coarsening: float = 4.5  # that each level aims for, which takes up to three rounds of pairing
    least_coarsening: float = 1.2  # below it, the diagonal dominates, and smoothing is enough
    coarsest: int = 600  # rows, which are factorised faster than a further level is set up

    # Time steps
    safety: float = 0.8  # of the step that the error allows, so that few are rejected
    least_swing: float = 1e-2  # of a scale; below it, the solver's own error would set the steps
    most_variation: float = 0.1  # of a given value's range in one step, so no pulse is jumped


CONTROL = Control()

"""Every number that steers the solvers, with its reason. scripts/hard_cases.py judges a change."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class SizeLimit:
    """A number of unknowns, by the mesh's dimension. 1D has none: factorising always wins there."""

    in_2d: int
    in_3d: int

    def in_dimension(self, dimension: int) -> float:
        return {1: math.inf, 2: self.in_2d, 3: self.in_3d}[dimension]


@dataclass(frozen=True)
class Control:
    """Potentials are in units of RT/F, and concentrations over their scale."""

    # Convergence
    balance_tolerance: float = 1e-5  # the relative error of a balance that is promised to users
    target: float = 1e-6  # for the residual and the balances, so that two runs agree to 1e-5
    settled_step: float = 1e-3  # a dilute reactant's last step, over its own size in that cell
    trace_level: float = 1e-12  # of a species' largest value; below it, all is round-off
    max_settling_steps: int = 8  # converged iterates that wait for a dilute reactant to settle

    # Newton's method
    stall_ratio: float = 0.5  # a residual that falls by less than this factor has stalled
    max_fruitless_steps: int = 4  # steps, none shorter than an earlier one, that end a run
    max_fruitless_steps_from_guess: int = 8  # the same, for a run that starts far from the solution
    unbounded_first_steps: int = 4  # that may be longer than `reach`, as guesses are rough
    max_newton_steps: int = 100  # runs that converge need far fewer
    max_failed_linear_solves: int = 4  # one that runs out usually still gives a useful direction
    potential_step: float = 8.0  # beyond it, the tangent of an exponential means nothing
    depletion: float = 0.9  # of the ionic strength, in one step; with none left, Newton is lost
    least_damping: float = 1e-3  # a step cut further is at a node that has no ions left anyway
    shift: float = 1e-4  # of the slowest diffusion; a closed cell's error falls by this each step
    max_response_rounds: int = 4  # solves for the fields' response to one scalar, in one step

    # First guesses
    reach: float = 200.0  # 5 V, which is past any reaction: the bound of every search and step
    guess_tolerance: float = 1e-2  # the paper's; the concentrations are further off than that
    guess_precision: float = 0.1  # of a uniform potential, which puts its currents within 10%
    hard_driven: float = 10.0  # times the limiting current; kinetics alone then mislead the guess
    guessed_share_of_limit: float = 0.8  # that a guess asks for; nearer to it, Newton takes longer
    slight_current: float = 1e-2  # of the limiting current, at which a cell is nearly at rest
    film_thinning: float = 10.0  # divides the film that a guess puts before the electrodes
    max_film_thinnings: int = 8  # each takes one solve for the potential

    # Continuation
    first_step: float = 0.05  # of the way; near rest, currents grow exponentially
    corrector_tolerance: float = 0.02  # the last Newton step at a point on the way
    corrector_steps: int = 6  # the Newton steps that each step's length is chosen for
    continuation_growth: float = 2.0  # the most by which a step is longer than the one before
    continuation_cut: float = 2.0  # divides a step that failed
    least_continuation_step: float = 1e-4  # of its scale; a step this short gains nothing
    max_continuation_steps: int = 100  # paths that get to their end need far fewer
    bracket_cut: float = 4.0  # divides the voltage's step, if the given currents were missed
    unhindered_current: float = 0.5  # of a free current; a regularisation that allows it is idle
    max_regularisation_decades: float = 200.0  # bounds the path on which that is removed
    history: int = 6  # points of a sweep that predict the next; enough for a few exponentials

    # Linear solves
    outer_tolerance: float = 5e-3  # any tighter saves no Newton step
    inner_tolerance: float = 0.1  # at 0.2, cells with little flow take twice the work
    all_fields_tolerance: float = 1e-4  # of the cycle for all fields, to get past electrodes' rows
    least_ambipolar_change: float = 0.2  # of a diffusivity; less does not pay for a product
    inner_directions: int = 6  # that a block's solve keeps; most need one or two
    all_fields_iterations: int = 5  # of the cycle for all fields, in each outer iteration
    max_inner_iterations: int = 30  # with far fewer, the outer solve fails; with more, it is slow
    max_outer_iterations: int = 100  # solves that converge need far fewer
    outer_restart: int = 50  # iterations, after which FGMRES drops its directions
    last_step_margin: float = 0.2  # of what is left to gain, which is all a last step must solve
    tightest_last_step: float = 0.01  # of the usual tolerance; going that much further saves a step
    slow_solve: int = 15  # outer iterations, past which the stronger preconditioner pays
    trial_iterations: int = 2  # that loose blocks get to show that they will do
    trial_reduction: float = 0.2  # which they have to reach in those; full blocks gain far more
    slow_block: int = 7  # inner iterations, after which a block gets a further coarse correction
    stale_iteration_growth: float = 1.5  # the growth in a block's iterations that ends its set-up
    overdue_iterations: int = 3  # beyond that, which cannot wait for the next Newton step
    stale_rate_change: float = 0.5  # the relative change in a rate constant that ends a set-up
    smooth_error: float = 0.2  # of a uniform error; if smoothing leaves more, multigrid pays

    # Solves for derivatives and errors
    round_tolerance: float = 3e-3  # of each round, which goes on from the true residual
    max_solve_rounds: int = 8  # two or three usually do
    settled_response: float = 0.05  # the last change of the scalars' equations, over their size

    # Factorisation
    max_direct_unknowns: SizeLimit = SizeLimit(8_000, 2_000)  # up to it, no slower than iterating
    max_fallback_direct_unknowns: SizeLimit = SizeLimit(
        1_000_000, 50_000
    )  # takes minutes and a few GiB
    max_factorised_scalar_unknowns: SizeLimit = SizeLimit(
        300_000, 100_000
    )  # one continuous field; a few seconds
    max_factorised_continuous_rows: int = (
        300_000  # to correct a sweep; on layers, multigrid alone is slow
    )
    max_direct_fields: int = 12  # the direct solver's time to compile grows as their square
    least_dissected_rows: int = 30_000  # with fewer, nested dissection costs more than it saves
    ilu_fill: int = 2  # among continuous functions; with less, ILU is unstable on thin cells

    # Aggregation multigrid
    pair_quality: float = 0.12  # the least that is merged; a pair in a 3D Laplacian has 1/3
    coarsening: float = 4.5  # that each level aims for, which takes up to three rounds of pairing
    least_coarsening: float = 1.2  # below it, the diagonal dominates, and smoothing is enough
    coarsest_rows: int = 600  # which are factorised faster than a further level is set up

    # Time steps
    time_step_safety: float = 0.8  # of the step that the error allows, so that few are rejected
    first_time_step_safety: float = 0.5  # the same, for a rejected step that has no estimate
    time_step_growth: float = 2.0  # the most from one step to the next; order 2 is stable to 2.41
    time_step_cut: float = 4.0  # divides a step on which Newton failed
    max_time_step_cuts: int = 4  # of one step, after which continuation takes over
    least_time_step: float = 1e-4  # of its span; a step this short gains nothing, and risks nothing
    max_failed_time_steps: int = 100  # on the way to one stop; runs that get there have far fewer
    least_swing: float = 1e-2  # of a scale; below it, the solver's own error would set the steps
    interpolation_error: float = 3.0  # times the steps' tolerance; it is that of a degree less
    pulse_subdivision: float = 2.0  # multiplies the steps, while a given value bends within one


CONTROL = Control()

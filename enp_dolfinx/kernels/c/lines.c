/* Joins cells into lines along their strongest coupling, and puts the lines in downwind order.
 *
 * An inflow is how strongly a cell's equation depends on the neighbour beyond one side. What two
 * neighbours' inflows from each other have in common is diffusion, and the difference is advection.
 */
#define NO_SIDE 255
#define MAX_SIDES 6
#define TWO_SIDES 3 /* the bits of sides 0 and 1, which can be shifted to any opposite pair */

#define WORTH_A_LINE 0.02         /* the strongest coupling's least share of a cell's inflow */
#define LEAD_OVER_THIRD 1.3       /* by which a side of a simplex must beat the third strongest */
#define TIE_BIAS 1e-3             /* breaks ties alike in all cells, which round-off would not */
#define NEGLIGIBLE_ADVECTION 1e-6 /* as a share of the inflow */
#define NEGLIGIBLE_WAIT 1e-9      /* as a share of a line's whole inflow */

typedef struct {
  const Neighbours *mesh;
  long sides;
  long is_tensor;
  const double *inflows; /* [owned cell][side] */
} Graph;

/* A line in the heap, with the share of its inflow that comes by advection from unplaced lines. */
typedef struct {
  double awaited_share;
  long line;
} Candidate;

/* Lines are numbered here as they were joined, and not yet in downwind order. */
typedef struct {
  uint8_t *wanted_sides;    /* by cell, a bit for each side that its line may pass through */
  int32_t *line_of_cell;    /* or -1 while the cell is in no line */
  int32_t *chain;           /* the cells, line after line */
  int32_t *line_starts;     /* where each line begins in `chain` */
  double *awaited_inflow;   /* by line, the advection from lines that are not yet placed */
  double *total_inflow;     /* by line, from all other lines; -1 once the line is placed */
  double *strength_to_next; /* from each cell of `chain` to the next */
  Candidate *heap;          /* with room for each line, and for each side of each cell */
} Workspace;

/* Returns the cell beyond a side, or -1 if there is none or it is a ghost. */
static long owned_neighbour(const Graph *graph, long cell, int side) {
  const long neighbour = graph->mesh->neighbour[cell * graph->sides + side];
  return neighbour < graph->mesh->owned_count ? neighbour : -1;
}

/* Returns the inflow that the neighbour beyond a side has from this cell. */
static double outflow(const Graph *graph, long cell, int side) {
  return graph->inflows[owned_neighbour(graph, cell, side) * graph->sides +
                        graph->mesh->neighbour_side[cell * graph->sides + side]];
}

/* Returns by how much a coupling exceeds that in the other direction, or 0 if it hardly does. */
static double advection(double forward, double backward) {
  return forward - backward > NEGLIGIBLE_ADVECTION * fabs(forward) ? forward - backward : 0;
}

/* Returns how much a side needs a line: the weaker of its two couplings, times their ratio.
 * A sweep deals with a coupling that goes one way, so only what goes both ways needs a line. */
static double two_way_strength(const Graph *graph, long cell, int side) {
  if (owned_neighbour(graph, cell, side) < 0) return 0;
  const double in = graph->inflows[cell * graph->sides + side];
  const double out = outflow(graph, cell, side);
  return in > 0 && out > 0 ? MIN(in, out) * (MIN(in, out) / MAX(in, out)) : 0;
}

/* Returns a bit for each of the sides, two at most, through which a cell wants its line to pass. */
static uint8_t choose_sides(const Graph *graph, long cell) {
  if (graph->sides == 2) return TWO_SIDES; /* an interval */
  double strengths[MAX_SIDES] = {0};
  double total_inflow = 0;
  FOR(side, graph->sides) {
    strengths[side] = two_way_strength(graph, cell, side) * (1 + TIE_BIAS * side);
    total_inflow += fabs(graph->inflows[cell * graph->sides + side]);
  }

  /* Find the three strongest sides, by striking out the strongest each time. */
  int top_sides[3];
  double top_strengths[3];
  FOR(k, 3) {
    top_sides[k] = 0;
    FOR(side, graph->sides) {
      if (strengths[side] > strengths[top_sides[k]]) top_sides[k] = side;
    }
    top_strengths[k] = MAX(strengths[top_sides[k]], 0);
    strengths[top_sides[k]] = -1;
  }

  if (graph->is_tensor) {
    /* The line goes straight through. Opposite sides differ only in their lowest bit. */
    return top_strengths[0] > WORTH_A_LINE * total_inflow ? TWO_SIDES << (top_sides[0] & ~1) : 0;
  }
  uint8_t wanted = 0;
  FOR(k, 2) {
    if (top_strengths[k] > LEAD_OVER_THIRD * top_strengths[2] &&
        top_strengths[0] > WORTH_A_LINE * total_inflow) {
      wanted |= 1 << top_sides[k];
    }
  }
  return wanted;
}

/* Returns the side through which a line can go on to a cell that is in no line yet, or NO_SIDE.
 * A line passes a side only if both its cells want that, and `agreed_sides` counts such sides. */
static int onward_side(const Graph *graph, const Workspace *work, long cell, int *agreed_sides) {
  int onward = NO_SIDE;
  *agreed_sides = 0;
  FOR(side, graph->sides) {
    const long neighbour = owned_neighbour(graph, cell, side);
    if (neighbour < 0 || !((work->wanted_sides[cell] >> side) & 1)) continue;
    const int neighbour_side = graph->mesh->neighbour_side[cell * graph->sides + side];
    if (!((work->wanted_sides[neighbour] >> neighbour_side) & 1)) continue;
    ++*agreed_sides;
    if (work->line_of_cell[neighbour] < 0) onward = side;
  }
  return onward;
}

/* Checks whether the line that runs from `start` to `end` in the chain, both included, has just
 * come to touch itself. If so, returns the position after the weakest coupling in that loop, where
 * a new line should begin. Otherwise returns `start`.
 *
 * A line's solve leaves out where it touches itself, and the sweep would then hardly converge. */
static long find_cut(const Graph *graph, const Workspace *work, long start, long end) {
  const long cell = work->chain[end];
  bool touches_itself = false;
  FOR(side, graph->sides) {
    const long neighbour = owned_neighbour(graph, cell, side);
    touches_itself |= neighbour >= 0 && work->line_of_cell[neighbour] == work->line_of_cell[cell] &&
                      neighbour != work->chain[end - 1];
  }
  if (!touches_itself) return start;

  /* Walk back as far as the cell that is touched. */
  for (long position = end - 2, weakest = end - 1;; position--) {
    if (work->strength_to_next[position] < work->strength_to_next[weakest]) weakest = position;
    FOR(side, graph->sides) {
      if (owned_neighbour(graph, cell, side) == work->chain[position]) return weakest + 1;
    }
  }
}

/* Joins all owned cells into lines, in work->chain, and returns the number of lines.
 * A first round walks the lines from their ends. Rings are left over, and a second round cuts them
 * open anywhere. */
static long join_lines(const Graph *graph, const Workspace *work) {
  const long owned_count = graph->mesh->owned_count;
  long line = 0;
  long position = 0; /* the next free one in the chain */
  int agreed_sides;
  FOR(cell, owned_count) {
    work->wanted_sides[cell] = choose_sides(graph, cell);
    work->line_of_cell[cell] = -1;
  }
  FOR(opens_rings, 2) {
    FOR(first_cell, owned_count) {
      if (work->line_of_cell[first_cell] >= 0) continue;
      onward_side(graph, work, first_cell, &agreed_sides);
      if (agreed_sides == 2 && !opens_rings) continue; /* not the end of a line */

      work->line_starts[line] = position;
      for (long cell = first_cell; cell >= 0;) {
        work->line_of_cell[cell] = line;
        work->chain[position] = cell;
        const long cut = position > work->line_starts[line]
                             ? find_cut(graph, work, work->line_starts[line], position)
                             : position;
        if (cut > work->line_starts[line]) {
          line++;
          work->line_starts[line] = cut;
          for (long moved = cut; moved <= position; moved++) {
            work->line_of_cell[work->chain[moved]] = line;
          }
        }
        const int side = onward_side(graph, work, cell, &agreed_sides);
        work->strength_to_next[position++] =
            side == NO_SIDE ? 0 : two_way_strength(graph, cell, side);
        cell = side == NO_SIDE ? -1 : owned_neighbour(graph, cell, side);
      }
      line++;
    }
  }
  work->line_starts[line] = position;
  return line;
}

static bool comes_before(Candidate a, Candidate b) {
  return a.awaited_share < b.awaited_share ||
         (a.awaited_share == b.awaited_share && a.line < b.line);
}

/* Adds a line to the binary heap, with the share of its inflow that it awaits at present. */
static void heap_push(const Workspace *work, long *heap_size, long line) {
  const double share =
      work->total_inflow[line] > 0 ? work->awaited_inflow[line] / work->total_inflow[line] : 0;
  const Candidate added = {share > NEGLIGIBLE_WAIT ? share : 0, line};
  /* The hole rises from the end. The parent of position i is (i - 1) / 2. */
  long hole = (*heap_size)++;
  while (hole && comes_before(added, work->heap[(hole - 1) / 2])) {
    work->heap[hole] = work->heap[(hole - 1) / 2];
    hole = (hole - 1) / 2;
  }
  work->heap[hole] = added;
}

/* Removes the first candidate from the binary heap, and returns its line. */
static long heap_pop(const Workspace *work, long *heap_size) {
  const Candidate first = work->heap[0];
  const Candidate last = work->heap[--*heap_size];
  /* The hole sinks from the top, until the last candidate fits into it. */
  long hole = 0;
  long child = 1;
  while (child < *heap_size) {
    if (child + 1 < *heap_size && comes_before(work->heap[child + 1], work->heap[child])) child++;
    if (!comes_before(work->heap[child], last)) break;
    work->heap[hole] = work->heap[child];
    hole = child;
    child = 2 * hole + 1;
  }
  work->heap[hole] = last;
  return first.line;
}

/* Joins the cells into lines by the graph `joining`, and orders the lines by the graph `flow`.
 * Writes the cells in their new order to `cell_at`, and where each line begins there to `starts`.
 * Returns the number of lines.
 *
 * The next line is always the one that waits for the least of its inflow, which breaks cycles. */
long order_lines(const Graph *joining, const Graph *flow, const Workspace *work, int32_t *cell_at,
                 int32_t *starts) {
  const long line_count = join_lines(joining, work);

  /* At first, each line awaits all the advection that it gets from other lines. */
  FOR(line, line_count) {
    work->total_inflow[line] = 0;
    work->awaited_inflow[line] = 0;
  }
  FOR(cell, flow->mesh->owned_count) {
    FOR(side, flow->sides) {
      const long neighbour = owned_neighbour(flow, cell, side);
      const long line = work->line_of_cell[cell];
      if (neighbour < 0 || work->line_of_cell[neighbour] == line) continue;
      const double inflow = flow->inflows[cell * flow->sides + side];
      work->awaited_inflow[line] += advection(inflow, outflow(flow, cell, side));
      work->total_inflow[line] += fabs(inflow);
    }
  }

  long heap_size = 0;
  long placed_lines = 0;
  long placed_cells = 0;
  FOR(line, line_count) heap_push(work, &heap_size, line);
  while (heap_size) {
    const long line = heap_pop(work, &heap_size);
    if (work->total_inflow[line] < 0) continue; /* placed already, as a line is pushed many times */
    work->total_inflow[line] = -1;
    starts[placed_lines++] = placed_cells;
    for (long k = work->line_starts[line]; k < work->line_starts[line + 1]; k++) {
      const long cell = work->chain[k];
      cell_at[placed_cells++] = cell;
      /* The lines downwind need not wait for this cell any longer. */
      FOR(side, flow->sides) {
        const long neighbour = owned_neighbour(flow, cell, side);
        if (neighbour < 0 || work->total_inflow[work->line_of_cell[neighbour]] < 0) continue;
        const double delivered =
            advection(outflow(flow, cell, side), flow->inflows[cell * flow->sides + side]);
        if (delivered > 0) {
          work->awaited_inflow[work->line_of_cell[neighbour]] -= delivered;
          heap_push(work, &heap_size, work->line_of_cell[neighbour]);
        }
      }
    }
  }
  starts[placed_lines] = placed_cells;
  return placed_lines;
}

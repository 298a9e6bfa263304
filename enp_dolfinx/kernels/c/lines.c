/* Joins cells into lines along their strongest coupling, and puts the lines in downwind order.
 *
 * `inflow` is how much each cell's equation leans on the neighbour beyond each side. What two
 * neighbours have in common is diffusion, and the difference is advection.
 */
#define NONE 255
#define WORTH_A_LINE 0.02 /* of a cell's whole inflow */

typedef struct {
  const neighbours *mesh;
  long sides, is_tensor;
  const double *inflow;
} graph;

typedef struct {
  double waiting;
  long line;
} candidate;

/* Room for the work: arrays by cell or by line, and a heap with a place for each side. */
typedef struct {
  uint8_t *wanted;
  int32_t *line_of, *chain, *starts;
  double *waiting, *total, *link; /* the last, from each cell of `chain` to the next */
  candidate *heap;
} scratch;

static long beyond(const graph *g, long cell, int side) {
  const long other = g->mesh->cell[cell * g->sides + side];
  return other < g->mesh->owned ? other : -1;
}

static double outflow(const graph *g, long cell, int side) {
  return g->inflow[beyond(g, cell, side) * g->sides + g->mesh->side[cell * g->sides + side]];
}

static double advected(double to, double from) { return to - from > 1e-6 * fabs(to) ? to - from : 0; }

/* A sweep deals with a coupling that goes one way, so only what goes both ways needs a line. */
static double strength(const graph *g, long cell, int side) {
  if (beyond(g, cell, side) < 0) return 0;
  const double in = g->inflow[cell * g->sides + side], out = outflow(g, cell, side);
  return in > 0 && out > 0 ? MIN(in, out) * (MIN(in, out) / MAX(in, out)) : 0;
}

/* One bit for each of the two sides through which a cell wants its line to pass. */
static uint8_t wanted_sides(const graph *g, long cell) {
  if (g->sides == 2) return 3; /* intervals */
  double strengths[6] = {0}, total = 0;
  FOR(side, g->sides) {
    /* The bias breaks ties alike in all cells, which round-off would not. */
    strengths[side] = strength(g, cell, side) * (1 + 1e-3 * side);
    total += fabs(g->inflow[cell * g->sides + side]);
  }
  int best[3];
  double found[3];
  FOR(k, 3) {
    best[k] = 0;
    FOR(side, g->sides) if (strengths[side] > strengths[best[k]]) best[k] = side;
    found[k] = MAX(strengths[best[k]], 0);
    strengths[best[k]] = -1;
  }
  if (g->is_tensor) return found[0] > WORTH_A_LINE * total ? 3 << (best[0] & ~1) : 0;
  uint8_t wanted = 0;
  FOR(k, 2) if (found[k] > 1.3 * found[2] && found[0] > WORTH_A_LINE * total) wanted |= 1 << best[k];
  return wanted;
}

/* The side through which the line goes on to a cell that is in no line yet. */
static int onward(const graph *g, const scratch *s, long cell, int *links) {
  int found = NONE;
  *links = 0;
  FOR(side, g->sides) {
    const long other = beyond(g, cell, side);
    if (other < 0 || !(s->wanted[cell] >> side & 1)) continue;
    if (!(s->wanted[other] >> g->mesh->side[cell * g->sides + side] & 1)) continue;
    ++*links;
    if (s->line_of[other] < 0) found = side;
  }
  return found;
}

/* A line's solve leaves out where it touches itself, and the sweep would then hardly converge.
 * Returns where to cut the line that begins at `start` and has reached `end`, or `start`. */
static long cut(const graph *g, const scratch *s, long start, long end) {
  const long cell = s->chain[end];
  bool touches = false;
  FOR(side, g->sides) {
    const long other = beyond(g, cell, side);
    touches |= other >= 0 && s->line_of[other] == s->line_of[cell] && other != s->chain[end - 1];
  }
  if (!touches) return start;
  for (long at = end - 2, weakest = end - 1;; at--) {
    if (s->link[at] < s->link[weakest]) weakest = at;
    FOR(side, g->sides) if (beyond(g, cell, side) == s->chain[at]) return weakest + 1;
  }
}

/* Walks the lines from their ends. Rings are left over, and are cut open anywhere. */
static long join(const graph *g, const scratch *s) {
  const long owned = g->mesh->owned;
  long lines = 0, filled = 0;
  int links;
  FOR(cell, owned) s->wanted[cell] = wanted_sides(g, cell), s->line_of[cell] = -1;
  FOR(rings, 2) FOR(first, owned) {
    if (s->line_of[first] >= 0 || (onward(g, s, first, &links), links == 2 && !rings)) continue;
    s->starts[lines] = filled;
    for (long cell = first; cell >= 0;) {
      s->line_of[cell] = lines;
      s->chain[filled] = cell;
      const long next = filled > s->starts[lines] ? cut(g, s, s->starts[lines], filled) : filled;
      if (next > s->starts[lines]) {
        s->starts[++lines] = next;
        for (long at = next; at <= filled; at++) s->line_of[s->chain[at]] = lines;
      }
      const int side = onward(g, s, cell, &links);
      s->link[filled++] = side == NONE ? 0 : strength(g, cell, side);
      cell = side == NONE ? -1 : beyond(g, cell, side);
    }
    lines++;
  }
  s->starts[lines] = filled;
  return lines;
}

static bool before(candidate a, candidate b) {
  return a.waiting < b.waiting || (a.waiting == b.waiting && a.line < b.line);
}

static void push(const scratch *s, long *size, long line) {
  const double share = s->total[line] > 0 ? s->waiting[line] / s->total[line] : 0;
  const candidate new = {share > 1e-9 ? share : 0, line};
  long at = (*size)++;
  for (; at && before(new, s->heap[(at - 1) / 2]); at = (at - 1) / 2) s->heap[at] = s->heap[(at - 1) / 2];
  s->heap[at] = new;
}

static long pop(const scratch *s, long *size) {
  const candidate top = s->heap[0], last = s->heap[--*size];
  long at = 0;
  for (long child = 1; child < *size; at = child, child = 2 * at + 1) {
    if (child + 1 < *size && before(s->heap[child + 1], s->heap[child])) child++;
    if (!before(s->heap[child], last)) break;
    s->heap[at] = s->heap[child];
  }
  s->heap[at] = last;
  return top.line;
}

/* Writes the cells in `order`, and where each line `starts` in it. Returns the number of lines.
 * The next line is always the one that waits for the least of its inflow in `g`, which breaks cycles. */
long order_lines(const graph *joining, const graph *g, const scratch *s, int32_t *order, int32_t *starts) {
  const long lines = join(joining, s);
  FOR(line, lines) s->waiting[line] = s->total[line] = 0;
  FOR(cell, g->mesh->owned) FOR(side, g->sides) {
    const long other = beyond(g, cell, side), line = s->line_of[cell];
    if (other < 0 || s->line_of[other] == line) continue;
    const double in = g->inflow[cell * g->sides + side];
    s->waiting[line] += advected(in, outflow(g, cell, side));
    s->total[line] += fabs(in);
  }
  long size = 0, done = 0, filled = 0;
  FOR(line, lines) push(s, &size, line);
  while (size) {
    const long line = pop(s, &size);
    if (s->total[line] < 0) continue;
    s->total[line] = -1;
    starts[done++] = filled;
    for (long at = s->starts[line]; at < s->starts[line + 1]; at++) {
      const long cell = order[filled++] = s->chain[at];
      FOR(side, g->sides) {
        const long other = beyond(g, cell, side);
        if (other < 0 || s->total[s->line_of[other]] < 0) continue;
        const double passed = advected(outflow(g, cell, side), g->inflow[cell * g->sides + side]);
        if (passed > 0) s->waiting[s->line_of[other]] -= passed, push(s, &size, s->line_of[other]);
      }
    }
  }
  starts[done] = filled;
  return done;
}

/* ---- The plan: sizes, constants, and where everything lies in the workspace ----
 *
 * The solver sees NX states and NU inputs: the user's, then any that carry the previous input and the slacks of
 * soft limits. The horizon is cut into windows, and the QP's variables are each window's z = [x; u]: the NS states
 * at its start, then the inputs of the move blocks that begin in it, each part padded. A window costs
 * z'Hz / 2 + h'z and leads to the state Fz + w. The last window bears the terminal cost and leads nowhere.
 */

/* The columns of the table of windows. */
enum {
    BEGIN,       /* its first stage */
    END,         /* the stage after its last */
    BLOCK_BEGIN, /* the move block of its first stage */
    FIRST_INPUT, /* in the list of all inputs */
    INPUT_COUNT,
    F_AT,
    H_AT, /* the lower triangle, in full rows; the first window has only the rows of its inputs */
    L_AT,
    Z_AT,  /* in every vector that is laid out like z; the first window's has only its inputs */
    FOLDS, /* whether to fold each move block before condensing it */
    WINDOW_COLUMNS
};

/* A quantity for each stage. A step of zero repeats it. */
typedef struct {
    const real *data;
    int step;
} series;

struct plan {
    int horizon, blocks, windows, inputs, iteration_limit;
    int known_columns; /* those for x0 in the first window's F and H; none if it is condensed at x0 */
    int z_length, steady;
    const int *window_table, *block_ends;
    const real *lower, *upper;
    series A, B, w, Q, S, R, q, r, x_ref, u_ref, closing;
    const real *QN, *qN;
    /* What a fixed model lets us compute ahead. */
    const real *matrices, *offsets, *factors, *inverse_pivots;
    const real *h_disturbance, *h_linear, *h_reference;
    const real *inverse, *state_gain, *reference_gain;
    /* Offsets into ws->reals. From `scratch` on, nothing need outlive a solve. */
    struct {
        int lower, upper, x0, reference, h, h_linear, h_reference;
        int matrices, offsets, spare, fold, folded, widened;
        int scratch, u, entry, l, z, factors, inverse_pivots, gross, product, panel;
        int value, trial_u, trial_z, innovation, pull, gain;
        int response, load, u_free, tableau, pivot, step, multiplier, feasible, priority, variance;
        int penalty, residual, change, slack, price, gap, slack_change, price_change, target, bounded;
        int end;
    } at;
    /* Offsets into ws->ints. */
    struct {
        int side, next_side, member, guess, end;
    } index;
};

#if RUNTIME_PLAN
#define PLAN (*ws->plan)

/* What the cost models count. */
enum {
    SOLVE_ENDS, PREPARATION, REFERENCE, FACTORISATION, BACKWARD, FORWARD, RESPONSE, SWEEP, INNOVATION, BREAKPOINT,
    HOLD, RELEASE, PLACEMENT, MULTIPLIERS, DUAL_COST, SCAN, INTERIOR_STEP, COMPLEMENTARITY
};

INLINE void trace(mpc_workspace *ws, int event, int size)
{
    if (ws->traced + 2 <= ws->trace_capacity) {
        ws->trace[ws->traced] = event;
        ws->trace[ws->traced + 1] = size;
    }
    ws->traced += ws->trace_capacity ? 2 : 0;
}
#define TRACE(event, size) trace(ws, event, size)
#else
#include "tables.h"

#define PLAN (*((void)ws, &the_plan))
#endif

#define AT(name) (ws->reals + PLAN.at.name)
#define INDEX(name) (ws->ints + PLAN.index.name)
#define WINDOW(j) (PLAN.window_table + (j) * WINDOW_COLUMNS)
#define STAGE(name, k) (PLAN.name.data + (ptrdiff_t)(k) * PLAN.name.step)

/* Where an input is held. */
enum { AT_LOWER = -1, FREE = 0, AT_UPPER = 1 };

INLINE real bound(const mpc_workspace *ws, int i, int side)
{
    return side == AT_LOWER ? ws->reals[PLAN.at.lower + i] : ws->reals[PLAN.at.upper + i];
}

INLINE int is_pinned(const mpc_workspace *ws, int i)
{
    return !(bound(ws, i, AT_LOWER) < bound(ws, i, AT_UPPER));
}

/* ws->stale_factor and ws->stale_gradient count the leading inputs that a backward recursion must visit again. */
#define EVERYTHING (PLAN.inputs + 1)

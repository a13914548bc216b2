/* ---- Dual active set ----
 *
 * Each round holds a batch of the inputs that break their bounds, then releases by ratio tests those that come to
 * pull away from theirs. The batch grows while few are released. Should a round fail to raise the dual cost, the
 * rest take one input at a time, which always does.
 */

enum { FIRST_BATCH = 4, LARGEST_BATCH = 64 };

static void forget(mpc_workspace *ws)
{
    ws->held = 0;
    ws->stale_factor = ws->stale_gradient = EVERYTHING;
}

static void follow_bounds(mpc_workspace *ws)
{
    for (int k = ws->held - 1; k >= 0; k--) {
        const int i = INDEX(member)[k];
        if (ABS(bound(ws, i, INDEX(side)[i])) >= OPEN) {
            remove_row(ws, k);
        }
    }
}

/* Do what a new model, or a fresh start, leaves to be done before x0 matters. */
static int refresh(mpc_workspace *ws)
{
    const int held = ws->held;
#if FACTORING
    factor(ws);
    const int status = judge_pivots(ws);
    if (status != MPC_SOLVED) {
        return status;
    }
#endif
    ws->stale_factor = ws->held = 0;
    for (int i = 0; i < PLAN.inputs; i++) {
        AT(priority)[i] = priority(ws, i);
    }
    for (int k = 0; k < held; k++) {
        if (!append_row(ws, INDEX(member)[k])) {
            return MPC_ILL_CONDITIONED;
        }
    }
    return MPC_SOLVED;
}

/* How hard member k presses on its bound; negative if it pulls away. */
INLINE real pressure(mpc_workspace *ws, int k)
{
    const int i = INDEX(member)[k];
    return is_pinned(ws, i) ? 0 : (real)INDEX(side)[i] * AT(multiplier)[k];
}

/* Move the last feasible pressures toward the new ones until some reach zero, and release those. Returns how many. */
static int release_first_to_pull(mpc_workspace *ws)
{
    const int *member = INDEX(member), held = ws->held;
    real *feasible = AT(feasible), share = 1;
    int first = -1;
    for (int k = 0; k < held; k++) {
        const real from = feasible[member[k]], to = pressure(ws, k);
        if (to < 0 && from <= share * (from - to)) {
            share = from / (from - to);
            first = k;
        }
    }
    for (int k = held - 1; k >= 0 && first >= 0; k--) {
        const real from = feasible[member[k]], to = pressure(ws, k), reached = from + share * (to - from);
        feasible[member[k]] = MAX(reached, 0);
        if (k == first || (to < 0 && reached <= 0)) {
            remove_row(ws, k);
        }
    }
    return held - ws->held;
}

/* The free input that breaks a bound the most; -1 if none does. */
static int most_violated(mpc_workspace *ws)
{
    real *violation = AT(change), most = 0;
    lanes largest = no_lanes;
    int found = 0;
    TRACE(SCAN, 0);
    for (int i = 0; i < ROW_LENGTH; i += LANES) {
        const lanes below = LOAD(AT(lower) + i) - LOAD(AT(u) + i), above = LOAD(AT(u) + i) - LOAD(AT(upper) + i);
        const lanes weighed = LARGER(below, above) * LOAD(AT(priority) + i);
        STORE(violation + i) = weighed;
        largest = LARGER(weighed, largest);
        COUNT(3 * LANES);
    }
    UNROLLED for (int i = 0; i < LANES; i++) {
        most = MAX(LANE(largest, i), most);
    }
    while (most > 0 && found < PLAN.inputs - 1 && !(violation[found] >= most)) {
        found++;
    }
    return most > 0 ? found : -1;
}

/* Hold up to `most` violated inputs, worst first, and return how many; -1 on failure. A violation that rounding
 * explains is none: that of the input's own terms, or `noise` in the units of the priorities. */
static int hold_violated(mpc_workspace *ws, int most, real noise)
{
    int count = 0;
    for (int i; count < most && (i = most_violated(ws)) >= 0;) {
        const int side = AT(u)[i] < AT(lower)[i] ? AT_LOWER : AT_UPPER;
        const real limit = bound(ws, i, side), own_noise = 4 * EPSILON * (ABS(limit) + ABS(AT(u_free)[i])) + TINY;
        if ((ABS(AT(u)[i] - limit) - own_noise) * AT(priority)[i] <= noise) {
            AT(u)[i] = limit;
            continue;
        }
        INDEX(side)[i] = side;
        AT(feasible)[i] = 0;
        if (!append_row(ws, i)) {
            return -1;
        }
        TRACE(PLACEMENT, 1);
        place_members(ws, ws->held - 1, 1, AT(u));
        count++;
    }
    return count;
}

/* Note the pressures as feasible. Returns m'G m, twice the dual cost; `gross` is that if no terms cancelled. */
static real adopt_multipliers(mpc_workspace *ws, real *gross)
{
    real cost = 0, sum = 0;
    TRACE(DUAL_COST, ws->held);
    for (int k = 0; k < ws->held; k++) {
        const int i = INDEX(member)[k];
        AT(feasible)[i] = pressure(ws, k);
        cost += AT(step)[k] * ROW(k)[i] * AT(step)[k];
        sum += AT(multiplier)[k] * AT(variance)[i] * AT(multiplier)[k];
    }
    COUNT(6 * ws->held);
    *gross = sum;
    return cost;
}

/* Large multipliers that cancel, as on an unstable plant that is saturated for long, leave u to rounding. Their
 * rounding reaches the free inputs, amplified about as much again as they cancel, and can keep the wrong ones held. */
static int conclude(mpc_workspace *ws, real cost, real gross)
{
    if (!all_finite(ROW_LENGTH, AT(u)) || !is_finite(gross)) {
        return MPC_NOT_FINITE;
    }
    if (ws->held == 0) {
        return MPC_SOLVED;
    }
    const real cancellation = gross > TINY ? gross / cost : 0;
    const real noise = EPSILON / ACCURACY * SQRT(gross * MAX(cancellation / 256, 1));
    int blurred = EPSILON * cancellation > ACCURACY;
    for (int i = 0; i < PLAN.inputs; i++) {
        const real room = (AT(upper)[i] - AT(lower)[i]) * AT(priority)[i];
        blurred |= (room > 0) & (room < noise);
    }
    for (int k = 0; k < ws->held; k++) {
        const int i = INDEX(member)[k];
        AT(u)[i] = bound(ws, i, INDEX(side)[i]);
    }
    return blurred ? MPC_ILL_CONDITIONED : MPC_SOLVED;
}

/* Release members until none pulls. Returns how many, and leaves the multipliers computed from scratch. */
static int regain_feasibility(mpc_workspace *ws)
{
    const int held = ws->held;
    find_multipliers(ws);
    while (release_first_to_pull(ws)) {
        do {
            ws->iterations++;
            find_multipliers(ws);
        } while (release_first_to_pull(ws));
        place_all(ws);
        find_multipliers(ws);
    }
    return held - ws->held;
}

static int optimise(mpc_workspace *ws)
{
    int batch = FIRST_BATCH, cautious = 0, status = ws->stale_factor ? refresh(ws) : MPC_SOLVED;
    real best = -1, doubt = 0;
    if (status != MPC_SOLVED) {
        return status;
    }
    find_free_optimum(ws);
    place_all(ws);
    for (int k = 0; k < ws->held; k++) {
        AT(feasible)[INDEX(member)[k]] = 0;
    }
    while (ws->iterations < PLAN.iteration_limit) {
        real gross;
        const int released = regain_feasibility(ws);
        const real cost = adopt_multipliers(ws, &gross);
        ws->iterations++;
        if (!(cost > best)) { /* if even a cautious round gains nothing, it is chasing rounding errors */
            doubt = cautious ? MIN(2 * doubt + EPSILON, ACCURACY / 1024) : 0;
            cautious = 1;
        } else if (best >= 0) {
            batch = 2 * released < batch ? MIN(2 * batch, LARGEST_BATCH) : MAX(batch / 4, 1);
        }
        best = cost;
        const int count = hold_violated(ws, cautious ? 1 : batch, doubt > 0 ? doubt * SQRT(gross) : 0);
        if (count <= 0) {
            status = conclude(ws, cost, gross);
            return count < 0 && status == MPC_SOLVED ? MPC_ILL_CONDITIONED : status;
        }
    }
    return all_finite(ROW_LENGTH, AT(u)) ? MPC_ITERATION_LIMIT : MPC_NOT_FINITE;
}

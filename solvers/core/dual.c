/* ---- Dual active set ----
 *
 * Hold the inputs that break their bounds, release those that pull away from theirs, and repeat. Each round takes
 * all of them at once for as long as that raises the dual cost. After a round that does not, it takes one at a
 * time with a ratio test, which always does.
 */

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

/* Returns how many were released. */
static int release_all_that_pull(mpc_workspace *ws)
{
    const int held = ws->held;
    for (int k = held - 1; k >= 0; k--) {
        if (pressure(ws, k) < 0) {
            remove_row(ws, k);
        }
    }
    return held - ws->held;
}

/* Move the last feasible pressures toward the new ones, and release the first member that reaches zero, if any. */
static int release_first_to_pull(mpc_workspace *ws)
{
    const int *member = INDEX(member);
    real *feasible = AT(feasible), share = 1;
    int first = -1;
    for (int k = 0; k < ws->held; k++) {
        const real from = MAX(feasible[member[k]], 0), to = pressure(ws, k);
        if (to < 0 && from / (from - to) <= share) {
            share = from / (from - to);
            first = k;
        }
    }
    for (int k = 0; k < ws->held; k++) {
        feasible[member[k]] += share * (pressure(ws, k) - feasible[member[k]]);
    }
    if (first >= 0) {
        remove_row(ws, first);
    }
    return first >= 0;
}

/* The free input that breaks a bound the most; -1 if none does. */
static int most_violated(mpc_workspace *ws)
{
    const real *u = AT(u), *lower = AT(lower), *upper = AT(upper), *weight = AT(priority);
    real most = 0;
    int found = -1;
    TRACE(SCAN, 0);
    for (int i = 0; i < PLAN.inputs; i++) {
        const real below = lower[i] - u[i], above = u[i] - upper[i], violation = MAX(below, above) * weight[i];
        if (violation > most) {
            most = violation;
            found = i;
        }
    }
    COUNT(3 * PLAN.inputs);
    return found;
}

/* Hold up to `most` violated inputs, worst first, and return how many; -1 on failure. A violation that rounding
 * explains is none: that of the input's own terms, or `noise` in the units of the priorities. */
static int hold_violated(mpc_workspace *ws, int most, real noise)
{
    int count = 0;
    for (int i; count < most && (i = most_violated(ws)) >= 0;) {
        const int side = AT(u)[i] < AT(lower)[i] ? AT_LOWER : AT_UPPER;
        const real limit = bound(ws, i, side), own_noise = 4 * EPSILON * (ABS(limit) + ABS(AT(u_free)[i]));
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

/* m'G m, twice the dual cost; and what it would be if no terms cancelled. */
static real dual_cost(mpc_workspace *ws, real *gross)
{
    real cost = 0, sum = 0;
    TRACE(DUAL_COST, ws->held);
    for (int k = 0; k < ws->held; k++) {
        const int i = INDEX(member)[k];
        cost += AT(step)[k] * ROW(k)[i] * AT(step)[k];
        sum += AT(multiplier)[k] * AT(variance)[i] * AT(multiplier)[k];
    }
    COUNT(6 * ws->held);
    *gross = sum;
    return cost;
}

/* Large multipliers that cancel, as on an unstable plant that is saturated for long, leave u to rounding. */
static int conclude(mpc_workspace *ws, real cost, real gross)
{
    int blurred = 0;
    if (!all_finite(ROW_LENGTH, AT(u)) || !is_finite(gross)) {
        return MPC_NOT_FINITE;
    }
    if (ws->held > 0) {
        const real noise = EPSILON / ACCURACY * SQRT(gross);
        for (int i = 0; i < PLAN.inputs; i++) {
            const real room = (AT(upper)[i] - AT(lower)[i]) * AT(priority)[i];
            blurred |= (room > 0) & (room < noise);
        }
        for (int k = 0; k < ws->held; k++) {
            const int i = INDEX(member)[k];
            AT(u)[i] = bound(ws, i, INDEX(side)[i]);
        }
    }
    return blurred || 64 * EPSILON * gross > cost ? MPC_ILL_CONDITIONED : MPC_SOLVED;
}

static int optimise(mpc_workspace *ws)
{
    int cautious = 0, status = ws->stale_factor ? refresh(ws) : MPC_SOLVED;
    real best = -1, doubt = 0;
    if (status != MPC_SOLVED) {
        return status;
    }
    find_free_optimum(ws);
    place_all(ws);
    while (ws->iterations < PLAN.iteration_limit) {
        ws->iterations++;
        find_multipliers(ws);
        if (cautious ? release_first_to_pull(ws) : release_all_that_pull(ws)) {
            place_all(ws);
            continue;
        }
        real gross;
        const real cost = dual_cost(ws, &gross);
        if (!(cost > best)) { /* if even a cautious round gains nothing, it is chasing rounding errors */
            doubt = cautious ? MIN(2 * doubt + EPSILON, ACCURACY / 1024) : 0;
            cautious = 1;
            for (int k = 0; k < ws->held; k++) {
                AT(feasible)[INDEX(member)[k]] = pressure(ws, k);
            }
        }
        best = cost;
        const int count = hold_violated(ws, cautious ? 1 : PLAN.inputs, doubt > 0 ? doubt * SQRT(gross) : 0);
        if (count <= 0) {
            status = conclude(ws, cost, gross);
            return count < 0 && status == MPC_SOLVED ? MPC_ILL_CONDITIONED : status;
        }
    }
    return all_finite(ROW_LENGTH, AT(u)) ? MPC_ITERATION_LIMIT : MPC_NOT_FINITE;
}

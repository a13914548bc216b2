/* ---- Mehrotra's predictor-corrector method ----
 *
 * Each bound has a slack, a price (its multiplier) and a gap, by which the slack differs from the true distance.
 * The lower bounds come first in those arrays, then the upper ones. It starts at the unconstrained optimum, where
 * the gradient is zero, and tracks the residual from there, so it never simulates the plant in open loop.
 * Once the iterates have made up their mind about the active bounds, a solve on that face makes the result exact.
 */

enum {
    CROSSOVER_STEPS = 4, /* allowed to a guessed face, before the interior steps go on */
    INTERIOR_STEPS = 50  /* at most; whatever is left then is done on faces */
};

/* Returns the number of bounds in play; zero if u is within all of them. */
static int start_inside(mpc_workspace *ws)
{
    const int n = PLAN.inputs;
    const real *u = AT(u);
    real worst = 0;
    int count = 0;
    for (int i = 0; i < n; i++) { /* 1 / sqrt(pivot) is an input's natural unit */
        const real unit = AT(change)[i] = SQRT(INVERSE_PIVOTS[i]);
        const real below = AT(lower)[i] - u[i], above = u[i] - AT(upper)[i];
        if (MAX(below, above) > worst * unit && unit > 0) {
            worst = MAX(below, above) / unit;
        }
    }
    for (int i = 0; i < n && worst > 0; i++) {
        const real typical = worst / 3 * AT(change)[i];
        for (int b = i; b < 2 * n; b += n) {
            const real distance = b < n ? u[i] - AT(lower)[i] : AT(upper)[i] - u[i];
            const int in_play = typical > 0 && distance * EPSILON < typical && distance < OPEN / 2;
            AT(bounded)[b] = (real)in_play;
            AT(slack)[b] = in_play ? MAX(distance, typical) : 1;
            AT(price)[b] = in_play ? 2 * worst / AT(slack)[b] * worst : 0;
            AT(gap)[b] = in_play ? distance - AT(slack)[b] : 0;
            count += in_play;
        }
        AT(residual)[i] = AT(price)[n + i] - AT(price)[i];
    }
    return count;
}

/* The Newton direction that takes each price * slack to its target. Returns the longest step that keeps both
 * positive, up to `most`. */
static real find_direction(mpc_workspace *ws, real most)
{
    const int n = PLAN.inputs;
    const real *slack = AT(slack), *price = AT(price), *gap = AT(gap), *target = AT(target), *bounded = AT(bounded);
    real *restrict slack_change = AT(slack_change), *restrict price_change = AT(price_change);
    real steepest = 1 / most;
    for (int b = 0; b < 2 * n; b++) {
        price_change[b] = (target[b] - price[b] * gap[b]) / slack[b] - price[b];
    }
    for (int i = 0; i < n; i++) {
        AT(load)[i] = AT(residual)[i] - price_change[i] + price_change[n + i];
    }
    respond(ws, AT(load), n, AT(change));
    for (int i = 0; i < n; i++) {
        slack_change[i] = bounded[i] * (gap[i] + AT(change)[i]);
        slack_change[n + i] = bounded[n + i] * (gap[n + i] - AT(change)[i]);
    }
    for (int b = 0; b < 2 * n; b++) {
        price_change[b] = (target[b] - price[b] * slack_change[b]) / slack[b] - price[b];
    }
    for (int b = 0; b < 2 * n; b++) {
        if (-slack_change[b] > steepest * slack[b]) {
            steepest = -slack_change[b] / slack[b];
        }
        if (-price_change[b] > steepest * price[b]) {
            steepest = -price_change[b] / price[b];
        }
    }
    COUNT(26 * n);
    return 1 / steepest;
}

/* The sum of price * slack after a step of this length. */
static real complementarity(mpc_workspace *ws, real length)
{
    lanes sum = no_lanes;
    TRACE(COMPLEMENTARITY, 0);
    for (int b = 0; b < PADDED(2 * PLAN.inputs); b += LANES) {
        sum += (LOAD(AT(slack) + b) + LOAD(AT(slack_change) + b) * length) *
               (LOAD(AT(price) + b) + LOAD(AT(price_change) + b) * length);
        COUNT(6 * LANES);
    }
    return across(&sum);
}

/* A bound is active if the predictor shrinks its slack by more than half. Returns how many guesses changed. */
static int guess_face(mpc_workspace *ws)
{
    const int n = PLAN.inputs;
    const real *slack = AT(slack), *change = AT(slack_change);
    int changed = 0;
    for (int i = 0; i < n; i++) {
        const int guess = (slack[n + i] + 2 * change[n + i] < 0) - (slack[i] + 2 * change[i] < 0);
        changed += guess != INDEX(guess)[i];
        INDEX(guess)[i] = guess;
    }
    return changed;
}

/* One factorisation, a predictor and a corrector. Returns whether the guess of the face looks settled. */
static int step_inside(mpc_workspace *ws, int count)
{
    const int n = PLAN.inputs;
    real *slack = AT(slack), *price = AT(price), *slack_change = AT(slack_change), *price_change = AT(price_change);
    TRACE(INTERIOR_STEP, 0);
    for (int i = 0; i < n; i++) {
        AT(penalty)[i] = price[i] / slack[i] + price[n + i] / slack[n + i];
    }
    ws->stale_factor = EVERYTHING;
    factor(ws);

    clear(2 * n, AT(target));
    const real predicted = find_direction(ws, 1), now = complementarity(ws, 0);
    const real progress = complementarity(ws, predicted) / now;
    const real centre = progress * progress * progress * now / (real)count;
    const int changed = guess_face(ws);
    for (int b = 0; b < 2 * n; b++) {
        AT(target)[b] = AT(bounded)[b] * centre - slack_change[b] * price_change[b];
    }

    const real length = (real)0.995 * find_direction(ws, (real)(1 / 0.995));
    for (int b = 0; b < 2 * n; b++) {
        slack[b] += length * slack_change[b];
        price[b] += length * price_change[b];
        AT(gap)[b] *= 1 - length;
    }
    for (int i = 0; i < n; i++) {
        AT(residual)[i] *= 1 - length;
    }
    COUNT(24 * n);
    return changed <= 1 && progress < (real)0.3;
}

static void cross_over(mpc_workspace *ws)
{
    clear(PLAN.inputs, AT(penalty));
    ws->stale_factor = EVERYTHING;
    choose_face(ws, INDEX(guess));
}

static int optimise(mpc_workspace *ws)
{
    const int limit = PLAN.iteration_limit;
    enter_state(ws);
    const int status = start_free(ws);
    if (status != MPC_SOLVED) {
        return status;
    }
    forward(ws, AT(value), AT(l), 1, AT(z), AT(u));
    if (!all_finite(PLAN.inputs, AT(u))) {
        return MPC_NOT_FINITE;
    }
    const int count = start_inside(ws);
    if (count == 0) {
        return MPC_SOLVED;
    }
    memset(INDEX(guess), 0, (size_t)PLAN.inputs * sizeof(int));
    real enough = complementarity(ws, 0) / 16;
    const real least = enough * EPSILON * EPSILON;
    for (int steps = 0; steps < INTERIOR_STEPS && ws->iterations + 1 < limit; steps++) {
        ws->iterations++;
        const int settled = step_inside(ws, count);
        const real left = complementarity(ws, 0);
        if (!(left > least)) {
            break;
        }
        if (left < (settled ? enough : SQRT(EPSILON) * enough)) { /* a degenerate bound never settles */
            if (ws->iterations + CROSSOVER_STEPS >= limit) {
                break;
            }
            cross_over(ws);
            if (project(ws, ws->iterations + CROSSOVER_STEPS) == MPC_SOLVED) {
                return MPC_SOLVED;
            }
            choose_face(ws, NULL);
            enough = left / 1024;
        }
    }
    cross_over(ws);
    return finish(ws);
}

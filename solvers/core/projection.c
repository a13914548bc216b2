/* ---- Projected Newton steps from face to face ----
 *
 * Each step aims for the optimum of the current face, clips on the way, and backs off until the cost falls. It then
 * holds what it clipped and releases what pulls away from its bound. A step that does neither has reached a point
 * that meets the optimality conditions.
 */

enum {
    HALVINGS = 8,  /* of a step, before it goes to the first bound instead */
    PATIENCE = 6,  /* steps, before releases are rationed and rounding is suspected */
    STANDSTILL = 4 /* optima of faces in a row, all in one place: then only rounding tells them apart */
};

/* Go straight toward the face's optimum, and hold the first inputs to reach a bound. The cost cannot rise. */
static void step_to_first_bound(mpc_workspace *ws)
{
    real *u = AT(u), *z = AT(z), *reach = AT(gain), share = 1;
    const real *aim = AT(trial_u);
    TRACE(BREAKPOINT, 0);
    forward(ws, AT(value), AT(l), 1, AT(trial_z), AT(trial_u));
    for (int i = 0; i < PLAN.inputs; i++) {
        const real end = clip(aim[i], AT(lower)[i], AT(upper)[i]);
        reach[i] = end < aim[i] || end > aim[i] ? (end - u[i]) / (aim[i] - u[i]) : 2;
        share = MIN(share, reach[i]);
    }
    for (int i = 0; i < PLAN.inputs; i++) {
        u[i] = clip(u[i] + share * (aim[i] - u[i]), AT(lower)[i], AT(upper)[i]);
        if (reach[i] <= share) {
            set_side(ws, i, aim[i] < AT(lower)[i] ? AT_LOWER : AT_UPPER);
            u[i] = AT(value)[i];
        }
    }
    for (int i = 0; i < PLAN.z_length; i++) {
        z[i] += share * (AT(trial_z)[i] - z[i]);
    }
    COUNT(3 * (PLAN.inputs + PLAN.z_length));
}

/* Shorten the step of `pass` until its point costs less than the current one. Returns whether it does. */
static int back_off(mpc_workspace *ws, sweep *pass)
{
    const real current = find_innovations(ws);
    for (int halvings = 0; halvings < HALVINGS && !(pass->cost < current); halvings++) {
        pass->keep = (1 + pass->keep) / 2;
        run_sweep(ws, pass);
    }
    return pass->cost < current;
}

/* Proportioning: release only the inputs that stand to gain at least `least_gain`. */
static void accept(mpc_workspace *ws, real least_gain)
{
    copy(PLAN.z_length, AT(trial_z), AT(z));
    copy(PLAN.inputs, AT(trial_u), AT(u));
    for (int i = 0; i < PLAN.inputs; i++) {
        const int next = INDEX(next_side)[i];
        if (next != INDEX(side)[i] && (next != FREE || AT(gain)[i] >= least_gain)) {
            set_side(ws, i, next);
        }
    }
}

/* Whether the trial point is the current one, to the accuracy that we owe on each input's own scale. */
static int stands_still(mpc_workspace *ws)
{
    const real *u = AT(u);
    int still = 1;
    for (int channel = 0; channel < NU; channel++) {
        real size = 0;
        for (int i = channel; i < PLAN.inputs; i += NU) {
            size = MAX(size, ABS(u[i]));
        }
        for (int i = channel; i < PLAN.inputs; i += NU) {
            still &= ABS(AT(trial_u)[i] - u[i]) <= ACCURACY / 2 * MIN(size, AT(upper)[i] - AT(lower)[i]);
        }
    }
    return still;
}

/* A long stretch of held inputs lets the pivots of an unstable plant grow, until rounding hides the sign of a
 * multiplier that matters. Release such inputs, to see where they go. Returns how many there were. */
static int release_unresolved(mpc_workspace *ws)
{
    real least[NU];
    int count = 0;
    for (int channel = 0; channel < NU; channel++) {
        least[channel] = OPEN;
    }
    for (int j = PLAN.windows - 1; j >= 0; j--) {
        const window win = view(ws, j);
        const real *l = AT(l) + win.z_at, *z = AT(trial_z) + win.z_at;
        for (int i = win.nu - 1, channel = NU - 1; i >= 0; i--, channel = channel ? channel - 1 : NU - 1) {
            const int c = win.nx + i, input = win.first + i;
            const real *row = win.L + c * win.width;
            least[channel] = MIN(row[c], least[channel]);
            if (64 * EPSILON / ACCURACY * row[c] > least[channel] && INDEX(side)[input] != FREE &&
                !is_pinned(ws, input) &&
                AT(pull)[input] > -64 * EPSILON * (ABS(l[c]) + sum_of_magnitudes(c + 1, row, z))) {
                INDEX(next_side)[input] = FREE;
                AT(gain)[input] = 0;
                count++;
            }
        }
    }
    return count;
}

/* Held inputs can leave an unstable plant a cost-to-go whose terms dwarf the cost of the trial point. Then their
 * rounding moves that point, however sound each pivot is. */
static int is_blurred(mpc_workspace *ws)
{
    real terms = 0, cost = 0;
    int any_held = 0;
    for (int i = 0; i < PLAN.inputs; i++) {
        any_held |= INDEX(side)[i];
    }
    for (int j = 0; j < PLAN.windows && any_held; j++) {
        const window win = view(ws, j);
        const real *z = AT(trial_z) + win.z_at, *gross = AT(gross) + win.z_at;
        for (int i = 0; i < win.nx + win.nu; i++) {
            terms += gross[i] * z[i] * z[i];
            cost += win.H[i * win.ld + i] * z[i] * z[i];
        }
    }
    return EPSILON / (16 * ACCURACY) * terms > cost + TINY;
}

/* Hold the pinned inputs, and those that `sides` names, if it is not NULL. */
static void choose_face(mpc_workspace *ws, const int *sides)
{
    for (int i = 0; i < PLAN.inputs; i++) {
        set_side(ws, i, is_pinned(ws, i) ? AT_LOWER : sides ? sides[i] : FREE);
    }
}

/* The policies with no bound in the way. If even those are lost in rounding, no step is worth taking. */
static int start_free(mpc_workspace *ws)
{
    choose_face(ws, NULL);
    refresh(ws);
    return judge_pivots(ws);
}

/* Take steps from the current face until ws->iterations reaches `limit`. */
static int project(mpc_workspace *ws, int limit)
{
    for (int steps = 0, idle = 0; ws->iterations < limit; steps++) {
        const int slow = steps >= PATIENCE;
        sweep pass = {0, slow, 0, 0, 0, 0};
        ws->iterations++;
        refresh(ws);
        run_sweep(ws, &pass);
        if (!is_finite(pass.check)) {
            return MPC_NOT_FINITE;
        }
        const int still = slow && stands_still(ws);
        idle = still ? idle + !pass.clipped : 0;
        if (!pass.clipped && (pass.most_gain < 0 || idle == STANDSTILL) && !release_unresolved(ws)) {
            copy(PLAN.inputs, AT(trial_u), AT(u));
            return is_blurred(ws) ? MPC_ILL_CONDITIONED : judge_pivots(ws);
        }
        if (idle == STANDSTILL) { /* grown pivots make long steps look short */
            return MPC_ILL_CONDITIONED;
        }
        if (still) { /* costs cannot be compared here, so settle on a face before releasing anything */
            accept(ws, pass.clipped ? OPEN : 0);
        } else if (steps == 0 || !pass.clipped || back_off(ws, &pass)) {
            accept(ws, slow ? pass.most_gain / 64 : 0);
        } else {
            step_to_first_bound(ws);
        }
    }
    return MPC_ITERATION_LIMIT;
}

/* Take all the steps that are left. If they run out, the last iterate is offered only if its factors were sound. */
static int finish(mpc_workspace *ws)
{
    const int status = project(ws, PLAN.iteration_limit);
    if (status != MPC_ITERATION_LIMIT) {
        return status;
    }
    const int factors = all_finite(PLAN.inputs, AT(u)) ? judge_pivots(ws) : MPC_NOT_FINITE;
    return factors == MPC_SOLVED ? MPC_ITERATION_LIMIT : factors;
}

/* ---- Faces of the box: which inputs are held at a bound, and sweeps over the others ----
 *
 * The factors give each free input a policy: its best value, given all before it. The amount by which an input
 * departs from its policy is its innovation e, and on a face the cost is the face's least plus sum(pivot e^2) / 2.
 */

static void set_side(mpc_workspace *ws, int i, int side)
{
    if (INDEX(side)[i] != side) {
        INDEX(side)[i] = side;
        AT(value)[i] = side == FREE ? 0 : bound(ws, i, side);
        ws->stale_factor = MAX(ws->stale_factor, i + 1);
    }
}

static void follow_bounds(mpc_workspace *ws)
{
    for (int i = 0; i < PLAN.inputs; i++) {
        const int side = is_pinned(ws, i) ? AT_LOWER : INDEX(side)[i];
        set_side(ws, i, side != FREE && ABS(bound(ws, i, side)) < OPEN ? side : FREE);
        AT(value)[i] = INDEX(side)[i] == FREE ? 0 : bound(ws, i, side);
    }
    ws->stale_gradient = EVERYTHING;
}

static void forget(mpc_workspace *ws)
{
    ws->stale_factor = EVERYTHING;
    follow_bounds(ws);
}

/* Bring the policies up to date with the face. */
static int refresh(mpc_workspace *ws)
{
    factor(ws);
    backward(ws, AT(value));
    return MPC_SOLVED;
}

/* One pass along the horizon, which leaves a feasible point in trial_z and trial_u, and in next_side the face that
 * the point asks for. */
typedef struct {
    real keep;      /* the share of the current innovations to keep; zero aims for the face's optimum */
    int thorough;   /* whether to add up the terms behind a gradient's rounding, or to guess their size */
    real cost;      /* sum(pivot e^2) */
    real most_gain; /* of releasing one input: multiplier^2 / pivot */
    real check;     /* finite if every gradient was */
    int clipped;
} sweep;

OUTLINE real sum_of_magnitudes(int n, const real *a, const real *b)
{
    real sum = 0;
    for (int j = 0; j < n; j++) {
        sum += ABS(a[j] * b[j]);
    }
    return sum;
}

/* How far rounding may have moved the gradient of entry c of z. */
INLINE real gradient_noise(const sweep *pass, const window *win, int c, const real *l, const real *z)
{
    const real *row = win->L + c * win->width;
    const real terms = ABS(l[c]) + (pass->thorough ? sum_of_magnitudes(c + 1, row, z) : ABS(row[c] * z[c]));
    return 4 * EPSILON * terms + TINY * (1 + row[c]);
}

/* A clipped input changes what the later policies see, so the sweep stays in closed loop on an unstable plant. */
INLINE void sweep_panel(mpc_workspace *ws, sweep *pass, const window *win, int i, int rows)
{
    const int left = win->nx + i;
    const real *corner = win->L + left * win->width + left, *l = AT(l) + win->z_at;
    real gradient[PANEL] = {0}, found[PANEL] = {0}, *z = AT(trial_z) + win->z_at;
    panel_gradient(win, i, rows, l, z, gradient);
    UNROLLED for (int r = 0; r < PANEL; r++) {
        if (r < rows) {
            const int input = win->first + i + r, side = INDEX(side)[input];
            const real pivot = corner[r * win->width + r];
            int next = side;
            UNROLLED for (int s = 0; s < r; s++) {
                gradient[r] += corner[r * win->width + s] * found[s];
            }
            pass->check += gradient[r];
            if (side == FREE) {
                const real policy = -gradient[r] * INVERSE_PIVOTS[input];
                const real wanted = pass->keep > 0 ? policy + pass->keep * AT(innovation)[input] : policy;
                z[left + r] = found[r] = wanted;
                if (wanted < AT(lower)[input] || wanted > AT(upper)[input]) {
                    const int broken = wanted < AT(lower)[input] ? AT_LOWER : AT_UPPER;
                    z[left + r] = found[r] = bound(ws, input, broken);
                    if (ABS(wanted - found[r]) * pivot > gradient_noise(pass, win, left + r, l, z)) {
                        next = broken;
                        pass->clipped++;
                    }
                }
                pass->cost += (found[r] - policy) * pivot * (found[r] - policy);
            } else {
                z[left + r] = found[r] = AT(value)[input];
                const real pull = AT(pull)[input] = (real)side * (gradient[r] + pivot * found[r]);
                if (pull > 0 && !is_pinned(ws, input) && pull > gradient_noise(pass, win, left + r, l, z)) {
                    const real gain = pull / pivot * pull;
                    next = FREE;
                    AT(gain)[input] = gain;
                    pass->most_gain = MAX(pass->most_gain, gain);
                }
            }
            AT(trial_u)[input] = found[r];
            INDEX(next_side)[input] = next;
        }
    }
    COUNT(rows * (rows + 4));
}

static void run_sweep(mpc_workspace *ws, sweep *result)
{
    sweep pass = {result->keep, result->thorough, 0, -1, 0, 0};
    TRACE(SWEEP, 0);
    for (int j = 0; j < PLAN.windows; j++) {
        const window win = view(ws, j);
        for (int i = 0; i < win.nu; i += PANEL) {
            sweep_panel(ws, &pass, &win, i, MIN(PANEL, win.nu - i));
        }
        if (!win.is_last) {
            advance(&win, win.w, AT(trial_z) + win.z_at);
        }
    }
    *result = pass;
}

/* The innovations of the current point z under the current policies. Returns sum(pivot e^2). */
static real find_innovations(mpc_workspace *ws)
{
    real cost = 0;
    TRACE(INNOVATION, 0);
    for (int j = 0; j < PLAN.windows; j++) {
        const window win = view(ws, j);
        const real *z = AT(z) + win.z_at;
        for (int i = 0; i < win.nu; i += PANEL) {
            const int rows = MIN(PANEL, win.nu - i), left = win.nx + i;
            real gradient[PANEL] = {0};
            panel_gradient(&win, i, rows, AT(l) + win.z_at, z, gradient);
            for (int r = 0; r < rows; r++) {
                const int input = win.first + i + r;
                for (int s = left; s <= left + r; s++) {
                    gradient[r] += win.L[(left + r) * win.width + s] * z[s];
                }
                AT(innovation)[input] = gradient[r] * INVERSE_PIVOTS[input];
                cost += gradient[r] * AT(innovation)[input];
            }
            COUNT(rows * (rows + 4));
        }
    }
    return cost;
}

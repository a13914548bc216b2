/* ---- The Riccati factorisation ----
 *
 * From the last window back, form H + F'PF and eliminate the inputs from the last one up. What is left on the
 * states is the P of the window before. Row i of L is the row as it stood when its turn came: with the later inputs
 * at their best, the cost's gradient in input i is l[i] + L[i] z. Rows are not scaled; a held input is passed over
 * by an inverse pivot of zero. Row i depends on the inputs after i alone, so a change leaves the later rows valid.
 */

/* Remove from `count` rows of L, from row `top`, the share of the inputs from `done` on. */
static void subtract_later_inputs(mpc_workspace *ws, const window *win, real *L, int top, int count, int done)
{
    const int ld = win->width, depth = win->nu - done;
    const real *later = L + (win->nx + done) * ld, *inverse = INVERSE_PIVOTS + win->first + done;
    real *panel = AT(panel);
    for (int i = top; i < top + count && depth > 0; i += PANEL) {
        const int rows = MIN(PANEL, top + count - i);
        for (int k = 0; k < depth; k++) {
            UNROLLED for (int r = 0; r < PANEL; r += LANES) {
                if (r < rows) {
                    STORE(panel + k * PANEL + r) = LOAD(later + k * ld + i + r) * -inverse[k];
                }
            }
        }
        COUNT(depth * PADDED(rows));
        multiply(rows, i, depth, SYMMETRIC, (product){panel, 1, PANEL, later, ld, L + i * ld, ld, L + i * ld, ld});
    }
}

/* Eliminate among `rows` rows, at most a panel, that start at input `input` and have `left` columns before it. */
INLINE void eliminate_panel(mpc_workspace *ws, int rows, int input, real *L, int ld, int left, const real *gross)
{
    real ratio[PANEL][PANEL] = {{0}}, *corner = L + left;
    UNROLLED for (int r = PANEL - 1; r >= 0; r--) {
        if (r < rows) {
            /* A pivot that rounding has wiped out is replaced, and judge_pivots has the last word. */
            real pivot = corner[r * ld + r];
            pivot = pivot < EPSILON * gross[r] ? EPSILON * gross[r] : pivot;
#if IPM
            pivot += AT(penalty)[input + r];
#endif
            corner[r * ld + r] = pivot;
#if DUAL
            const real inverse = 1 / pivot;
#else
            const real inverse = INDEX(side)[input + r] == FREE ? 1 / pivot : 0;
#endif
            INVERSE_PIVOTS[input + r] = inverse;
            UNROLLED for (int s = 0; s < r; s++) {
                ratio[r][s] = corner[r * ld + s] * inverse;
                UNROLLED for (int c = 0; c <= s; c++) {
                    corner[s * ld + c] -= ratio[r][s] * corner[r * ld + c];
                }
            }
            COUNT(2 + r * (r + 2));
        }
    }
    for (int j = 0; j < left; j += LANES) {
        lanes row[PANEL] = {no_lanes};
        UNROLLED for (int s = PANEL - 1; s >= 0; s--) {
            if (s < rows) {
                row[s] = LOAD(L + s * ld + j);
                UNROLLED for (int r = PANEL - 1; r > s; r--) {
                    if (r < rows) {
                        row[s] -= row[r] * ratio[r][s];
                    }
                }
                STORE(L + s * ld + j) = row[s];
            }
        }
        COUNT(LANES * rows * (rows - 1));
    }
}

/* The first `size` rows of L = H + F'PF. `gross` is what each pivot's rounding is relative to: its entry before the
 * elimination or, where P itself has lost too much, that entry as if nothing had cancelled in P. */
static void form_rows(mpc_workspace *ws, int j, const window *win, real *L, int size)
{
    real *gross = AT(gross) + win->z_at;
    if (win->is_last) {
        for (int i = 0; i < size; i++) {
            for (int c = 0; c <= i; c += LANES) {
                STORE(L + i * win->width + c) = LOAD(win->H + i * win->ld + c);
            }
            gross[i] = win->H[i * win->ld + i];
        }
        return;
    }
    const window next = view(ws, j + 1);
    const real *next_gross = AT(gross) + next.z_at;
    const int n = PADDED(size);
    real *PF = AT(product);
    multiply(NS, n, NS, GENERAL, (product){next.L, 1, next.width, win->F, win->ld, NULL, 0, PF, n});
    multiply(size, 0, NS, SYMMETRIC, (product){win->F, 1, win->ld, PF, n, win->H, win->ld, L, win->width});
    for (int i = win->nx; i < n; i += LANES) {
        lanes sum = no_lanes;
        for (int k = 0; k < NS; k++) {
            sum += LOAD(win->F + k * win->ld + i) * LOAD(win->F + k * win->ld + i) * next_gross[k];
        }
        STORE(gross + i) = sum;
        COUNT(3 * NS * LANES);
    }
    for (int i = 0; i < size; i++) {
        const real entry = L[i * win->width + i];
        if (i < win->nx) { /* P can shrink a little in each of several windows, and its rounding lingers */
            gross[i] = MAX(entry, next_gross[i] / 2);
        } else {
            gross[i] = EPSILON / ACCURACY * gross[i] > entry ? gross[i] : entry;
        }
    }
}

static void factor_window(mpc_workspace *ws, int j)
{
    const window win = view(ws, j);
    const int panels = (ws->stale_factor - win.first + PANEL - 1) / PANEL, stale = MIN(panels * PANEL, win.nu);
    real *L = FACTORS + WINDOW(j)[L_AT];
    form_rows(ws, j, &win, L, win.nx + stale);
    for (int i = (stale - 1) & -PANEL; i >= 0; i -= PANEL) {
        const int top = win.nx + i, rows = MIN(PANEL, stale - i);
        const real *gross = AT(gross) + win.z_at + top;
        subtract_later_inputs(ws, &win, L, top, rows, i + rows);
        eliminate_panel(ws, rows, win.first + i, L + top * win.width, win.width, top, gross);
    }
    if (j > 0) {
        subtract_later_inputs(ws, &win, L, 0, NS, 0);
        for (int i = 1; i < NS; i++) {
            for (int c = 0; c < i; c++) {
                L[c * win.width + i] = L[i * win.width + c];
            }
        }
    }
}

/* Bring the factors up to date. */
static void factor(mpc_workspace *ws)
{
    TRACE(FACTORISATION, ws->stale_factor);
    for (int j = last_stale_window(ws, ws->stale_factor); j >= 0; j--) {
        factor_window(ws, j);
    }
    ws->stale_gradient = MAX(ws->stale_gradient, ws->stale_factor);
    ws->stale_factor = 0;
}

/* The status of the factors: every pivot must stand clear of the rounding in the terms that it came from. */
static int judge_pivots(mpc_workspace *ws)
{
    int clear_of_noise = 1;
    real sum = 0;
    for (int j = 0; j < PLAN.windows; j++) {
        const window win = view(ws, j);
        for (int i = win.nx; i < win.nx + win.nu; i++) {
            const real pivot = win.L[i * win.width + i];
            clear_of_noise &= pivot > EPSILON / ACCURACY * ABS(AT(gross)[win.z_at + i]);
            sum += pivot;
        }
    }
    return !is_finite(sum) ? MPC_NOT_FINITE : clear_of_noise ? MPC_SOLVED : MPC_ILL_CONDITIONED;
}

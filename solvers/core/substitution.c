/* ---- Solving with the factors ----
 *
 * A backward pass carries the linear terms into l, and a forward pass then settles the inputs in time order.
 * `value` is the bound of a held input and zero for a free one; NULL means zero for all.
 */

/* Eliminate `rows` inputs, at most a panel, from l. They are entries `left` and on. */
INLINE void substitute_back(int rows, const real *L, int ld, int left, const real *inverse, const real *value, real *l)
{
    real input[PANEL] = {0}, *own = l + left;
    UNROLLED for (int s = PANEL - 1; s >= 0; s--) {
        if (s < rows) {
            real gradient = own[s];
            UNROLLED for (int r = PANEL - 1; r > s; r--) {
                if (r < rows) {
                    gradient += L[r * ld + left + s] * input[r];
                }
            }
            own[s] = gradient;
            input[s] = (value ? value[s] : 0) - gradient * inverse[s];
        }
    }
    COUNT(rows * (rows + 1));
    for (int j = 0; j < left; j += LANES) {
        lanes sum = LOAD(l + j);
        UNROLLED for (int r = PANEL - 1; r >= 0; r--) {
            if (r < rows) {
                sum += LOAD(L + r * ld + j) * input[r];
            }
        }
        STORE(l + j) = sum;
        COUNT(2 * rows * LANES);
    }
}

static void eliminate_inputs(mpc_workspace *ws, const window *win, const real *value, real *l)
{
    for (int i = (win->nu - 1) & -PANEL; i >= 0; i -= PANEL) {
        const int left = win->nx + i, input = win->first + i;
        const real *L = win->L + left * win->width, *held = value ? value + input : NULL;
        substitute_back(MIN(PANEL, win->nu - i), L, win->width, left, INVERSE_PIVOTS + input, held, l);
    }
}

/* Bring l up to date: l = h + F'(Pw + p) in each stale window, where p is the next window's l on its states. */
static void backward(mpc_workspace *ws, const real *value)
{
    TRACE(BACKWARD, ws->stale_gradient);
    for (int j = last_stale_window(ws, ws->stale_gradient); j >= 0; j--) {
        const window win = view(ws, j);
        real *l = AT(l) + win.z_at;
        if (win.is_last) {
            copy(win.width, win.h, l);
        } else {
            const window next = view(ws, j + 1);
            real slope[STATE_COLUMNS];
            vector_matrix(NS, STATE_COLUMNS, next.L, next.width, win.w, AT(l) + next.z_at, slope);
            vector_matrix(NS, win.width, win.F, win.ld, slope, win.h, l);
        }
        eliminate_inputs(ws, &win, value, l);
    }
    ws->stale_gradient = 0;
}

/* For a panel of inputs from input i: l + Lz, over the entries of z that come before the panel. */
INLINE void panel_gradient(const window *win, int i, int rows, const real *l, const real *z, real *gradient)
{
    const int left = (win->nx + i) & -PAD;
    matrix_vector(rows, left, win->L + left * win->width, win->width, z, l + left, gradient);
}

/* The next window's state, Fz + w. */
static void advance(const window *win, const real *w, real *z)
{
    matrix_vector(NS, win->width & -PAD, win->F, win->ld, z, w, z + win->width);
}

INLINE void substitute_forward(mpc_workspace *ws, const window *win, int i, int rows, const real *value,
                               const real *l, real *z, real *u)
{
    const int left = win->nx + i, input = win->first + i;
    const real *corner = win->L + left * win->width + left;
    real gradient[PANEL] = {0}, found[PANEL] = {0};
    panel_gradient(win, i, rows, l, z, gradient);
    UNROLLED for (int r = 0; r < PANEL; r++) {
        if (r < rows) {
            UNROLLED for (int s = 0; s < r; s++) {
                gradient[r] += corner[r * win->width + s] * found[s];
            }
            found[r] = (value ? value[input + r] : 0) - gradient[r] * INVERSE_PIVOTS[input + r];
            z[left + r] = u[input + r] = found[r];
        }
    }
    COUNT(rows * (rows + 1));
}

/* The minimiser, as z and as the list of inputs u. Without `offsets`, w counts as zero. */
static void forward(mpc_workspace *ws, const real *value, const real *l, int offsets, real *z, real *u)
{
    static const real none[NS] = {0};
    TRACE(FORWARD, 0);
    for (int j = 0; j < PLAN.windows; j++) {
        const window win = view(ws, j);
        for (int i = 0; i < win.nu; i += PANEL) {
            substitute_forward(ws, &win, i, MIN(PANEL, win.nu - i), value, l + win.z_at, z + win.z_at, u);
        }
        if (!win.is_last) {
            advance(&win, offsets ? win.w : none, z + win.z_at);
        }
    }
}
#if RESPONDS

/* How the minimiser moves when `load` is added to the gradient of the inputs. It is zero after the first `loaded`. */
static void respond(mpc_workspace *ws, const real *load, int loaded, real *change)
{
    const int last = last_stale_window(ws, loaded);
    TRACE(RESPONSE, loaded);
    clear(PLAN.z_length, AT(response));
    for (int j = last; j >= 0; j--) {
        const window win = view(ws, j);
        real *l = AT(response) + win.z_at;
        if (j < last) {
            vector_matrix(NS, win.width, win.F, win.ld, l + win.width, NULL, l);
        }
        for (int i = 0; i < win.nu; i++) {
            l[win.nx + i] += load[win.first + i];
        }
        eliminate_inputs(ws, &win, NULL, l);
    }
    forward(ws, NULL, AT(response), 0, AT(z), change);
}
#endif

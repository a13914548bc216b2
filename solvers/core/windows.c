/* ---- Windows, as the Riccati recursion sees them ---- */

#if VARYING
#define MATRICES AT(matrices)
#define OFFSETS AT(offsets)
#else
#define MATRICES PLAN.matrices
#define OFFSETS PLAN.offsets
#endif
#if FACTORING
#define FACTORS AT(factors)
#define INVERSE_PIVOTS AT(inverse_pivots)
#else
#define FACTORS PLAN.factors
#define INVERSE_PIVOTS PLAN.inverse_pivots
#endif

enum { STATE_COLUMNS = PADDED(NS) };

/* x0 is no variable, so the first window has nx = 0, and x0 is part of its h and w. */
typedef struct {
    int nx, nu, width; /* of z: the padded states, the inputs, and both with their padding */
    int first, z_at, is_last;
    int ld; /* of F and H; L has `width` */
    const real *F, *H, *h, *w, *L;
} window;

INLINE window view(mpc_workspace *ws, int j)
{
    const int *row = WINDOW(j), known = j == 0 ? PLAN.known_columns : 0;
    window win;
    win.nx = j == 0 ? 0 : STATE_COLUMNS;
    win.nu = row[INPUT_COUNT];
    win.width = win.nx + PADDED(win.nu);
    win.first = row[FIRST_INPUT];
    win.z_at = row[Z_AT];
    win.is_last = j == PLAN.windows - 1;
    win.ld = known + win.width;
    win.F = MATRICES + row[F_AT] + known;
    win.H = MATRICES + row[H_AT] + known;
    win.h = known ? AT(entry) + STATE_COLUMNS : AT(h) + win.z_at;
    win.w = known ? AT(entry) : OFFSETS + j * STATE_COLUMNS;
    win.L = FACTORS + row[L_AT];
    return win;
}

/* The last window that a recursion over the `stale` leading inputs must visit; -1 if there is none. */
static int last_stale_window(const mpc_workspace *ws, int stale)
{
    int j = 0;
    while (j < PLAN.windows && WINDOW(j)[FIRST_INPUT] < stale) {
        j++;
    }
    return j - 1;
}

/* Put x0 into the first window's h and w. */
static void enter_state(mpc_workspace *ws)
{
    if (PLAN.known_columns) {
        const window win = view(ws, 0);
        matrix_vector(win.nu, STATE_COLUMNS, win.H - STATE_COLUMNS, win.ld, AT(x0), AT(h), AT(entry) + STATE_COLUMNS);
        if (!win.is_last) {
            matrix_vector(NS, STATE_COLUMNS, win.F - STATE_COLUMNS, win.ld, AT(x0), OFFSETS, AT(entry));
        }
        ws->stale_gradient = MAX(ws->stale_gradient, 1);
    }
}

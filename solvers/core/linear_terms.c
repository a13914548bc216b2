/* ---- The linear terms of a fixed model: h = h_linear + h_reference ---- */

/* A series that the caller gives. */
typedef struct {
    const real *x, *u; /* NULL is zero */
    int moving;        /* one entry for each stage, or one for all */
    int is_reference;  /* or q and r themselves */
} terms;

static const real no_terms[MAX(MPC_NX, MPC_NU)] = {0};

/* The gradient that the terms add at stage k: on the state to `costate`, on the input to `slope`. */
static void add_terms(mpc_workspace *ws, const terms *t, int k, real *costate, real *slope)
{
    const int terminal = k == PLAN.horizon;
    const real *x = t->x ? t->x + t->moving * k * MPC_NX : no_terms;
    const real *u = t->u && !terminal ? t->u + t->moving * k * MPC_NU : no_terms;
    real dx[MPC_NX], du[MPC_NU];
    if (!t->is_reference) {
        for (int i = 0; i < MPC_NX; i++) {
            costate[i] += x[i];
        }
        for (int i = 0; i < MPC_NU; i++) {
            slope[i] += u[i];
        }
        return;
    }
    for (int i = 0; i < MPC_NX; i++) {
        dx[i] = -x[i];
    }
    for (int i = 0; i < MPC_NU; i++) {
        du[i] = -u[i];
    }
    matrix_vector(MPC_NX, MPC_NX, terminal ? PLAN.QN : STAGE(Q, k), MPC_NX, dx, costate, costate);
    if (!terminal) {
        matrix_vector(MPC_NX, MPC_NU, STAGE(S, k), MPC_NU, du, costate, costate);
        matrix_vector(MPC_NU, MPC_NU, STAGE(R, k), MPC_NU, du, slope, slope);
        vector_matrix(MPC_NX, MPC_NU, STAGE(S, k), MPC_NU, dx, slope, slope);
    }
}

/* Carry the terms back through the stages of window j, onto its z. The added states and inputs get none. */
static void gather_window(mpc_workspace *ws, const terms *t, int j, real *h)
{
    const int *row = WINDOW(j), first_block = row[FIRST_INPUT] / NU, nx = j == 0 ? 0 : PADDED(NS);
    int block = first_block + row[INPUT_COUNT] / NU - 1;
    real costate[MPC_NX] = {0}, later[MPC_NX], unused[MPC_NU] = {0};
    if (j == PLAN.windows - 1) {
        add_terms(ws, t, PLAN.horizon, costate, unused);
    }
    for (int k = row[END] - 1; k >= row[BEGIN]; k--) {
        block -= block > 0 && k < PLAN.block_ends[block - 1];
        real *slope = block < first_block ? h + NX : h + nx + (block - first_block) * NU;
        copy(MPC_NX, costate, later);
        vector_matrix(MPC_NX, MPC_NU, STAGE(B, k), MPC_NU, later, slope, slope);
        vector_matrix(MPC_NX, MPC_NX, STAGE(A, k), MPC_NX, later, NULL, costate);
        add_terms(ws, t, k, costate, slope);
    }
    if (j > 0) {
        copy(MPC_NX, costate, h);
    }
}

/* Let `part` of h be base + change, if that is finite. */
static int adopt(mpc_workspace *ws, real *part, const real *base, const real *change)
{
    if (!all_finite(PLAN.z_length, change)) {
        return MPC_NOT_FINITE;
    }
    for (int i = 0; i < PLAN.z_length; i++) {
        part[i] = base ? base[i] + change[i] : change[i];
        AT(h)[i] = AT(h_linear)[i] + AT(h_reference)[i];
    }
    ws->stale_gradient = EVERYTHING;
    return MPC_SOLVED;
}

#if RICCATI
static int set_terms(mpc_workspace *ws, terms t, real *part, const real *base)
{
    real *h = AT(z);
    clear(PLAN.z_length, h);
    for (int j = 0; j < PLAN.windows; j++) {
        gather_window(ws, &t, j, h + WINDOW(j)[Z_AT]);
    }
    const int status = adopt(ws, part, base, h);
    clear(PLAN.z_length, h);
    return status;
}

int mpc_set_reference(mpc_workspace *ws, const mpc_real *x_ref, const mpc_real *u_ref)
{
    TRACE(REFERENCE, 0);
    return set_terms(ws, (terms){x_ref, u_ref, 0, 1}, AT(h_reference), NULL);
}
#else
/* Here h is kept as the optimum that it causes, -Gh. That product cancels if the plant is unstable. */
static int set_terms(mpc_workspace *ws, terms t, real *part, const real *base)
{
    const int n = PLAN.inputs, ld = PLAN.z_length;
    real *h = AT(step), *optimum = AT(change), gross = 0, net = 0;
    clear(ld, h);
    gather_window(ws, &t, 0, h);
    for (int i = 0; i < n; i++) {
        h[i] = -h[i];
    }
    combine_rows(n, ld, PLAN.inverse, ld, h, NULL, optimum);
    for (int i = 0; i < n; i++) {
        const real spread = SQRT(PLAN.inverse[(ptrdiff_t)i * ld + i]);
        gross = MAX(gross, ABS(h[i]) * spread);
        net = MAX(net, ABS(optimum[i]) / spread);
    }
    return is_finite(gross) && EPSILON / ACCURACY * gross > net ? MPC_ILL_CONDITIONED : adopt(ws, part, base, optimum);
}

int mpc_set_reference(mpc_workspace *ws, const mpc_real *x_ref, const mpc_real *u_ref)
{
    const int ld = PLAN.z_length;
    real *optimum = AT(change);
    combine_rows(MPC_NX, ld, PLAN.reference_gain, ld, x_ref ? x_ref : no_terms, NULL, optimum);
    combine_rows(MPC_NU, ld, PLAN.reference_gain + MPC_NX * ld, ld, u_ref ? u_ref : no_terms, optimum, optimum);
    return adopt(ws, AT(h_reference), NULL, optimum);
}
#endif

int mpc_set_reference_preview(mpc_workspace *ws, const mpc_real *x_ref, const mpc_real *u_ref)
{
    return set_terms(ws, (terms){x_ref, u_ref, 1, 1}, AT(h_reference), NULL);
}

int mpc_set_linear_terms(mpc_workspace *ws, const mpc_real *q, const mpc_real *r)
{
    if (q && !all_finite(MPC_NX, q)) { /* the first q weighs on x0 alone, so it never reaches h */
        return MPC_NOT_FINITE;
    }
    return set_terms(ws, (terms){q, r, 1, 0}, AT(h_linear), PLAN.h_disturbance);
}

static void store_state(mpc_workspace *ws, int first, int count, const real *x)
{
    copy(count, x, AT(x0) + first);
}

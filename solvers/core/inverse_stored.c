/* ---- The inverse Hessian G of the dense QP, and the unconstrained optimum, from stored tables ---- */

#define INVERSE_PIVOTS PLAN.inverse_pivots

/* h holds the unconstrained optimum at x0 = 0. */
static void find_free_optimum(mpc_workspace *ws)
{
    vector_matrix(NX, PADDED(PLAN.inputs), PLAN.state_gain, PADDED(PLAN.inputs), AT(x0), AT(h), AT(u_free));
}

static const real *inverse_column(mpc_workspace *ws, int i, real *room)
{
    (void)room;
    return PLAN.inverse + (ptrdiff_t)i * PADDED(PLAN.inputs);
}

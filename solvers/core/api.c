/* ---- The calls that do not depend on the kind of model ---- */

/* Wipe all that a solve leaves behind, so that the next one is like the first. */
static void start_cold(mpc_workspace *ws)
{
    clear(PLAN.at.end - PLAN.at.scratch, AT(scratch));
    memset(ws->ints, 0, (size_t)PLAN.index.end * sizeof(int));
    ws->warm = 0;
    forget(ws);
}

int mpc_init(mpc_workspace *ws)
{
    clear(PLAN.at.scratch, ws->reals);
    ws->iterations = ws->held = ws->prepared = ws->from_source = ws->has_reference = 0;
    copy(PLAN.inputs, PLAN.lower, AT(lower));
    copy(PLAN.inputs, PLAN.upper, AT(upper));
    start_cold(ws);
#if VARYING
    return MPC_SOLVED;
#else
    copy(PLAN.z_length, PLAN.h_linear, AT(h_linear));
    const int status = adopt(ws, AT(h_reference), NULL, PLAN.h_reference);
    return status == MPC_SOLVED ? refresh(ws) : status;
#endif
}

int mpc_solve(mpc_workspace *ws, const mpc_real *x0, mpc_real *u)
{
    int status = all_finite(MPC_NX, x0) ? MPC_SOLVED : MPC_NOT_FINITE;
    ws->iterations = 0;
    if (status == MPC_SOLVED) {
        store_state(ws, 0, MPC_NX, x0);
#if VARYING
        status = ensure_prepared(ws, x0);
#endif
    }
    /* The last solution may be a start from which rounding hides the next, so a warm failure is tried again cold. */
    for (int attempts = status == MPC_SOLVED ? 1 + ws->warm : 0; attempts > 0; attempts--) {
        status = optimise(ws);
        if (status <= MPC_ITERATION_LIMIT || attempts == 1) {
            break;
        }
        ws->iterations = 0;
        start_cold(ws);
    }
    ws->warm = 1;
    if (status > MPC_ITERATION_LIMIT) {
        start_cold(ws);
    }
#if SOFT_LIMITS
    for (int i = 0; i < PLAN.blocks * MPC_NU; i++) {
        const int own = i / MPC_NU * NU + i % MPC_NU;
        u[i] = clip(AT(u)[own], AT(lower)[own], AT(upper)[own]);
    }
#else
    for (int i = 0; i < PLAN.inputs; i++) {
        u[i] = clip(AT(u)[i], AT(lower)[i], AT(upper)[i]);
    }
#endif
    TRACE(SOLVE_ENDS, 0);
    return status;
}

int mpc_iterations(const mpc_workspace *ws)
{
    return ws->iterations;
}

int mpc_set_previous_input(mpc_workspace *ws, const mpc_real *u_prev)
{
    if (!all_finite(MPC_NU, u_prev)) {
        return MPC_NOT_FINITE;
    }
    store_state(ws, MPC_NX, NX - MPC_NX, u_prev);
    return MPC_SOLVED;
}

/* The boxes of `count` inputs of each block, from its input `first`. */
static int set_boxes(mpc_workspace *ws, int first, int count, const real *lower, const real *upper)
{
    for (int i = 0; i < PLAN.blocks * count; i++) {
        if (!(lower[i] <= upper[i] && lower[i] < OPEN && upper[i] > -OPEN)) {
            return MPC_BAD_ARGUMENT;
        }
    }
    for (int i = 0; i < PLAN.blocks * count; i++) {
        const int own = i / count * NU + first + i % count;
        AT(lower)[own] = MAX(lower[i], -OPEN);
        AT(upper)[own] = MIN(upper[i], OPEN);
    }
    follow_bounds(ws);
    return MPC_SOLVED;
}

#if SOFT_LIMITS
int mpc_set_output_limits(mpc_workspace *ws, const mpc_real *y_min, const mpc_real *y_max)
{
    return set_boxes(ws, MPC_NU, MPC_NY, y_min, y_max);
}

#endif
int mpc_set_bounds(mpc_workspace *ws, const mpc_real *u_min, const mpc_real *u_max)
{
    return set_boxes(ws, 0, MPC_NU, u_min, u_max);
}

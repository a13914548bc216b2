/* ---- Newton projection with proportioning, from the face of the last solution ---- */

/* After a jump of the state, the last face can let an unstable plant run away, and the way back is long. */
enum { WARM_STEPS = 64 };

static int optimise(mpc_workspace *ws)
{
    enter_state(ws);
    if (ws->warm) {
        if (PLAN.iteration_limit <= WARM_STEPS) {
            return finish(ws);
        }
        const int status = project(ws, WARM_STEPS);
        if (status != MPC_ITERATION_LIMIT) {
            return status;
        }
    }
    const int status = start_free(ws);
    return status == MPC_SOLVED ? finish(ws) : status;
}

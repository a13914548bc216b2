/* ---- Newton projection with proportioning, from the face of the last solution ---- */

static int optimise(mpc_workspace *ws)
{
    enter_state(ws);
    return project(ws, PLAN.iteration_limit);
}

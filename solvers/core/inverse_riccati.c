/* ---- The inverse Hessian G of the dense QP, and the unconstrained optimum, through the Riccati factors ---- */

static void find_free_optimum(mpc_workspace *ws)
{
    enter_state(ws);
    backward(ws, NULL);
    forward(ws, NULL, AT(l), 1, AT(z), AT(u_free));
}

/* Column i of G, computed into `room`. */
static const real *inverse_column(mpc_workspace *ws, int i, real *room)
{
    AT(load)[i] = -1;
    respond(ws, AT(load), i + 1, room);
    AT(load)[i] = 0;
    return room;
}

#include "entrant.h"
#include "mpc.h"

static mpc_workspace ws;

void entrant_start(void)
{
    mpc_init(&ws);
}

int entrant_solve(const float *x0, float *u)
{
    return mpc_solve(&ws, x0, u);
}

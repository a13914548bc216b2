/* Our exported solver, in the same timed loop as the peers. It comes from a library of its own. */
#include "loop.h"

/* ours.py passes this in place of a race_problem. `prepare` is NULL for a fixed model. */
typedef struct {
    void *ws;
    int (*prepare)(void *ws, void *source, void *context, const double *x0);
    int (*solve)(void *ws, const double *x0, double *u);
} exported;

static exported solver;

void solver_open(const race_problem *problem) { solver = *(const exported *)problem; }

void solver_step(double *x0, double *u)
{
    if (solver.prepare) {
        solver.prepare(solver.ws, NULL, NULL, x0);
    }
    solver.solve(solver.ws, x0, u);
}

void solver_close(void) {}

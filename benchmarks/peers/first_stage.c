/* For the peers that run from Python: the terms that depend on x0, [S x0 + r; A x0 + b], timed like the rest. */
#include "ocp.h"

static affine_map r0, b0;
static int has_dynamics;

void solver_open(const race_problem *problem)
{
    const race_stage *first = problem->stages;
    has_dynamics = problem->N > 0;
    affine_open(&r0, first->nu, first->nx, first->S, first->r);
    affine_open(&b0, first->nx, first->nx, first->A, first->b);
}

void solver_step(double *x0, double *terms)
{
    affine_apply(&r0, x0, terms);
    if (has_dynamics) {
        affine_apply(&b0, x0, terms + r0.M.m);
    }
}

void solver_close(void) {}

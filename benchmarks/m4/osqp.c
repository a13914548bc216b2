/* OSQP's generated code, warm-started. x0 enters the linear term of the first window's inputs and, where a state is
 * kept, the first NX dynamics constraints. */
#include "data.h"
#include "entrant.h"
#include "osqp.h"
#include "workspace.h"

void entrant_start(void) {}

int entrant_solve(const float *x0, float *u)
{
    for (unsigned i = 0; i < sizeof q_gain / sizeof q_gain[0]; i++) {
        q[i] = affine(q_gain[i], x0);
    }
#if KEEPS_STATES
    for (int i = 0; i < NX; i++) {
        lower[i] = upper[i] = affine(w_gain[i], x0);
    }
    osqp_update_data_vec(&solver, q, lower, upper);
#else
    osqp_update_data_vec(&solver, q, OSQP_NULL, OSQP_NULL);
#endif
    osqp_solve(&solver);
    for (int i = 0; i < INPUTS; i++) {
        u[i] = solver.solution->x[i];
    }
    return solver.info->status_val != OSQP_SOLVED;
}

#ifdef SCREENING
void configure(float rho, int adaptive_rho, int max_iter, int check_termination, float eps)
{
    solver.settings->adaptive_rho = adaptive_rho;
    solver.settings->max_iter = max_iter;
    solver.settings->check_termination = check_termination;
    solver.settings->eps_abs = solver.settings->eps_rel = eps;
    osqp_update_rho(&solver, rho);
    osqp_cold_start(&solver);
}
#endif

/* DAQP as its own code generator sets it up for MPC: the least-distance problem is constant data, a sample only
 * moves its bounds, and the working set carries over. With w = R(u - u0), the bounds apply to rows of R^-1 w. */
#include "daqp.h"
#include "data.h"
#include "entrant.h"

static DAQPSettings settings = {
    .primal_tol = PRIMAL_TOL,
    .dual_tol = DAQP_DEFAULT_DUAL_TOL,
    .zero_tol = DAQP_DEFAULT_ZERO_TOL,
    .pivot_tol = DAQP_DEFAULT_PIVOT_TOL,
    .progress_tol = DAQP_DEFAULT_PROG_TOL,
    .cycle_tol = DAQP_DEFAULT_CYCLE_TOL,
    .iter_limit = 1000,
    .fval_bound = DAQP_INF,
    .sing_tol = DAQP_DEFAULT_SING_TOL,
    .refactor_tol = DAQP_DEFAULT_REFACTOR_TOL,
};
static float dupper[INPUTS], dlower[INPUTS], w[INPUTS], L[(INPUTS + 1) * (INPUTS + 2) / 2];
static float lam[INPUTS + 1], lam_star[INPUTS + 1], D[INPUTS + 1], xldl[INPUTS + 1], zldl[INPUTS + 1];
static int sense[INPUTS], WS[INPUTS + 1];
static DAQPWorkspace work = {
    .n = INPUTS, .m = INPUTS, .ms = INPUTS, .Rinv = (float *)unit_rows, .dupper = dupper, .dlower = dlower,
    .sense = sense, .x = w, .u = w, .lam = lam, .lam_star = lam_star, .L = L, .D = D, .xldl = xldl, .zldl = zldl,
    .WS = WS, .settings = &settings,
};

void entrant_start(void)
{
    reset_daqp_workspace(&work);
}

int entrant_solve(const float *x0, float *u)
{
    for (int i = 0; i < INPUTS; i++) {
        u[i] = affine(gain[i], x0);
        dupper[i] = (u_max[i] - u[i]) * inverse_norm[i];
        dlower[i] = (u_min[i] - u[i]) * inverse_norm[i];
    }
    work.reuse_ind = 0;
    const int exit_flag = daqp_ldp(&work);
    if (work.n_active > 0) {
        ldp2qp_solution(&work);
        for (int i = 0; i < INPUTS; i++) {
            u[i] += w[i] / inverse_norm[i];
        }
    }
    return exit_flag < 0;
}

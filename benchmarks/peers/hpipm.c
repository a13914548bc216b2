/* HPIPM. The inputs are read from the condensed solution, so it never pays for expanding states or multipliers. */
#include "ocp.h"

#include <hpipm_d_ocp_qp_ipm.h>
#include <hpipm_d_ocp_qp_sol.h>
#include <math.h>

static ocp form;
static struct d_ocp_qp_sol solution;
static struct d_ocp_qp_ipm_arg options;
static struct d_ocp_qp_ipm_ws memory;

void solver_open(const race_problem *problem)
{
    ocp_open(&form, problem);
    struct d_ocp_qp_dim *dim = form.qp->dim;
    d_ocp_qp_sol_create(dim, &solution, allocate(d_ocp_qp_sol_memsize(dim)));
    d_ocp_qp_ipm_arg_create(dim, &options, allocate(d_ocp_qp_ipm_arg_memsize(dim)));
    d_ocp_qp_ipm_arg_set_default((enum hpipm_mode)setting(problem, "mode"), &options);
    options.res_m_max = setting(problem, "tolerance");
    options.res_g_max = options.res_b_max = options.res_d_max = fmax(1e-6, 100 * options.res_m_max);
    options.iter_max = options.stat_max = 60;
    options.mu0 = setting(problem, "mu0");
    options.warm_start = (int)setting(problem, "warm_start");
    options.square_root_alg = (int)setting(problem, "square_root");
    options.split_step = (int)setting(problem, "split_step");
    options.comp_res_exit = options.comp_dual_sol_eq = !options.abs_form;
    d_ocp_qp_ipm_ws_create(dim, &options, &memory, allocate(d_ocp_qp_ipm_ws_memsize(dim, &options)));
}

void solver_step(double *x0, double *u)
{
    ocp_update(&form, x0);
    d_ocp_qp_ipm_solve(form.qp, &solution, &options, &memory);
    for (int k = 0; k <= form.qp->dim->N; u += form.qp->dim->nu[k++]) {
        ocp_inputs(&form, form.qp->dim->nu[k], solution.ux[k].pa, u);
    }
}

void solver_close(void) {}

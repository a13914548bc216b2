/* DAQP on the dense QP.
 *
 * A fixed model is factored once. If `shifted`, the variable is the distance from the unconstrained optimum, whose
 * gain from x0 is stored, so x0 moves only the bounds; `direct` also skips the API's checks and refinement.
 * A varying model passes through HPIPM's full condensing, as in acados; if `factored`, BLASFEO factors it too. */
#include "ocp.h"

#include <api.h>
#include <math.h>
#include <string.h>
#include <utils.h>

static DAQPProblem qp;
static DAQPWorkspace work;
static DAQPResult result;
static int varying, shifted, direct, factored, update_mask;
static ocp form;
static struct blasfeo_dmat factor;
static affine_map from_x0; /* to the gradient or, if shifted, to the unconstrained optimum */
static double *lower, *upper, *centre;

static double *new_vector(int n) { return allocate(n * sizeof(double)); }

static void read_condensed(void)
{
    blasfeo_unpack_dvec(qp.n, form.qp->rqz, 0, qp.f, 1);
    if (!factored) {
        blasfeo_dtrtr_l(qp.n, form.qp->RSQrq, 0, 0, form.qp->RSQrq, 0, 0);
        blasfeo_unpack_dmat(qp.n, qp.n, form.qp->RSQrq, 0, 0, qp.H, qp.n);
        return;
    }
    blasfeo_dpotrf_l(qp.n, form.qp->RSQrq, 0, 0, &factor, 0, 0);
    for (int j = 0, next = 0; j < qp.n; j++) { /* DAQP takes the transpose, packed by rows */
        for (int i = j; i < qp.n; i++) {
            qp.H[next++] = BLASFEO_DMATEL(&factor, i, j);
        }
    }
}

/* The stages' bounds in the order of the dense QP, which full condensing reverses. */
static void open_bounds(const race_problem *problem)
{
    lower = new_vector(qp.n), upper = new_vector(qp.n);
    for (int k = problem->N, next = 0; k >= 0; k--) {
        for (int i = 0; i < problem->stages[k].nu; i++, next++) {
            lower[next] = fmax(problem->stages[k].lower[i], -DAQP_INF);
            upper[next] = fmin(problem->stages[k].upper[i], DAQP_INF);
        }
    }
    qp.blower = memcpy(new_vector(qp.n), lower, qp.n * sizeof *lower);
    qp.bupper = memcpy(new_vector(qp.n), upper, qp.n * sizeof *upper);
}

void solver_open(const race_problem *problem)
{
    const race_stage *first = problem->stages;
    int n = 0;
    for (int k = 0; k <= problem->N; k++) {
        n += problem->stages[k].nu;
    }
    varying = (int)setting(problem, "varying");
    shifted = !varying && setting(problem, "shifted");
    direct = shifted && setting(problem, "direct");
    factored = varying && setting(problem, "factored");
    qp = (DAQPProblem){.n = n, .m = n, .ms = n, .f = shifted ? NULL : new_vector(n), .sense = allocate(n * sizeof(int))};
    open_bounds(problem);
    if (varying) {
        ocp_open(&form, problem);
        ocp_update(&form, new_vector(first->nx));
        qp.H = new_vector(n * n);
        qp.problem_type = factored ? 2 : 0;
        blasfeo_create_dmat(n, n, &factor, allocate(blasfeo_memsize_dmat(n, n)));
        read_condensed();
    } else {
        qp.H = first->R;
        affine_open(&from_x0, n, first->nx, first->S, first->r);
    }
    centre = new_vector(n);
    result.x = new_vector(n);
    update_mask = DAQP_UPDATE_d | (shifted ? 0 : DAQP_UPDATE_v) | (varying ? DAQP_UPDATE_Rinv : 0);
    update_mask |= setting(problem, "warm_start") ? 0 : DAQP_UPDATE_sense;
    update_mask |= setting(problem, "try_unconstrained") ? DAQP_UPDATE_unconstrained : 0;
    memset(&work, 0, sizeof work);
    if (setup_daqp(&qp, &work, NULL) < 0) {
        work.settings = NULL;
        return;
    }
    work.settings->primal_tol = setting(problem, "tolerance");
}

void solver_step(double *x0, double *u)
{
    if (!work.settings) { /* DAQP refused the Hessian */
        u[0] = NAN;
        return;
    }
    if (varying) {
        ocp_update(&form, x0);
        read_condensed();
    } else if (shifted) {
        affine_apply(&from_x0, x0, centre);
        for (int i = 0; i < qp.n; i++) {
            qp.blower[i] = lower[i] - centre[i];
            qp.bupper[i] = upper[i] - centre[i];
        }
    } else {
        affine_apply(&from_x0, x0, qp.f);
    }
    if (direct) {
        daqp_update_d(&work, qp.bupper, qp.blower);
        daqp_ldp(&work);
        ldp2qp_solution(&work);
    } else if (daqp_update_ldp(update_mask, &work, &qp) >= 0) {
        daqp_solve(&result, &work);
    }
    if (varying) {
        ocp_inputs(&form, qp.n, result.x, u);
        return;
    }
    const double *x = direct ? work.x : result.x;
    for (int i = 0; i < qp.n; i++) {
        u[i] = centre[i] + x[i];
    }
}

void solver_close(void)
{
    if (work.settings) {
        free_daqp_workspace(&work);
        free_daqp_ldp(&work);
    }
}

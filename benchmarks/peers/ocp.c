#include "ocp.h"

#include <math.h>
#include <string.h>

void affine_open(affine_map *map, int rows, int columns, double *M, double *offset)
{
    blasfeo_create_dmat(rows, columns, &map->M, allocate(blasfeo_memsize_dmat(rows, columns)));
    blasfeo_create_dvec(rows, &map->offset, allocate(blasfeo_memsize_dvec(rows)));
    blasfeo_pack_dmat(rows, columns, M, rows, &map->M, 0, 0);
    blasfeo_pack_dvec(rows, offset, 1, &map->offset, 0);
}

void affine_apply(affine_map *map, double *x, double *y)
{
    struct blasfeo_dvec in = {.pa = x, .m = map->M.n}, out = {.pa = y, .m = map->M.m};
    blasfeo_dgemv_n(map->M.m, map->M.n, 1.0, &map->M, 0, 0, &in, 0, 1.0, &map->offset, 0, &out, 0);
}

static struct d_ocp_qp_dim *new_dimensions(int N)
{
    struct d_ocp_qp_dim *dim = allocate(sizeof *dim);
    d_ocp_qp_dim_create(N, dim, allocate(d_ocp_qp_dim_memsize(N)));
    return dim;
}

static void set_bounds(struct d_ocp_qp *qp, int k, const race_stage *stage)
{
    int n = stage->nu, *index = allocate(n * sizeof *index);
    double *lower = allocate(4 * n * sizeof *lower), *upper = lower + n, *has_lower = upper + n, *has_upper = has_lower + n;
    for (int i = 0; i < n; i++) {
        index[i] = i;
        has_lower[i] = stage->lower[i] > -1e15;
        has_upper[i] = stage->upper[i] < 1e15;
        lower[i] = has_lower[i] ? stage->lower[i] : fmin(stage->upper[i], 0.0) - 1.0;
        upper[i] = has_upper[i] ? stage->upper[i] : fmax(stage->lower[i], 0.0) + 1.0;
    }
    d_ocp_qp_set_idxbu(k, index, qp);
    d_ocp_qp_set_lbu(k, lower, qp);
    d_ocp_qp_set_ubu(k, upper, qp);
    d_ocp_qp_set_lbu_mask(k, has_lower, qp);
    d_ocp_qp_set_ubu_mask(k, has_upper, qp);
}

static void open_stagewise(struct d_ocp_qp *qp, const race_problem *problem)
{
    struct d_ocp_qp_dim *dim = new_dimensions(problem->N);
    for (int k = 0; k <= problem->N; k++) {
        d_ocp_qp_dim_set_nx(k, k > 0 ? problem->stages[k].nx : 0, dim);
        d_ocp_qp_dim_set_nu(k, problem->stages[k].nu, dim);
        d_ocp_qp_dim_set_nbu(k, problem->stages[k].nu, dim);
    }
    d_ocp_qp_create(dim, qp, allocate(d_ocp_qp_memsize(dim)));
    for (int k = 0; k <= problem->N; k++) {
        const race_stage *stage = &problem->stages[k];
        if (k < problem->N) {
            d_ocp_qp_set_A(k, stage->A, qp);
            d_ocp_qp_set_B(k, stage->B, qp);
            d_ocp_qp_set_b(k, stage->b, qp);
        }
        d_ocp_qp_set_Q(k, stage->Q, qp);
        d_ocp_qp_set_S(k, stage->S, qp);
        d_ocp_qp_set_R(k, stage->R, qp);
        d_ocp_qp_set_q(k, stage->q, qp);
        d_ocp_qp_set_r(k, stage->r, qp);
        set_bounds(qp, k, stage);
    }
}

static void open_condensing(ocp *self, const race_problem *problem, int cond_N)
{
    struct d_ocp_qp_dim *full = self->stagewise.dim, *dim = new_dimensions(cond_N);
    struct d_part_cond_qp_arg *arg = &self->condensing;
    int *block_size = allocate((cond_N + 1) * sizeof *block_size);
    block_size[0] = problem->N;
    if (cond_N > 0) {
        d_part_cond_qp_compute_block_size(problem->N, cond_N, block_size);
    }
    d_part_cond_qp_compute_dim(full, block_size, dim);
    d_ocp_qp_create(dim, &self->condensed, allocate(d_ocp_qp_memsize(dim)));
    d_part_cond_qp_arg_create(cond_N, arg, allocate(d_part_cond_qp_arg_memsize(cond_N)));
    d_part_cond_qp_arg_set_default(arg);
    d_part_cond_qp_arg_set_ric_alg((int)setting(problem, "square_root"), arg);
    if (cond_N == 0) { /* the other algorithm gives wrong answers in partial condensing */
        d_cond_qp_arg_set_cond_alg((int)setting(problem, "cond_alg"), arg->cond_arg);
    }
    void *memory = allocate(d_part_cond_qp_ws_memsize(full, block_size, dim, arg));
    d_part_cond_qp_ws_create(full, block_size, dim, arg, &self->condensing_memory, memory);
    self->qp = &self->condensed;
}

void ocp_open(ocp *self, const race_problem *problem)
{
    const race_stage *first = problem->stages;
    open_stagewise(&self->stagewise, problem);
    self->qp = &self->stagewise;
    if (setting(problem, "varying") && setting(problem, "cond_N") < problem->N) {
        open_condensing(self, problem, (int)setting(problem, "cond_N"));
    }
    affine_open(&self->r0, first->nu, first->nx, first->S, first->r);
    affine_open(&self->b0, first->nx, first->nx, first->A, first->b);
    self->scratch = allocate((first->nx + first->nu) * sizeof(double));
}

void ocp_update(ocp *self, double *x0)
{
    affine_apply(&self->r0, x0, self->scratch);
    d_ocp_qp_set_r(0, self->scratch, &self->stagewise);
    if (self->stagewise.dim->N > 0) {
        affine_apply(&self->b0, x0, self->scratch);
        d_ocp_qp_set_b(0, self->scratch, &self->stagewise);
    }
    if (self->qp == &self->condensed) {
        d_part_cond_qp_cond(&self->stagewise, &self->condensed, &self->condensing, &self->condensing_memory);
    }
}

void ocp_inputs(const ocp *self, int n, const double *solution, double *u)
{
    int run = self->qp == &self->condensed ? self->stagewise.dim->nu[0] : n;
    for (int i = 0; i < n; i += run) {
        memcpy(u + i, solution + n - run - i, run * sizeof *u);
    }
}

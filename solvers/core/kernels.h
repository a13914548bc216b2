/* ---- Dense kernels ----
 *
 * They are inlined, so each use is specialised to the sizes that are constant there. With LANES = 1 they are plain C.
 */

#if VECTORS
#if defined(__GNUC__) && (defined(__AVX__) || defined(__SSE2__) || defined(__aarch64__) || defined(__ARM_FEATURE_MVE))
#ifdef __AVX__
typedef real lanes __attribute__((vector_size(PAD * sizeof(real)), aligned(sizeof(real))));
#else
typedef real lanes __attribute__((vector_size(16), aligned(sizeof(real))));
#endif
#define LANE(v, i) (v)[i]
#else
typedef real lanes;
#define LANE(v, i) (v)
#endif
#else
typedef real lanes;
#define LANE(v, i) (v)
#endif

enum {
    LANES = sizeof(lanes) / sizeof(real),
    TILE = 4,                       /* rows that share each load */
    PANEL = PAD > TILE ? PAD : TILE /* rows of a triangle that are worked in scalars */
};

#define LOAD(p) (*(const lanes *)(p))
#define STORE(p) (*(lanes *)(p))

static const lanes no_lanes = {0};

INLINE real across(const lanes *v)
{
    real half[LANES];
    UNROLLED for (int i = 0; i < LANES; i++) {
        half[i] = LANE(*v, i);
    }
    UNROLLED for (int i = LANES - 1; i > 0; i--) {
        half[(i - 1) / 2] += half[i];
    }
    return half[0];
}

INLINE void copy(int n, const real *from, real *to)
{
    memcpy(to, from, (size_t)n * sizeof *to);
}

INLINE void clear(int n, real *x)
{
    memset(x, 0, (size_t)n * sizeof *x);
}

/* The sum is finite only if every entry is. */
INLINE int all_finite(int n, const real *x)
{
    lanes sum = no_lanes;
    real rest = 0;
    for (int i = 0; i < n - n % LANES; i += LANES) {
        sum += LOAD(x + i);
    }
    for (int i = n - n % LANES; i < n; i++) {
        rest += x[i];
    }
    return is_finite(across(&sum) + rest);
}

INLINE void rows_times_vector(int rows, int n, const real *A, int ld, const real *x, const real *base, real *y)
{
    lanes sum[TILE];
    UNROLLED for (int i = 0; i < rows; i++) {
        sum[i] = no_lanes;
    }
    for (int j = 0; j < n - n % LANES; j += LANES) {
        UNROLLED for (int i = 0; i < rows; i++) {
            sum[i] += LOAD(A + i * ld + j) * LOAD(x + j);
        }
    }
    UNROLLED for (int i = 0; i < rows; i++) {
        real total = base[i];
        for (int j = n - n % LANES; j < n; j++) {
            total += A[i * ld + j] * x[j];
        }
        y[i] = n < LANES ? total : total + across(sum + i);
    }
    COUNT(2 * rows * n);
}

/* y = base + Ax for A (m, n). y may be base. */
INLINE void matrix_vector(int m, int n, const real *A, int ld, const real *x, const real *base, real *y)
{
    int i = 0;
    for (; i < (m & -TILE); i += TILE) {
        rows_times_vector(TILE, n, A + i * ld, ld, x, base + i, y + i);
    }
    if (m & 2) {
        rows_times_vector(2, n, A + i * ld, ld, x, base + i, y + i);
        i += 2;
    }
    if (m & 1) {
        rows_times_vector(1, n, A + i * ld, ld, x, base + i, y + i);
    }
}

/* The operands of C = base + AB, where A[i][k] lies at A + i * down + k * along. A NULL base is zero. */
typedef struct {
    const real *A;
    int down, along;
    const real *B;
    int ldb;
    const real *base;
    int ld_base;
    real *C;
    int ldc;
} product;

/* A tile of C, from row i and column j, stays in registers while `depth` terms are added. */
INLINE void multiply_tile(int rows, int vectors, int depth, const product *p, int i, int j)
{
    lanes sum[TILE * TILE];
    const real *A = p->A + i * p->down, *B = p->B + j;
    UNROLLED for (int r = 0; r < rows; r++) {
        UNROLLED for (int v = 0; v < vectors; v++) {
            sum[r * vectors + v] = p->base ? LOAD(p->base + (i + r) * p->ld_base + j + v * LANES) : no_lanes;
        }
    }
    for (int k = 0; k < depth; k++) {
        UNROLLED for (int r = 0; r < rows; r++) {
            const real a = A[r * p->down + k * p->along];
            UNROLLED for (int v = 0; v < vectors; v++) {
                sum[r * vectors + v] += LOAD(B + k * p->ldb + v * LANES) * a;
            }
        }
    }
    UNROLLED for (int r = 0; r < rows; r++) {
        UNROLLED for (int v = 0; v < vectors; v++) {
            STORE(p->C + (i + r) * p->ldc + j + v * LANES) = sum[r * vectors + v];
        }
    }
    COUNT(2 * rows * vectors * LANES * depth);
}

/* Three vectors a tile fit in sixteen registers. One alone would leave the multipliers waiting for their sums. */
INLINE void multiply_strip(int rows, int n, int depth, const product *p, int i)
{
    int j = 0;
    for (; n - j >= 3 * LANES && n - j != 4 * LANES; j += 3 * LANES) {
        multiply_tile(rows, 3, depth, p, i, j);
    }
    for (; n - j >= 2 * LANES; j += 2 * LANES) {
        multiply_tile(rows, 2, depth, p, i, j);
    }
    if (j < n) {
        multiply_tile(rows, 1, depth, p, i, j);
    }
}

/* The m rows of C, in n padded columns. With `lower`, row 0 needs only n columns and each next row one more. */
INLINE void multiply_rows(int m, int n, int depth, const product *p, int lower)
{
    int i = 0;
    for (; i < (m & -TILE); i += TILE) {
        multiply_strip(TILE, lower ? PADDED(n + i + TILE - 1) : n, depth, p, i);
    }
    if (m & 2) {
        multiply_strip(2, lower ? PADDED(n + i + 1) : n, depth, p, i);
        i += 2;
    }
    if (m & 1) {
        multiply_strip(1, lower ? PADDED(n + i) : n, depth, p, i);
    }
}

/* C (m, n) = base + AB, for a padded n. */
INLINE void multiply(int m, int n, int depth, product p)
{
    multiply_rows(m, n, depth, &p, 0);
}

/* Of a symmetric base + AB, the lower part of m rows. A, base and C start at the first of them, row `top`. */
INLINE void multiply_lower(int m, int top, int depth, product p)
{
    multiply_rows(m, top + 1, depth, &p, 1);
}

/* y = base + A'x for A (m, n). y may be base, and a NULL base is zero. */
INLINE void vector_matrix(int m, int n, const real *A, int ld, const real *x, const real *base, real *y)
{
    const product p = {x, 0, 1, A, ld, base, 0, y, 0};
    int j = 0;
    for (; j + 8 * LANES <= n; j += 8 * LANES) {
        multiply_tile(1, 8, m, &p, 0, j);
    }
    if (n & 4 * LANES) {
        multiply_tile(1, 4, m, &p, 0, j);
        j += 4 * LANES;
    }
    if (n & 2 * LANES) {
        multiply_tile(1, 2, m, &p, 0, j);
        j += 2 * LANES;
    }
    if (n & LANES) {
        multiply_tile(1, 1, m, &p, 0, j);
    }
    for (j = n - n % LANES; j < n; j++) {
        real sum = base ? base[j] : 0;
        for (int i = 0; i < m; i++) {
            sum += A[i * ld + j] * x[i];
        }
        y[j] = sum;
        COUNT(2 * m);
    }
}

/* The same for a padded n, shared by the callers whose sizes are not constant anyway. */
OUTLINE void combine_rows(int m, int n, const real *A, int ld, const real *x, const real *base, real *y)
{
    vector_matrix(m, n & -PAD, A, ld, x, base, y);
}

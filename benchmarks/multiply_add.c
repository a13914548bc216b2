/* Independent multiply-adds on registers, enough of them to keep every unit busy. Returns the FLOPs done. */
typedef double lanes __attribute__((vector_size(VECTOR_BYTES)));

enum { CHAINS = 12, LANES = VECTOR_BYTES / sizeof(double) };

volatile double seed = 0.5, sink;

long long multiply_add(long long steps)
{
    const lanes zero = {0}, factor = zero + seed, term = zero + seed;
    lanes sum[CHAINS];
#pragma GCC unroll 12
    for (int i = 0; i < CHAINS; i++) {
        sum[i] = zero + seed;
    }
    for (long long step = 0; step < steps; step++) {
#pragma GCC unroll 12
        for (int i = 0; i < CHAINS; i++) {
            sum[i] = sum[i] * factor + term;
        }
    }
#pragma GCC unroll 12
    for (int i = 0; i < CHAINS; i++) {
        for (int lane = 0; lane < LANES; lane++) {
            sink += sum[i][lane];
        }
    }
    return 2 * CHAINS * LANES * steps;
}

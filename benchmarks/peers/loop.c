#define _POSIX_C_SOURCE 200112L
#include "loop.h"

#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { ALIGNMENT = 64 };

static void *allocations; /* each begins with a pointer to the one before */

double setting(const race_problem *problem, const char *name)
{
    for (int i = 0; i < problem->settings; i++) {
        if (strcmp(problem->names[i], name) == 0) {
            return problem->values[i];
        }
    }
    abort();
}

void *allocate(size_t bytes)
{
    void *block;
    if (posix_memalign(&block, ALIGNMENT, ALIGNMENT + bytes) != 0) {
        abort();
    }
    memset(block, 0, ALIGNMENT + bytes);
    *(void **)block = allocations;
    allocations = block;
    return (char *)block + ALIGNMENT;
}

static long long nanoseconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1000000000LL + now.tv_nsec;
}

/* The least that an empty interval measures. */
static long long clock_cost(void)
{
    long long least = 1000000000LL;
    for (int i = 0; i < 32; i++) {
        long long start = nanoseconds(), cost = nanoseconds() - start;
        least = cost < least ? cost : least;
    }
    return least;
}

void race_run(int samples, int nx, double *x0, int outputs, double *u, double *seconds)
{
    long long overhead = clock_cost();
    for (int i = 0; i < samples; i++, x0 += nx, u += outputs) {
        long long start = nanoseconds();
        solver_step(x0, u);
        long long spent = nanoseconds() - start - overhead;
        seconds[i] = 1e-9 * (double)(spent > 1 ? spent : 1);
    }
}

void race_close(void)
{
    solver_close();
    while (allocations) {
        void *earlier = *(void **)allocations;
        free(allocations);
        allocations = earlier;
    }
}

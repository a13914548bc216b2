/* Hands one solver to the timing harness. In place of its iterations it reports the depth of a painted stack. */
#include "entrant.h"
#include "harness.h"
#include "workload.h"

#define PAINT 0xC5C5C5C5u
#define PAINTED_WORDS 8192

static float u[INPUTS];
static volatile uint32_t *top;

static inline __attribute__((always_inline)) uint32_t *stack_pointer(void)
{
    uint32_t *pointer;
    __asm__ volatile("mov %0, sp" : "=r"(pointer));
    return pointer;
}

static void start(void)
{
    top = stack_pointer();
    for (int i = 1; i <= PAINTED_WORDS; i++) {
        top[-i] = PAINT;
    }
    entrant_start();
}

static int prepare(int sample)
{
    (void)sample;
    return 0;
}

static int feedback(int sample)
{
    return entrant_solve(x0[sample], u);
}

static int stack_bytes(void)
{
    int words = PAINTED_WORDS;
    while (words > 0 && top[-words] == PAINT) {
        words--;
    }
    return 4 * words;
}

static const harness_solver solver = {start, prepare, feedback, stack_bytes, u, sizeof u[0]};
const harness_job job = {IMAGE, 1, sizeof x0 / sizeof x0[0], INPUTS, 1, &solver};

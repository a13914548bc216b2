/* What each solver provides. sizes.h defines NX and INPUTS. */
#include "sizes.h"

void entrant_start(void);
int entrant_solve(const float *x0, float *u); /* returns 0 when solved */

/* row'[x0; 1] */
static inline float affine(const float *restrict row, const float *restrict x0)
{
    float sum = row[NX];
    for (int j = 0; j < NX; j++) {
        sum += row[j] * x0[j];
    }
    return sum;
}

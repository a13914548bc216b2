/* The AFTI-16 pitches up by 10 degrees and levels off again, under the solver exported from ../afti16.toml.
 *
 * `control` is all that firmware needs. The rest stands in for the aircraft, and prints its flight.
 */
#include <stdio.h>

#include "afti16.h"

enum { VELOCITY, ATTACK, PITCH_RATE, PITCH };
enum { ELEVATOR, FLAPERON };

static afti16_workspace ws;

/* One sample: from the measured state and the pilot's command to the control surfaces. Returns the solver's status. */
static int control(const afti16_real *x, afti16_real pitch_command, afti16_real *surfaces)
{
    static afti16_real x_ref[AFTI16_NX], u[AFTI16_BLOCKS * AFTI16_NU];
    static int has_reference;
    if (!has_reference || pitch_command != x_ref[PITCH]) { /* setting it takes time, so only when it changes */
        x_ref[PITCH] = pitch_command;
        has_reference = afti16_set_reference(&ws, x_ref, NULL) == AFTI16_SOLVED;
    }
    const int status = afti16_solve(&ws, x, u);
    surfaces[ELEVATOR] = u[ELEVATOR];
    surfaces[FLAPERON] = u[FLAPERON];
    afti16_set_previous_input(&ws, surfaces); /* for the weight on their rate */
    return has_reference ? status : AFTI16_BAD_ARGUMENT;
}

/* ---- The aircraft, in continuous time ---- */

#define SAMPLE_TIME 0.05
enum { SAMPLES = 160, SUBSTEPS = 20 };

static const double A[AFTI16_NX][AFTI16_NX] = {
    {-0.0151, -60.5651, 0, -32.174},
    {-0.0001, -1.3411, 0.9929, 0},
    {0.00018, 43.2541, -0.86939, 0},
    {0, 0, 1, 0},
};
static const double B[AFTI16_NX][AFTI16_NU] = {{-2.516, -13.136}, {-0.1689, -0.2514}, {-17.251, -1.5766}, {0, 0}};

/* to = from + h (Ax + Bu) */
static void advance(const double *from, double h, const double *x, const afti16_real *u, double *to)
{
    for (int i = 0; i < AFTI16_NX; i++) {
        double rate = B[i][ELEVATOR] * u[ELEVATOR] + B[i][FLAPERON] * u[FLAPERON];
        for (int j = 0; j < AFTI16_NX; j++) {
            rate += A[i][j] * x[j];
        }
        to[i] = from[i] + h * rate;
    }
}

/* One sample of flight, by the midpoint rule. */
static void fly(double *x, const afti16_real *surfaces)
{
    double midpoint[AFTI16_NX];
    for (int step = 0; step < SUBSTEPS; step++) {
        advance(x, SAMPLE_TIME / SUBSTEPS / 2, x, surfaces, midpoint);
        advance(x, SAMPLE_TIME / SUBSTEPS, midpoint, surfaces, x);
    }
}

void initialise_monitor_handles(void);

int main(void)
{
    double x[AFTI16_NX] = {0};
    int failures = afti16_init(&ws) != AFTI16_SOLVED;
#ifdef SEMIHOSTING
    initialise_monitor_handles();
#endif
    puts("time,command,pitch,attack,elevator,flaperon");
    for (int k = 0; k < SAMPLES; k++) {
        const afti16_real command = k < SAMPLES / 2 ? 10 : 0;
        afti16_real measured[AFTI16_NX], surfaces[AFTI16_NU];
        for (int i = 0; i < AFTI16_NX; i++) {
            measured[i] = (afti16_real)x[i];
        }
        failures += control(measured, command, surfaces) != AFTI16_SOLVED;
        printf("%.2f,%g,%.3f,%.3f,%.2f,%.2f\n", k * SAMPLE_TIME, command, x[PITCH], x[ATTACK], surfaces[ELEVATOR],
               surfaces[FLAPERON]);
        fly(x, surfaces);
    }
    fflush(stdout);
    return failures != 0;
}

/* The whole solver is one translation unit. Code generation pastes in the parts that a plan needs. */
#include "mpc.h"

#include <float.h>
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include "dimensions.h"

#include "numbers.h"

#include "plan.h"

#include "kernels.h"

#if RICCATI
#include "windows.c"

#if FACTORING
#include "factor.c"

#endif
#include "substitution.c"

#endif
#if DUAL
#if RICCATI
#include "inverse_riccati.c"

#else
#include "inverse_stored.c"

#endif
#include "tableau.c"

#include "dual.c"

#else
#include "faces.c"

#include "projection.c"

#if IPM
#include "ipm.c"

#else
#include "npp.c"

#endif
#endif
#if VARYING
#include "condensing.c"

#include "preparation.c"

#else
#include "linear_terms.c"

#endif
#include "api.c"
#if RUNTIME_PLAN

#include "binding.c"
#endif

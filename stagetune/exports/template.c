/* ${name}: a controller exported by stagetune, format version ${version}. C99, with no allocation.
 *
 * Call ${name}_step at exactly ${rate_hz} Hz. It computes command = K error, where error = setpoint - position.
 *
${legend}
 *
 *     ${name}_state state;
 *     ${name}_reset(&state);
 *     ${name}_step(&state, error, position, command, saturated);      once a sample
 *
 * Compile this file as one of your sources. As a header, include it after #define STAGETUNE_DECLARATIONS_ONLY.
 * -DSTAGETUNE_SELF_TEST adds the test vectors and ${name}_self_test, and -DSTAGETUNE_MAIN a main that runs it:
 *
 *     cc -O2 -DSTAGETUNE_MAIN ${name}.c -lm && ./a.out
 *
 * Leave out -ffast-math, which removes the test for a position that is not a number. An error that is not
 * finite stays in the state until the next reset, so validate the sensor first, and limit the command after.
//<single
 *
 * Subtract the position from the setpoint in counts or in double: a float resolves only 4 nm of 50 mm.
${rounding}
//>
 */

#ifndef ${NAME}_DECLARED
#define ${NAME}_DECLARED

#define ${NAME}_AXES ${axes}
#define ${NAME}_VARIABLES ${variables}
#define ${NAME}_SAMPLE_RATE_HZ ${rate}

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
    ${real} x[${states}];
} ${name}_state;

/* Bring the controller to rest. */
void ${name}_reset(${name}_state *state);

/* One sample. `error` and `command` have ${NAME}_AXES values, and `position` has ${NAME}_VARIABLES
 * (with none, it may be a null pointer). Set `hold` while the actuator saturates: it suspends the integral
 * action alone. Returns 1 if the position was outside the schedule's range and had to be clamped, else 0. */
int ${name}_step(${name}_state *state, const ${real} *error, const ${real} *position, ${real} *command, int hold);

/* The number of outputs that differ from stagetune's own, so 0 if all is well. */
int ${name}_self_test(void);

#ifdef __cplusplus
}
#endif
#endif

#ifndef STAGETUNE_DECLARATIONS_ONLY

#include <math.h>

typedef ${real} real;
enum { AXES = ${axes}, STATES = ${states}, SIGNALS = ${signals} };

/* The parameters are continuous-time, in Hz and damping ratios, as in the controller's file. */
#define HALF_STEP (${half_step}) /* Ts / 2 */
#define TWO_PI (${two_pi})
${constants}
//<scheduled

typedef struct {
${fields}
} scheduled;

static inline real clamp(real value, real low, real high)
{
    return value < low ? low : value > high ? high : value;
}

/* Map a variable from its range onto [-1, 1]. One that is not a number counts as the centre. */
static inline real normalise(real value, real centre, real scale)
{
    const real q = (value - centre) * scale;
    return isnan(q) ? 0 : clamp(q, -1, 1);
}

/* Bring the scheduled parameters to the present position, and return whether it had to be clamped. */
static inline int schedule(scheduled *p, const real *position)
{
${schedule}
}
//>

/* Each integrator is the inverse r operator: its output is x + (Ts/2) x', and x then grows by Ts x'. So x' and
 * the output depend on each other within the sample, and a section solves that loop in closed form. Frozen, this
 * is Tustin's method; in motion, a constant input passes undisturbed. Below, g = w Ts/2. */
//<integrator

/* w / s */
static inline real integrator(real *x, real u, real g)
{
    const real y = x[0] + g * u;
    x[0] += 2 * g * u;
    return y;
}
//>
//<first_order

/* (high s + low w) / (s + w) */
static inline real first_order(real *x, real u, real g, real high, real low)
{
    const real v = (u - x[0]) * (1 / (1 + g));
    const real x1 = x[0] + g * v;
    x[0] = x1 + g * v;
    return high * v + low * x1;
}
//>
//<second_order

/* (high s^2 + band w s + low w^2) / (s^2 + 2 damping w s + w^2) */
static inline real second_order(real *x, real u, real g, real damping, real high, real band, real low)
{
    const real v = (u - (2 * damping + g) * x[0] - x[1]) * (1 / (1 + g * (2 * damping + g)));
    const real x1 = x[0] + g * v;
    const real x2 = x[1] + g * x1;
    x[0] = x1 + g * v;
    x[1] = x2 + g * x1;
    return high * v + band * x1 + low * x2;
}
//>

/* Compute every signal s, and advance the states x. The errors are the first signals, and the commands the next. */
static inline void sweep(real *x, real *s, ${p_declared}int hold)
{
//<holds
    /* What a signal would settle to under the present error. Taking that from an integrator's input removes
     * the ki / s part of the controller and leaves the rest. */
    real steady[SIGNALS] = {0};
    if (hold) {
${steady}
    }
//>
${sweep}
}
//<loops

/* The feedback loops are cut at some signals, each of which must equal another. */
enum { LOOPS = ${loops} };
static const int cut[LOOPS] = {${cut}};
static const int equal[LOOPS] = {${equal}};

/* Gauss-Jordan elimination with partial pivoting. The last column is the right-hand side. */
static void eliminate(real equations[LOOPS][LOOPS + 1])
{
    for (int k = 0; k < LOOPS; k++) {
        int best = k;
        for (int i = k + 1; i < LOOPS; i++)
            if (fabs${f}(equations[i][k]) > fabs${f}(equations[best][k]))
                best = i;
        for (int j = 0; j <= LOOPS; j++) {
            const real swapped = equations[k][j];
            equations[k][j] = equations[best][j];
            equations[best][j] = swapped;
        }
        for (int i = 0; i < LOOPS; i++) {
            const real factor = i == k ? 0 : equations[i][k] / equations[k][k];
            for (int j = 0; j <= LOOPS; j++)
                equations[i][j] -= factor * equations[k][j];
        }
    }
}

/* Find the signals at the cuts. Those that must equal them are affine in them: probe on a copy, then solve. */
static void solve_loops(const ${name}_state *state, real *s, ${p_declared}int hold)
{
    real equations[LOOPS][LOOPS + 1], size = 1;
    for (int probe = LOOPS; probe >= 0; probe--) {
        ${name}_state copy = *state;
        for (int i = 0; i < LOOPS; i++)
            s[cut[i]] = i == probe ? size : 0;
        sweep(copy.x, s, ${p_passed_on}hold);
        for (int i = 0; i < LOOPS; i++) {
            const real answer = s[equal[i]];
            if (probe == LOOPS) {
                equations[i][LOOPS] = answer;
                size = fmax${f}(size, fabs${f}(answer)); /* keeps the differences clear of rounding */
            } else {
                equations[i][probe] = (real)(i == probe) - (answer - equations[i][LOOPS]) / size;
            }
        }
    }
    eliminate(equations);
    for (int i = 0; i < LOOPS; i++)
        s[cut[i]] = equations[i][LOOPS] / equations[i][i];
}
//>

void ${name}_reset(${name}_state *state)
{
    for (int i = 0; i < STATES; i++)
        state->x[i] = 0;
}

int ${name}_step(${name}_state *state, const real *error, const real *position, real *command, int hold)
{
    real s[SIGNALS] = {0};
//<scheduled
    scheduled p;
    const int clamped = schedule(&p, position);
//>
//<fixed
    const int clamped = 0;
    (void)position;
//>
    for (int j = 0; j < AXES; j++)
        s[j] = error[j];
//<loops
    solve_loops(state, s, ${p_passed}hold);
//>
    sweep(state->x, s, ${p_passed}hold);
    for (int j = 0; j < AXES; j++)
        command[j] = s[AXES + j];
    return clamped;
}

#if defined(STAGETUNE_SELF_TEST) || defined(STAGETUNE_MAIN)

/* Consecutive samples from rest, as stagetune's runtime computed them in double precision. */
enum { SAMPLES = ${samples} };
static const struct {
    int hold, clamped;
    real position[${positions}], error[AXES], command[AXES];
} vectors[SAMPLES] = {
${vectors}
};
static const real tolerance[AXES] = {${tolerance}};

int ${name}_self_test(void)
{
    ${name}_state state;
    real command[AXES];
    int wrong = 0;
    ${name}_reset(&state);
    for (int k = 0; k < SAMPLES; k++) {
        const int clamped = ${name}_step(&state, vectors[k].error, vectors[k].position, command, vectors[k].hold);
        wrong += clamped != vectors[k].clamped;
        for (int j = 0; j < AXES; j++)
            wrong += !(fabs${f}(command[j] - vectors[k].command[j]) <= tolerance[j]);
    }
    return wrong;
}

#endif

#ifdef STAGETUNE_MAIN

#include <stdio.h>

int main(void)
{
    const int wrong = ${name}_self_test();
    printf("${name}: %d wrong outputs in %d samples\n", wrong, SAMPLES);
    return wrong != 0;
}

#endif
#endif

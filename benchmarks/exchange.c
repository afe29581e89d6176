/* A posterior for the calibration design with a latent trait, which shares no code with jaxnet.
 *
 * Each trait and each parameter takes a random-walk exchange step, whose auxiliary network runs
 * three sweeps from the data. The priors are those of calibration.py.
 */
#include <math.h>
#include <stdint.h>
#include <string.h>

enum { GROUPS = 6, N = 12, WIDE = 16, CAP = 4, SWEEPS = 3, SETTLING = 30, GRID = 65536 };
enum { EDGES, RECIP, TRANS, GAMMA, DELTA, PEER, BETA1, BETA2, RHO1, RHO2, LOG_SIGMA, K };
static const double MEAN[K] = {-1.2, .5, .15, -1, 0, 0, .5, 0, 0, 0, -.2};
static const double SD[K] = {.3, .2, .1, .25, .4, 1e9, .3, .2, .4, .1, .25};
static const double STEP[K] = {.2, .15, .08, .17, .2, .05, .2, .1, .2, .08, .17};

typedef struct { double t[K], level[GROUPS], centre[GROUPS], z[GROUPS][N]; } State;
typedef struct { unsigned out[N], in[N]; } Ties; /* a bit for each person */
#define count __builtin_popcount

static Ties seen[GROUPS];
static double X[GROUPS][N], Y[GROUPS][N];
static float logistic[GRID];
static uint64_t bits = 88172645463325252ULL;

static inline double uniform(void) {
    bits ^= bits << 13, bits ^= bits >> 7, bits ^= bits << 17;
    return ((bits >> 11) + .5) / 9007199254740992.;
}

static double normal(void) { return sqrt(-2 * log(uniform())) * cos(6.283185307179586 * uniform()); }

/* Puts column i of (I - λW)⁻¹ into a[i], and returns log |I - λW|. */
static double invert(const Ties *w, double peer, float a[N][WIDE]) {
    float m[N][WIDE];
    double determinant = 1;
    for (int i = 0; i < N; i++)
        for (int j = 0; j < WIDE; j++)
            m[i][j] = (i == j) - (j < N ? peer * (w->in[i] >> j & 1) : 0), a[i][j] = i == j;
    for (int k = 0; k < N; k++) {
        float scale = 1 / m[k][k];
        determinant /= scale;
        for (int j = 0; j < WIDE; j++) m[k][j] *= scale, a[k][j] *= scale;
        for (int i = 0; i < N; i++) {
            if (i == k) continue;
            float factor = m[i][k];
            for (int j = 0; j < WIDE; j++) m[i][j] -= factor * m[k][j], a[i][j] -= factor * a[k][j];
        }
    }
    return log(fabs(determinant));
}

/* c and b in y = λWy + Wc + b. */
static void parts(const State *s, int g, double *c, double *b) {
    for (int i = 0; i < N; i++) c[i] = s->t[BETA2] * X[g][i] + s->t[RHO2] * s->z[g][i];
    for (int i = 0; i < N; i++) {
        b[i] = Y[g][i];
        for (int j = 0; j < N; j++)
            if (seen[g].out[i] >> j & 1) b[i] -= s->t[PEER] * Y[g][j] + c[j];
    }
}

/* The potential of the ties, and for the data also the density of the outcomes and of the group. */
static double potential(const State *s, int g, const Ties *w, int is_data) {
    const double *t = s->t, *z = s->z[g];
    double c[N], b[N], y[N] = {0}, sum = 0;
    float a[N][WIDE];
    parts(s, g, c, b);
    double jacobian = invert(w, t[PEER], a);
    for (int i = 0; i < N; i++) {
        double push = b[i];
        for (int j = 0; j < N; j++) {
            if (!(w->out[i] >> j & 1)) continue;
            push += c[j];
            sum += t[EDGES] + t[RECIP] * (w->out[j] >> i & 1) +
                   t[TRANS] * count(w->out[i] & w->in[j]) + t[GAMMA] * fabs(z[i] - z[j]);
        }
        for (int j = 0; j < N; j++) y[j] += a[i][j] * push;
    }
    for (int i = 0; i < N; i++) sum += t[DELTA] / 2 * y[i] * y[i];
    if (!is_data) return sum;
    sum += jacobian - N * t[LOG_SIGMA];
    double precision = exp(-2 * t[LOG_SIGMA]);
    for (int i = 0; i < N; i++) {
        double shock = b[i] - t[BETA1] * X[g][i] - t[RHO1] * z[i] - s->level[g];
        sum -= shock * shock * precision / 2 + pow(z[i] - s->centre[g], 2) / 2;
    }
    return sum - pow((s->level[g] - .5) / .7, 2) / 2 - pow(s->centre[g], 2) / 2;
}

/* Gibbs sweeps from the data. A tie changes the outcomes and the inverse by rank one. */
static Ties auxiliary(const State *s, int g) {
    const double *t = s->t, *z = s->z[g];
    double c[N], b[N];
    float a[N][WIDE], column[WIDE], y[WIDE] = {0}, peer = t[PEER], delta = t[DELTA];
    Ties w = seen[g];
    parts(s, g, c, b);
    invert(&w, peer, a);
    for (int i = 0; i < N; i++) y[i] = Y[g][i];
    for (int cell = 0; cell < SWEEPS * N * N; cell++) {
        int i = cell / N % N, j = cell % N, tied = w.out[i] >> j & 1;
        if (i == j || (!tied && count(w.out[i]) >= CAP)) continue;
        float sign = tied ? -1 : 1, feedback = 1 / (1 - sign * peer * a[i][j]);
        float push = sign * (peer * y[j] + c[j]) * feedback, gain = 0;
        for (int k = 0; k < WIDE; k++) gain += push * a[i][k] * (y[k] + push * a[i][k] / 2);
        int triads = count(w.out[i] & w.in[j]) + count(w.out[i] & w.out[j]) + count(w.in[i] & w.in[j]);
        float odds = sign * (t[EDGES] + 2 * t[RECIP] * (w.out[j] >> i & 1) + t[TRANS] * triads +
                             t[GAMMA] * fabs(z[i] - z[j])) + delta * gain;
        uniform();
        if (odds + logistic[bits >> 48] <= 0) continue;
        w.out[i] ^= 1u << j, w.in[j] ^= 1u << i;
        memcpy(column, a[i], sizeof column);
        for (int k = 0; k < WIDE; k++) y[k] += push * column[k];
        for (int m = 0; m < N; m++) {
            float weight = sign * peer * feedback * a[m][j];
            for (int k = 0; k < WIDE; k++) a[m][k] += weight * column[k];
        }
    }
    return w;
}

static double prior(const State *s) {
    if (s->t[DELTA] < 0 || fabs(s->t[PEER]) > .15) return -1e99;
    double sum = 0;
    for (int k = 0; k < K; k++) sum -= pow((s->t[k] - MEAN[k]) / SD[k], 2) / 2;
    return sum;
}

/* Accepts or refuses a move of the groups from `first` to before `end`. */
static void decide(State *s, State *new, int first, int end, double ratio, int moves_ties) {
    if ((ratio += prior(new) - prior(s)) < -1e50) return;
    for (int g = first; g < end; g++) {
        ratio += potential(new, g, seen + g, 1) - potential(s, g, seen + g, 1);
        if (!moves_ties) continue;
        Ties w = auxiliary(new, g);
        ratio += potential(s, g, &w, 0) - potential(new, g, &w, 0);
    }
    if (log(uniform()) < ratio) *s = *new;
}

static void move_group(State *s, int g) {
    State new;
    for (int i = 0; i < N; i++) new = *s, new.z[g][i] += normal() * 1.3, decide(s, &new, g, g + 1, 0, 1);
    new = *s, new.level[g] += .5 * normal(), decide(s, &new, g, g + 1, 0, 0);
    new = *s, new.centre[g] += .6 * normal(), decide(s, &new, g, g + 1, 0, 0);
    double shift = normal();
    new = *s, new.centre[g] += shift, new.level[g] -= shift * s->t[RHO1];
    for (int i = 0; i < N; i++) new.z[g][i] += shift;
    decide(s, &new, g, g + 1, 0, 1);
    new = *s, new.centre[g] *= -1, new.level[g] += 2 * s->centre[g] * s->t[RHO1]; /* a mirror image */
    for (int i = 0; i < N; i++) new.z[g][i] *= -1;
    decide(s, &new, g, g + 1, 0, 1);
}

static void move_parameters(State *s) {
    State new;
    for (int k = 0; k < K; k++) {
        new = *s, new.t[k] += STEP[k] * normal();
        decide(s, &new, 0, GROUPS, 0, k != BETA1 && k != RHO1 && k != LOG_SIGMA);
    }
    for (int k = 0; k < 2; k++) { /* along the ridge on which the density of ties stays */
        double shift = .2 * normal();
        new = *s, new.t[GAMMA] += shift, new.t[EDGES] -= .7 * shift, decide(s, &new, 0, GROUPS, 0, 1);
    }
    double log_scale = .12 * normal(), scale = exp(log_scale); /* traits grow as their effects shrink */
    new = *s, new.t[GAMMA] /= scale, new.t[RHO1] /= scale, new.t[RHO2] /= scale;
    for (int g = 0; g < GROUPS; g++) {
        new.centre[g] *= scale;
        for (int i = 0; i < N; i++) new.z[g][i] *= scale;
    }
    decide(s, &new, 0, GROUPS, log_scale * (GROUPS * N + GROUPS - 3), 1);
}

/* Writes [iterations, K] draws for ties [GROUPS, N, N], a covariate and an outcome. */
void sample(const double *ties, const double *x, const double *y, int iterations, double *draws) {
    for (int i = 0; i < GRID; i++) logistic[i] = log((i + .5) / (GRID - i - .5));
    memcpy(X, x, sizeof X), memcpy(Y, y, sizeof Y), memset(seen, 0, sizeof seen);
    State s;
    memcpy(s.t, MEAN, sizeof MEAN), s.t[DELTA] = .3;
    for (int g = 0; g < GROUPS; g++) {
        s.level[g] = .5, s.centre[g] = 0;
        for (int i = 0; i < N; i++) {
            s.z[g][i] = normal();
            for (int j = 0; j < N; j++)
                if (ties[(g * N + i) * N + j]) seen[g].out[i] |= 1 << j, seen[g].in[j] |= 1 << i;
        }
    }
    for (int iteration = 0; iteration < iterations; iteration++) {
        for (int g = 0; g < GROUPS; g++) move_group(&s, g);
        if (iteration >= SETTLING) move_parameters(&s);
        memcpy(draws + iteration * K, s.t, sizeof s.t);
    }
}

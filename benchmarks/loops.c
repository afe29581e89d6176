/* The three elementary updates in plain C, as a yardstick for kernels.py.
   Each runs one chain and returns a mean that kernels.py sets beside jaxnet's. */
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

typedef uint64_t word;
#define COUNT __builtin_popcountll
#define BIT(k) ((word)1 << ((k) & 63))
#define HAS(set, k) ((set)[(k) >> 6] >> ((k) & 63) & 1)
#define EACH(k, set, words) \
    for (int w_ = 0; w_ < (words); w_++) \
        for (word b_ = (set)[w_], k; b_ && (k = 64 * w_ + __builtin_ctzll(b_), 1); b_ &= b_ - 1)

static word state = 1;

static inline float uniform(void) { /* a 64-bit congruential generator's top bits */
    state = state * 6364136223846793005u + 1442695040888963407u;
    return ((state >> 41) + 0.5f) / (1 << 23);
}

typedef struct { float inverse[64][64], y[64]; } Linear;

/* Add the ties `born` to row i of W and take `gone` out. */
static void shift_row(Linear *s, int n, int i, word born, word gone, float peer) {
    float spread[64] = {0}, push = 0;
    word changed = born | gone;
    EACH(j, &changed, 1) {
        float weight = born >> j & 1 ? peer : -peer;
        for (int k = 0; k < 64; k++) spread[k] += weight * s->inverse[j][k];
        push += weight * s->y[j];
    }
    for (int r = 0; r < n; r++) {
        float column = s->inverse[r][i] / (1 - spread[i]);
        for (int k = 0; k < 64; k++) s->inverse[r][k] += column * spread[k];
        s->y[r] += column * push;
    }
}

/* Gibbs sweeps of up to 64 nodes, with edges, the six structural terms and the incentive. */
double row_sweeps(int n, word *out, const float *coef, const float *base, float incentive,
                  float peer, int cap, int sweeps) {
    Linear s = {0};
    word in[64] = {0};
    for (int i = 0; i < n; i++) s.inverse[i][i] = 1, s.y[i] = base[i];
    for (int i = 0; i < n; i++) {
        shift_row(&s, n, i, out[i], 0, peer);
        EACH(j, out + i, 1) in[j] |= BIT(i);
    }
    for (int step = 0; step < sweeps * n; step++) {
        int i = step % n;
        float gains[64], echoes[64], slope = 0, curve = 0, gain = 0, echo = 0;
        for (int k = 0; k < n; k++) {
            float reach = s.inverse[k][i] / s.inverse[i][i], rest = s.y[k] - reach * s.y[i];
            gains[k] = peer * rest, echoes[k] = peer * reach;
            slope += incentive * rest * reach, curve += incentive / 2 * reach * reach;
        }
        word row = out[i];
        EACH(j, out + i, 1) gain += gains[j], echo += echoes[j], in[j] &= ~BIT(i);
        for (int j = 0; j < n; j++) {
            if (row >> j & 1) row ^= BIT(j), gain -= gains[j], echo -= echoes[j];
            float d = COUNT(row), before = (base[i] + gain) / (1 - echo);
            if (j == i || d >= cap) continue;
            float after = (base[i] + gain + gains[j]) / (1 - echo - echoes[j]);
            int triads = COUNT(row & in[j]) + COUNT(row & out[j]) + COUNT(in[i] & in[j]);
            float odds = coef[0] + 2 * coef[1] * (out[j] >> i & 1) + 2 * coef[2] * d
                + coef[3] * d * (3 * d - 1) + 2 * coef[4] * COUNT(in[j]) + coef[5] * triads
                + 3 * coef[6] * COUNT(out[j] & in[i])
                + (after - before) * (slope + curve * (after + before));
            if (uniform() * (1 + expf(-odds)) < 1) row |= BIT(j), gain += gains[j], echo += echoes[j];
        }
        shift_row(&s, n, i, row & ~out[i], out[i] & ~row, peer);
        out[i] = row;
        EACH(j, &row, 1) in[j] |= BIT(i);
    }
    double ties = 0;
    for (int i = 0; i < n; i++) ties += COUNT(out[i]);
    return ties;
}

static inline int partners(const word *a, const word *b, int words) {
    int found = 0;
    for (int w = 0; w < words; w++) found += COUNT(a[w] & b[w]);
    return found;
}

/* Sparse sweeps of undirected ties, with edges, three nodematch terms and gwesp. Dyads with no
   shared partner are looked at with the probability `screen`. */
double sparse_sweeps(int n, word *ties, const int *kinds, const float *coef, float decay,
                     float screen, int sweeps) {
    int words = (n + 63) / 64;
    float powers[n + 1], per_skip = 1 / log1pf(-screen), top = expf(decay);
    for (int k = 0; k <= n; k++) powers[k] = powf(1 - 1 / top, k);
    double edges = 0, total = 0;
    for (int w = 0; w < n * words; w++) edges += COUNT(ties[w]) / 2.0;
    for (int step = 0; step < sweeps * n; step++) {
        int i = step % n, screened = logf(uniform()) * per_skip;
        word near[words], common[words], *own = ties + i * words;
        memcpy(near, own, sizeof near);
        EACH(k, own, words) for (int w = 0; w < words; w++) near[w] |= ties[k * words + w];
        for (int j = 0;; j++) {
            word rest = j < i ? near[j >> 6] >> (j & 63) : 1;
            while (!rest && (j = (j | 63) + 1) < i) rest = near[j >> 6];
            if (rest) j += __builtin_ctzll(rest);
            if (screened < j) j = screened;
            if (j >= i) break;
            word *other = ties + j * words;
            int tied = HAS(own, j), passed = j == screened, shared = 0;
            if (passed) screened += 1 + (int)(logf(uniform()) * per_skip);
            for (int w = 0; w < words; w++) shared += COUNT(common[w] = own[w] & other[w]);
            float change = top * (1 - powers[shared]), odds = coef[0];
            EACH(k, common, words) change += powers[partners(own, ties + k * words, words) - tied]
                + powers[partners(other, ties + k * words, words) - tied];
            for (int t = 0; t < 3; t++) odds += coef[1 + t] * (kinds[3 * i + t] == kinds[3 * j + t]);
            float against = expf(-odds - coef[4] * change), chance = shared ? 1 : screen;
            float birth = fminf(1 / fmaxf(1 + 0.4f * against, 0.4f + against), chance);
            if (tied ? uniform() < birth * against : (shared || passed) && uniform() * chance < birth) {
                own[j >> 6] ^= BIT(j), other[i >> 6] ^= BIT(i), edges += 1 - 2 * tied;
                if (!tied) for (int w = 0; w < words; w++) near[w] |= other[w];
            }
        }
        total += edges;
    }
    return total / sweeps / n;
}

/* Simulations of one period with density, recip, transTrip and cycle3, and their scores. */
double ministeps(int n, const word *start, const float *coef, float rate, int runs, float *score) {
    int words = (n + 63) / 64;
    word *out = malloc(16 * n * words), *in = out + n * words;
    double ties = 0;
    for (int run = 0; run < runs; run++) {
        memcpy(out, start, 8 * n * words), memset(in, 0, 8 * n * words);
        for (int i = 0; i < n; i++) EACH(j, out + i * words, words) in[j * words + (i >> 6)] |= BIT(i);
        for (float time = 0; (time -= logf(uniform()) / (n * rate)) < 1;) {
            int i = uniform() * n, chosen = 0;
            word *own = out + i * words, *named = in + i * words;
            float change[4][n], weight[n], total = 0;
            memset(change, 0, sizeof change);
            EACH(k, own, words) {
                EACH(j, out + k * words, words) change[2][j]++;
                EACH(j, in + k * words, words) change[2][j]++;
            }
            EACH(k, named, words) {
                change[1][k] = 1;
                EACH(j, in + k * words, words) change[3][j]++;
            }
            for (int j = 0; j < n; j++) {
                float sign = j == i ? 0 : HAS(own, j) ? -1 : 1, objective = 0;
                change[0][j] = 1;
                for (int e = 0; e < 4; e++) objective += coef[e] * (change[e][j] *= sign);
                total += weight[j] = expf(objective);
            }
            for (float left = uniform() * total; chosen < n - 1 && (left -= weight[chosen]) > 0;) chosen++;
            for (int e = 0; e < 4; e++) {
                float mean = 0;
                for (int j = 0; j < n; j++) mean += weight[j] * change[e][j];
                score[e] += change[e][chosen] - mean / total;
            }
            if (chosen != i) own[chosen >> 6] ^= BIT(chosen), in[chosen * words + (i >> 6)] ^= BIT(i);
        }
        for (int w = 0; w < n * words; w++) ties += COUNT(out[w]);
    }
    free(out);
    return ties / runs;
}

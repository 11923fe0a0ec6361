/* Products and online learners in fixed point, equal bit for bit to export/q20/. Export has checked that no
 * 64-bit sum can overflow. */

//: ez_finish
/* A sum of products, plus its bias, as a narrow number. */
EZ_INLINE int32_t ez_finish(int64_t sum, int32_t bias) { return ez_saturate(ez_round(sum, 20) + bias); }

//: ez_mean
/* A sum of narrow numbers times `share`, which is one over their count with 30 fraction bits. */
EZ_LAYER int32_t ez_mean(int64_t sum, int32_t share) { return ez_saturate(ez_round(sum * share, 30)); }

//: ez_dot
/* sum + a . b */
EZ_LAYER int64_t ez_dot(int64_t sum, const int32_t *a, const int32_t *b, int n)
{
#if defined(__GNUC__) && !defined(EZ_PORTABLE) && defined(__thumb2__) && !defined(EZ_VECTORS)
    /* Left alone, compilers load one word at a time and keep the sum on the stack. */
#define EZ_TWO_PRODUCTS                           \
    "ldrd %[a0], %[a1], [%[a]], #8\n\t"           \
    "ldrd %[b0], %[b1], [%[b]], #8\n\t"           \
    "smlal %Q[sum], %R[sum], %[a0], %[b0]\n\t"    \
    "smlal %Q[sum], %R[sum], %[a1], %[b1]\n\t"
#define EZ_PRODUCTS(code)                                                                                  \
    __asm__(code                                                                                           \
            : [sum] "+r"(sum), [a] "+r"(a), [b] "+r"(b), [a0] "=&r"(a0), [a1] "=&r"(a1), [b0] "=&r"(b0),   \
              [b1] "=&r"(b1)                                                                               \
            :                                                                                              \
            : "memory")
    int32_t a0, a1, b0, b1;
    for (const int32_t *end = a + (n & ~7); a != end;) {
        EZ_PRODUCTS(EZ_TWO_PRODUCTS EZ_TWO_PRODUCTS EZ_TWO_PRODUCTS EZ_TWO_PRODUCTS);
    }
    if (n & 4) EZ_PRODUCTS(EZ_TWO_PRODUCTS EZ_TWO_PRODUCTS);
    if (n & 2) EZ_PRODUCTS(EZ_TWO_PRODUCTS);
    if (n & 1) sum += (int64_t)*a * *b;
#else
    for (int i = 0; i < n; i++) sum += (int64_t)a[i] * b[i];
#endif
    return sum;
}

//: ez_dense_q20
/* Weights are [outputs][segments][inputs]. */
EZ_LAYER void ez_dense_q20(int64_t *sums, const int32_t *x, const int32_t *weights, const ez_layer *layer)
{
    for (int r = 0; r < layer->rows; r++) {
        const int32_t *w = weights, *row = x + r * layer->row_pitch;
        for (int j = 0; j < layer->outputs; j++) {
            int64_t sum = 0;
            for (int s = 0; s < layer->segments; s++, w += layer->inputs) {
                sum = ez_dot(sum, w, row + s * layer->segment_pitch, layer->inputs);
            }
            *sums++ = sum;
        }
    }
}

//: ez_sparse_q20
EZ_SPARSE(ez_sparse_q20, int64_t, int32_t, int32_t)

//: ez_rls ez_rls_setup
typedef struct {
    int64_t max_trace;
    int32_t growth, clip;
    int root_bits, f_bits, outputs, units;
} ez_rls_setup;

EZ_INLINE int32_t ez_times(int32_t x, int32_t factor) { return (int32_t)ez_round((int64_t)x * factor, 30); }

/* Predicts, then learns by recursive least squares in Potter's square-root form: P = root root'. Forgetting
 * stops while trace(P) is at its cap. The growth, the inverse, the damping and the direction have 30 fraction
 * bits. `work` has room for 2 * units. */
EZ_INLINE void ez_rls(int32_t *prediction, const int32_t *features, const int32_t *target, int32_t *weight,
                      int32_t *root, const int32_t *learn, int32_t *work, const ez_rls_setup *setup)
{
    const int n = setup->units;
    const int32_t unit = (int32_t)1 << 30;
    for (int o = 0; o < setup->outputs; o++) prediction[o] = ez_finish(ez_dot(0, weight + o * n, features, n), 0);
    if (!*learn) return;

    int32_t *const direction = work, *const gain = work + n;
    const int32_t growth = ez_dot(0, root, root, n * n) < setup->max_trace ? setup->growth : unit;
    for (int j = 0; j < n; j++) {
        int64_t sum = 0;
        for (int i = 0; i < n; i++) sum += (int64_t)features[i] * root[i * n + j];
        direction[j] = ez_times((int32_t)ez_round(sum, 20 + setup->root_bits - setup->f_bits), growth);
    }
    const int32_t length = ez_root(ez_dot((int64_t)1 << 2 * setup->f_bits, direction, direction, n));
    const int32_t inverse = (int32_t)ez_divide(1, length, 30 + setup->f_bits);
    const int32_t damping = (int32_t)ez_divide(unit, (int64_t)unit + inverse, 30);
    for (int j = 0; j < n; j++) direction[j] = (int32_t)ez_round((int64_t)direction[j] * inverse, setup->f_bits);

    for (int i = 0; i < n; i++, root += n) {
        const int32_t image = ez_times((int32_t)ez_round(ez_dot(0, root, direction, n), 30), growth);
        const int32_t shrink = -ez_times(image, damping);
        gain[i] = ez_times(image, inverse);
        /* Rounded together, as the growth alone may be below the last bit. */
        for (int j = 0; j < n; j++) {
            root[j] = (int32_t)ez_round((int64_t)root[j] * growth + (int64_t)shrink * direction[j], 30);
        }
    }
    for (int o = 0; o < setup->outputs; o++, weight += n) {
        const int32_t miss = ez_min(ez_max(ez_sub(target[o], prediction[o]), -setup->clip), setup->clip);
        for (int j = 0; j < n; j++) {
            weight[j] = ez_saturate(weight[j] + ez_round((int64_t)miss * gain[j], setup->root_bits));
        }
    }
}

//: ez_hotelling ez_hotelling_setup
typedef struct {
    int64_t scale, floor, least_mean, fade, clip;
} ez_hotelling_setup;

/* Hotelling's test: the squared deviations by which a loss exceeds its mean. Then the statistics learn it.
 * They are those of the loss times `scale`. The deviation and the excess have 16 fraction bits. */
static void ez_hotelling(int64_t *score, const int64_t *loss, int64_t *mean, int64_t *variance, int64_t *count,
                         const int32_t *learn, const ez_hotelling_setup *setup)
{
    const int64_t deviation = ez_root(ez_max_wide(*variance, setup->floor));
    const int64_t scaled = ez_max_wide(ez_mul_wide(*loss, setup->scale), 0);
    const int64_t above = ez_max_wide(scaled - ez_max_wide(*mean, setup->least_mean), 0);
    const int32_t excess = ez_saturate(ez_divide(above, deviation, 0));
    if (*learn) {
        *count = ez_add_wide(*count, EZ_WIDE_ONE - ez_mul_wide(setup->fade, *count));
        const int64_t share = ez_divide(EZ_WIDE_ONE, *count, 32);
        const int64_t shift = ez_min_wide(scaled - *mean, ez_mul_wide(setup->clip, deviation << 16));
        const int64_t move = ez_mul_wide(share, shift);
        *mean += move;
        *variance = ez_mul_wide(EZ_WIDE_ONE - share, ez_add_wide(*variance, ez_mul_wide(move, shift)));
    }
    *score = (int64_t)excess * excess;
}

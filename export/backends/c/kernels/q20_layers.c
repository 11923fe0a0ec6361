/* Products and online learners in fixed point, equal bit for bit to export/quantize/q20/. Export has checked that no
 * 64-bit sum can overflow. */

//: ez_finish
/* A sum of products, plus its bias, as a narrow number. */
#ifdef EZ_THUMB1
EZ_APART
#else
EZ_INLINE
#endif
int32_t ez_finish(int64_t sum, int32_t bias)
{
    return ez_saturate(ez_round(sum + (int64_t)bias * EZ_ONE, 20));
}

//: ez_mean
/* A sum of narrow numbers times `share`, which is one over their count with 30 fraction bits. */
EZ_LAYER int32_t ez_mean(int64_t sum, int32_t share)
{
    const uint64_t upper = (uint64_t)((uint32_t)(sum >> 32) * (uint32_t)share) << 32;
    return ez_saturate(ez_round((int64_t)(upper + ez_long_unsigned((uint32_t)sum, (uint32_t)share)), 30));
}

//: ez_dots
/* Adds x . a and x . b to two sums. Two rows at once share the loads of x. */
EZ_INLINE void ez_dots(int64_t *first, int64_t *second, const int32_t *x, const EZ_FLASH int32_t *a,
                       const EZ_FLASH int32_t *b, int n)
{
    int64_t p = *first, q = *second;
#ifdef EZ_THUMB2
    /* Left alone, compilers load one word at a time and keep the sums on the stack. */
#define EZ_TWO_INPUTS                       \
    "ldrd %[x0], %[x1], [%[x]], #8\n\t"     \
    "ldrd %[w0], %[w1], [%[a]], #8\n\t"     \
    "smlal %Q[p], %R[p], %[w0], %[x0]\n\t"  \
    "smlal %Q[p], %R[p], %[w1], %[x1]\n\t"  \
    "ldrd %[w0], %[w1], [%[b]], #8\n\t"     \
    "smlal %Q[q], %R[q], %[w0], %[x0]\n\t"  \
    "smlal %Q[q], %R[q], %[w1], %[x1]\n\t"
#define EZ_INPUTS(code)                                                                          \
    __asm__(code                                                                                 \
            : [p] "+r"(p), [q] "+r"(q), [x] "+r"(x), [a] "+r"(a), [b] "+r"(b), [x0] "=&r"(x0),   \
              [x1] "=&r"(x1), [w0] "=&r"(w0), [w1] "=&r"(w1)                                     \
            :                                                                                    \
            : "memory")
    int32_t x0, x1, w0, w1;
    if (n & 3) {
        if (n & 1) p += (int64_t)*a++ * *x, q += (int64_t)*b++ * *x++;
        if (n & 2) EZ_INPUTS(EZ_TWO_INPUTS);
    }
    for (int fours = n >> 2; fours; fours--) EZ_INPUTS(EZ_TWO_INPUTS EZ_TWO_INPUTS);
#else
    for (int i = 0; i < n; i++) p += ez_long(a[i], x[i]), q += ez_long(b[i], x[i]);
#endif
    *first = p, *second = q;
}

//: ez_dense_q20
/* Weights are [outputs][segments][inputs]. An odd last output is computed twice. */
EZ_LAYER void ez_dense_q20(int64_t *sums, const int32_t *x, const EZ_FLASH int32_t *weights, const ez_layer *layer)
{
    const int n = layer->inputs, each = layer->segments * n;
    for (int r = 0; r < layer->rows; r++, sums += layer->outputs) {
        for (int j = 0; j < layer->outputs; j += 2) {
            const int other = j + 1 < layer->outputs;
            const int32_t *input = x + r * layer->row_pitch;
            const EZ_FLASH int32_t *w = weights + j * each;
            int64_t first = 0, second = 0;
            for (int left = layer->segments;; input += layer->segment_pitch, w += n) {
                ez_dots(&first, &second, input, w, w + other * each, n);
                if (!--left) break;
            }
            sums[j] = first, sums[j + other] = second;
        }
    }
}

//: ez_dense_light_q20
/* The same, for weights whose magnitudes add up to less than 127 in any 16 neighbours. */
#ifdef EZ_THUMB1
#define EZ_ONE_INPUT                                               \
    "ldmia %[x]!, {%[a]}\n\tldmia %[w]!, {%[b]}\n\t"               \
    "movs %[c], %[a]\n\tmuls %[c], %[b]\n\tadd r8, %[c]\n\t"       \
    "asrs %[c], %[b], #12\n\tasrs %[d], %[a], #16\n\t"             \
    "muls %[a], %[c]\n\tadd r10, %[a]\n\t"                         \
    "muls %[b], %[d]\n\tadd r11, %[b]\n\t"                         \
    "muls %[c], %[d]\n\tadd r12, %[c]\n\t"

/* x . w for 1 to 16 inputs. An input is split at bit 16 and a weight at bit 12, so that each of the four partial
 * sums fits a word and needs no carry. Those with a lower part are found from the whole, modulo 2^32. */
EZ_APART int64_t ez_short_dot(const int32_t *x, const int32_t *w, int n)
{
    uint32_t whole = (uint32_t)n, upper_w = (uint32_t)(x + n), upper_x = 0, uppers;
    __asm__(".syntax unified\n\tmov lr, %[b]\n\tmov r8, %[c]\n\tmov r10, %[c]\n\tmov r11, %[c]\n\tmov r12, %[c]\n\t"
            "lsrs %[a], %[a], #1\n\tbcs 2f\n1:\t" EZ_ONE_INPUT "\n2:\t" EZ_ONE_INPUT "cmp %[x], lr\n\tbne 1b\n\t"
            "mov %[a], r8\n\tmov %[b], r10\n\tmov %[c], r11\n\tmov %[d], r12"
            : [x] "+l"(x), [w] "+l"(w), [a] "+l"(whole), [b] "+l"(upper_w), [c] "+l"(upper_x), [d] "=&l"(uppers)
            :
            : "r8", "r10", "r11", "r12", "lr", "cc", "memory");
    const int32_t lower_x = (int32_t)(upper_w - (uppers << 16)), lower_w = (int32_t)(upper_x - (uppers << 12));
    const uint32_t lowers = whole - (upper_w << 12) - ((uint32_t)lower_w << 16);
    /* In units of 2^28, the parts add up with room for their carries. */
    const uint32_t carries = (lowers >> 12) + ((uint32_t)lower_x & 0xffff) + (((uint32_t)lower_w & 0xfff) << 4);
    const int32_t top = (int32_t)uppers + (lower_x >> 16) + (lower_w >> 12) + (int32_t)(carries >> 16);
    return (int64_t)((uint64_t)(uint32_t)(top >> 4) << 32 | whole);
}

EZ_APART void ez_dense_light_q20(int64_t *sums, const int32_t *x, const int32_t *weights, const ez_layer *layer)
{
    for (int r = 0; r < layer->rows; r++, x += layer->row_pitch) {
        const int32_t *w = weights;
        for (const int64_t *end = sums + layer->outputs; sums != end; sums++) {
            *sums = 0;
            for (int s = 0; s < layer->segments; s++) {
                const int32_t *input = x + s * layer->segment_pitch;
                for (int left = layer->inputs, n; left; left -= n, input += n, w += n) {
                    n = left < 16 ? left : 16;
                    *sums += ez_short_dot(input, w, n);
                }
            }
        }
    }
}
#else
#define ez_dense_light_q20 ez_dense_q20
#endif

//: ez_dot
/* sum + a . b */
EZ_LAYER int64_t ez_dot(int64_t sum, const int32_t *a, const int32_t *b, int n)
{
    EZ_FOR(i, n & ~3, 4) sum += ez_long(a[i], b[i]);
    for (int i = n & ~3; i < n; i++) sum += ez_long(a[i], b[i]);
    return sum;
}

//: ez_sparse_q20
EZ_SPARSE(ez_sparse_q20, int64_t, int32_t, int32_t, ez_long)

//: ez_rls ez_rls_setup
typedef struct {
    int64_t max_trace;
    int32_t growth, clip;
    int root_bits, f_bits, outputs, units;
} ez_rls_setup;

EZ_INLINE int32_t ez_times(int32_t x, int32_t factor) { return (int32_t)ez_round(ez_long(x, factor), 30); }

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
        for (int i = 0; i < n; i++) sum += ez_long(features[i], root[i * n + j]);
        direction[j] = ez_times((int32_t)ez_round(sum, 20 + setup->root_bits - setup->f_bits), growth);
    }
    const int32_t length = ez_root(ez_dot((int64_t)1 << 2 * setup->f_bits, direction, direction, n));
    const int32_t inverse = (int32_t)ez_divide(1, length, 30 + setup->f_bits);
    const int32_t damping = (int32_t)ez_divide(unit, (int64_t)unit + inverse, 30);
    for (int j = 0; j < n; j++) direction[j] = (int32_t)ez_round(ez_long(direction[j], inverse), setup->f_bits);

    for (int i = 0; i < n; i++, root += n) {
        const int32_t image = ez_times((int32_t)ez_round(ez_dot(0, root, direction, n), 30), growth);
        const int32_t shrink = -ez_times(image, damping);
        gain[i] = ez_times(image, inverse);
        /* Rounded together, as the growth alone may be below the last bit. */
        for (int j = 0; j < n; j++) {
            root[j] = (int32_t)ez_round(ez_long(root[j], growth) + ez_long(shrink, direction[j]), 30);
        }
    }
    for (int o = 0; o < setup->outputs; o++, weight += n) {
        const int32_t miss = ez_min(ez_max(ez_sub(target[o], prediction[o]), -setup->clip), setup->clip);
        for (int j = 0; j < n; j++) {
            weight[j] = ez_saturate(weight[j] + ez_round(ez_long(miss, gain[j]), setup->root_bits));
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
    *score = ez_long(excess, excess);
}

//: ez_sample ez_power ez_band_unit ez_frame ez_mix ez_share_bin ez_band ez_open_frame
/* The arithmetic of a frame's transform. Sines and the taper have 30 fraction bits, and slopes 24. */
typedef int32_t ez_sample;
typedef int64_t ez_power;
typedef int ez_band_unit; /* A shift to the left. */
typedef struct {
    int samples, size, bands, peak_bits;
    int32_t share;
} ez_frame;

EZ_INLINE int32_t ez_mix(int32_t a, int32_t cosine, int32_t b, int32_t sine)
{
    return (int32_t)ez_round(ez_long(a, cosine) + ez_long(b, sine), 30);
}

/* A bin's power goes to the band that rises over it, and the rest to the one that falls. */
EZ_INLINE void ez_share_bin(int64_t *rising, int64_t *falling, const int32_t *bin, int32_t rise)
{
    const int64_t power = (ez_long(bin[0], bin[0]) + ez_long(bin[1], bin[1])) >> 12;
    *rising += power * (rise >> 12);
    *falling += power * (4096 - (rise >> 12));
}

EZ_APART int64_t ez_band(int64_t sum, int shift)
{
    if (shift < 0) return ez_round(sum, shift < -62 ? 62 : -shift);
    return sum > EZ_WIDE_MAX >> shift ? EZ_WIDE_MAX : sum << shift;
}

/* Takes the mean off, tapers the frame into `work`, and gives its energy, peak and bursts. The frame is shifted so
 * that its peak has `peak_bits`, which leaves room for every sum of the transform. */
EZ_INLINE int ez_open_frame(int32_t *work, int64_t *measures, const int32_t *x, const EZ_FLASH int32_t *taper,
                            const ez_frame *frame)
{
    const int n = frame->samples;
    int32_t low = x[0], high = x[0];
    int64_t sum = 0, total = 0, fourths = 0;
    for (int i = 0; i < n; i++) sum += x[i], low = ez_min(low, x[i]), high = ez_max(high, x[i]);
    const int32_t mean = ez_min(ez_max(ez_mean(sum, frame->share), low), high);
    int shift = frame->peak_bits, levels = 0;
    for (int64_t reach = ez_max_wide((int64_t)high - mean, (int64_t)mean - low); reach; reach >>= 1) shift--;
    for (int size = frame->size; size > 1; size >>= 1) levels++;
    const int down = shift < 0 ? -shift : 0;
    const int32_t up = (int32_t)1 << (shift + down), zero = mean >> down;
    for (int i = 0; i < n; i++) {
        const int32_t centred = ((x[i] >> down) - zero) * up;
        const int64_t square = ez_long(centred, centred);
        const int32_t coarse = (int32_t)(square >> 17);
        work[i] = (int32_t)ez_round(ez_long(centred, taper[i < n / 2 ? i : n - 1 - i]), 30);
        total += square;
        fourths += ez_long(coarse, coarse);
    }
    const int32_t peak = ez_max((high >> down) - zero, zero - (low >> down)) * up;
    const int unit = -8 - 2 * shift; /* From squares of the shifted frame to wide numbers. */
    measures[0] = ez_band(total, unit - levels);
    measures[1] = ez_band(ez_long(peak, peak), unit);
    measures[2] = ez_band(total ? ez_divide(fourths, total, 34) : 0, unit);
    return unit - levels - 2;
}

/* Products of int8 weights with int16 activations. */

//: ez_quantize
/* Scales x so that its largest magnitude is `most` counts, so nothing is clipped. Returns one count's worth. */
EZ_LAYER float ez_quantize(int16_t *counts, const float *x, int n, float most)
{
    /* Without its sign, the bits of a float rise with its magnitude. */
    ez_bits peak = {1e-30f};
    uint32_t largest = peak.word << 1;
    for (int i = 0; i < n; i++) {
        const ez_bits bits = {x[i]};
        largest = bits.word << 1 > largest ? bits.word << 1 : largest;
    }
    peak.word = largest >> 1;
    const float gain = most / peak.real;
    for (int i = 0; i < n; i++) {
        const ez_bits rounded = {x[i] * gain + 12582912.0f}; /* Adding 1.5 * 2^23 leaves it in the low bits. */
        counts[i] = (int16_t)rounded.word;
    }
    return peak.real / most;
}

//: ez_dense_i8
/* Weights come in tiles of 4 outputs by 4 inputs, padded with zeros. An output's four are stored in the order
 * 0, 2, 1, 3, in which SXTB16 splits a word into pairs of neighbours. ez_tiles gives four outputs' sums. */
#if defined(EZ_VECTORS) && defined(__AVX2__)
#include <immintrin.h>

EZ_INLINE void ez_tiles(int32_t *sums, const int16_t *x, const int8_t *w, const ez_layer *layer)
{
    const __m256i order = _mm256_set1_epi64x(0x0706030205040100);
    __m256i sum = _mm256_setzero_si256();
    for (int s = 0; s < layer->segments; s++) {
        for (int k = 0; k < layer->inputs; k += 4, w += 16) {
            int64_t four;
            __builtin_memcpy(&four, x + s * layer->segment_pitch + k, sizeof four);
            const __m256i weights = _mm256_cvtepi8_epi16(_mm_loadu_si128((const __m128i *)w));
            const __m256i inputs = _mm256_shuffle_epi8(_mm256_set1_epi64x(four), order);
            sum = _mm256_add_epi32(sum, _mm256_madd_epi16(weights, inputs));
        }
    }
    const __m128i lower = _mm256_castsi256_si128(sum), upper = _mm256_extracti128_si256(sum, 1);
    _mm_storeu_si128((__m128i *)sums, _mm_hadd_epi32(lower, upper));
}
#elif defined(EZ_VECTORS) && defined(__ARM_NEON) && !defined(__ARM_BIG_ENDIAN)
#include <arm_neon.h>

EZ_INLINE int32x2_t ez_fold(int32x4_t sum) { return vadd_s32(vget_low_s32(sum), vget_high_s32(sum)); }

EZ_INLINE void ez_tiles(int32_t *sums, const int16_t *x, const int8_t *w, const ez_layer *layer)
{
    const int8x8_t order = vcreate_s8(0x0706030205040100);
    int32x4_t a = vdupq_n_s32(0), b = a, c = a, d = a;
    for (int s = 0; s < layer->segments; s++) {
        for (int k = 0; k < layer->inputs; k += 4, w += 16) {
            const int8x8_t four = vreinterpret_s8_s16(vld1_s16(x + s * layer->segment_pitch + k));
            const int16x4_t inputs = vreinterpret_s16_s8(vtbl1_s8(four, order));
            const int16x8_t upper = vmovl_s8(vld1_s8(w)), lower = vmovl_s8(vld1_s8(w + 8));
            a = vmlal_s16(a, vget_low_s16(upper), inputs);
            b = vmlal_s16(b, vget_high_s16(upper), inputs);
            c = vmlal_s16(c, vget_low_s16(lower), inputs);
            d = vmlal_s16(d, vget_high_s16(lower), inputs);
        }
    }
    vst1q_s32(sums, vcombine_s32(vpadd_s32(ez_fold(a), ez_fold(b)), vpadd_s32(ez_fold(c), ez_fold(d))));
}
#elif defined(EZ_THUMB2) && defined(__ARM_FEATURE_SIMD32) && defined(__ARM_FEATURE_UNALIGNED)
#define EZ_FOUR_PRODUCTS(sum, word)                 \
    "sxtb16 %[even], " word "\n\t"                  \
    "sxtb16 " word ", " word ", ror #8\n\t"         \
    "smlad " sum ", %[even], %[x01], " sum "\n\t"   \
    "smlad " sum ", " word ", %[x23], " sum "\n\t"
#define EZ_TWO_OUTPUTS(first, second) \
    "ldrd %[w0], %[w1], [%[w]], #8\n\t" EZ_FOUR_PRODUCTS(first, "%[w0]") EZ_FOUR_PRODUCTS(second, "%[w1]")
#define EZ_ONE_TILE                                                                                  \
    __asm__("ldr %[x01], [%[x]], #4\n\t"                                                             \
            "ldr %[x23], [%[x]], #4\n\t" EZ_TWO_OUTPUTS("%[a]", "%[b]") EZ_TWO_OUTPUTS("%[c]", "%[d]") \
            : [a] "+r"(a), [b] "+r"(b), [c] "+r"(c), [d] "+r"(d), [x] "+r"(input), [w] "+r"(w),      \
              [x01] "=&r"(x01), [x23] "=&r"(x23), [w0] "=&r"(w0), [w1] "=&r"(w1), [even] "=&r"(even) \
            :                                                                                        \
            : "memory")

EZ_INLINE void ez_tiles(int32_t *sums, const int16_t *x, const int8_t *w, const ez_layer *layer)
{
    const int tiles = (layer->inputs + 3) >> 2;
    int32_t a = 0, b = 0, c = 0, d = 0, x01, x23, w0, w1, even;
    for (int left = layer->segments;; x += layer->segment_pitch) {
        const int16_t *input = x;
        if (tiles & 1) EZ_ONE_TILE;
        for (int pairs = tiles >> 1; pairs; pairs--) {
            EZ_ONE_TILE;
            EZ_ONE_TILE;
        }
        if (!--left) break;
    }
    sums[0] = a, sums[1] = b, sums[2] = c, sums[3] = d;
}
#else
EZ_INLINE void ez_tiles(int32_t *sums, const int16_t *x, const EZ_FLASH int8_t *w, const ez_layer *layer)
{
    int32_t sum[4] = {0, 0, 0, 0};
    for (int s = 0; s < layer->segments; s++) {
        for (int k = 0; k < layer->inputs; k += 4) {
            const int16_t *input = x + s * layer->segment_pitch + k;
            const int32_t x0 = input[0], x1 = input[1], x2 = input[2], x3 = input[3];
            EZ_UNROLL for (int j = 0; j < 4; j++, w += 4) {
                sum[j] += w[0] * x0 + w[2] * x1 + w[1] * x2 + w[3] * x3;
            }
        }
    }
    EZ_UNROLL for (int j = 0; j < 4; j++) sums[j] = sum[j];
}
#endif

EZ_LAYER void ez_dense_i8(int32_t *sums, const int16_t *x, const EZ_FLASH int8_t *w, const ez_layer *layer)
{
    const int each = layer->segments * ((layer->inputs + 3) & ~3);
    for (int r = 0; r < layer->rows; r++) {
        const int16_t *const row = x + r * layer->row_pitch;
        const EZ_FLASH int8_t *tiles = w;
        for (const int32_t *end = sums + layer->outputs; sums != end; sums += 4, tiles += 4 * each) {
            ez_tiles(sums, row, tiles, layer);
        }
    }
}

//: ez_sparse_i8
EZ_INLINE int32_t ez_times_i8(int32_t weight, int32_t x) { return weight * x; }
EZ_SPARSE(ez_sparse_i8, int32_t, int16_t, int8_t, ez_times_i8)

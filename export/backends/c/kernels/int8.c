/* Products of int8 weights with int16 activations. */

//: EZ_SIMD32
#if defined(EZ_THUMB2) && defined(__ARM_FEATURE_SIMD32) && defined(__ARM_FEATURE_UNALIGNED)
#define EZ_SIMD32
#endif

//: ez_unit
/* What one count stands for: a power of two, with which no x is beyond `most` counts. So nothing is clipped.
 * Without its sign, the upper half of a float rises with its magnitude. */
EZ_LAYER float ez_unit(const float *x, int n, float most)
{
    uint32_t largest = 0x0d80; /* About 1e-30. */
    int first = 0;
#ifdef EZ_SIMD32
    first = n & ~7;
    EZ_UNROLLED(i, first / 2, 4) {
        ez_bits a = {x[2 * i]}, b = {x[2 * i + 1]};
        __asm__("pkhtb %1, %1, %2, asr #16\n\tbic %1, %1, #0x80008000\n\tusub16 %2, %1, %0\n\tsel %0, %1, %0"
                : "+r"(largest), "+r"(a.word), "+r"(b.word) : : "cc");
    }
    largest = largest >> 16 > (largest & 0xffff) ? largest >> 16 : largest & 0xffff;
#endif
    for (int i = first; i < n; i++) {
        const ez_bits bits = {x[i]};
        const uint32_t size = bits.word >> 16 & 0x7fff;
        largest = size > largest ? size : largest;
    }
    ez_bits unit;
    unit.word = largest << 16 | 0xffff;
    unit.real /= most;
    unit.word = (unit.word & 0x7f800000u) + 0x00800000u;
    return unit.real;
}

//: ez_count
/* The nearest whole number of units. Adding 1.5 * 2^23 of them leaves it in the low bits. */
EZ_INLINE int16_t ez_count(float x, float unit)
{
    const ez_bits rounded = {x + unit * 12582912.0f};
    return (int16_t)rounded.word;
}

//: EZ_COARSE
/* Functions whose error is less than what rounding the weights costs. */
#if defined(EZ_FPU) || defined(EZ_VECTORS)
#define EZ_COARSE EZ_INLINE
#else
#define EZ_COARSE EZ_APART
#endif

//: ez_exp_coarse
/* Within 0.02%. */
EZ_COARSE float ez_exp_coarse(float x)
{
    const float biased = ez_clip(x, 87.0f) * 1.44269504f + 127.0f;
    const int32_t whole = (int32_t)biased;
    const float r = biased - (float)whole;
    ez_bits power;
    power.word = (uint32_t)whole << 23;
    return power.real * (1.0f + r * (0.695425f + r * (0.226307f + r * 0.078268f)));
}

//: ez_tanh_coarse ez_sigmoid_coarse
/* tanh of x or of half of it, within 0.0004. The table has a line for each sixteenth from -4 to 4, and `moved`
 * counts 32nds in its low bits. */
EZ_COARSE float ez_tanh_line(float x, bool halved)
{
    const ez_bits zero = {halved ? 786432.0f : 393216.0f}, moved = {x + zero.real};
    const EZ_FLASH float *line = ez_tanh_lines + 128;
#ifdef EZ_SIMD32
    __asm__("rsb %0, %2, %1, asr #1\n\tssat %0, #7, %0\n\tadd %0, %3, %0, lsl #3"
            : "=&r"(line) : "r"(moved.word), "r"(zero.word >> 1), "r"(line));
#else
    const int32_t at = ((int32_t)moved.word >> 1) - (int32_t)(zero.word >> 1);
    line += 2 * (at < -64 ? -64 : at > 63 ? 63 : at);
#endif
    return line[0] + line[1] * (halved ? 0.5f * x : x);
}

EZ_INLINE float ez_tanh_coarse(float x) { return ez_tanh_line(x, false); }
EZ_INLINE float ez_sigmoid_coarse(float x) { return 0.5f + 0.5f * ez_tanh_line(x, true); }

//: EZ_DENSE_I8
/* Two outputs share each int16 of the weights: it is the first one's weight plus 256 times the second one's. They
 * come in tiles of two such pairs by two inputs, padded with zeros. ez_tiles gives four sums, and the next weights. */
#if defined(EZ_VECTORS) && defined(__SSE2__)
#include <emmintrin.h>
#define EZ_TILES EZ_INLINE

EZ_INLINE void ez_add_tiles(__m128i *firsts, __m128i *seconds, __m128i x, __m128i w)
{
    const __m128i inputs = _mm_unpacklo_epi32(x, x), raised = _mm_add_epi16(w, _mm_set1_epi16(128));
    *firsts = _mm_add_epi32(*firsts, _mm_madd_epi16(_mm_srai_epi16(_mm_slli_epi16(w, 8), 8), inputs));
    *seconds = _mm_add_epi32(*seconds, _mm_madd_epi16(_mm_srai_epi16(raised, 8), inputs));
}

EZ_INLINE const int16_t *ez_tiles(int32_t *sums, const int16_t *x, const int16_t *w, const ez_layer *layer)
{
    __m128i firsts = _mm_setzero_si128(), seconds = firsts;
    for (int s = 0; s < layer->segments; s++) {
        const int16_t *input = x + s * layer->segment_pitch;
        for (int k = 2; k < layer->inputs; k += 4, input += 4, w += 8) {
            const __m128i four = _mm_loadl_epi64((const __m128i *)input);
            ez_add_tiles(&firsts, &seconds, four, _mm_loadu_si128((const __m128i *)w));
        }
        if ((layer->inputs + 1) & 2) {
            int32_t two;
            __builtin_memcpy(&two, input, sizeof two);
            ez_add_tiles(&firsts, &seconds, _mm_cvtsi32_si128(two), _mm_loadl_epi64((const __m128i *)w));
            w += 4;
        }
    }
    const __m128i lower = _mm_unpacklo_epi32(firsts, seconds), upper = _mm_unpackhi_epi32(firsts, seconds);
    _mm_storeu_si128((__m128i *)sums, _mm_add_epi32(lower, upper));
    return w;
}
#elif defined(EZ_VECTORS) && defined(__ARM_NEON) && !defined(__ARM_BIG_ENDIAN)
#include <arm_neon.h>
#define EZ_TILES EZ_INLINE

EZ_INLINE int32x2_t ez_fold(int32x4_t sum) { return vpadd_s32(vget_low_s32(sum), vget_high_s32(sum)); }

EZ_INLINE const int16_t *ez_tiles(int32_t *sums, const int16_t *x, const int16_t *w, const ez_layer *layer)
{
    int32x4_t firsts = vdupq_n_s32(0), seconds = firsts;
    for (int s = 0; s < layer->segments; s++) {
        for (int k = 0; k < layer->inputs; k += 2, w += 4) {
            int32_t two;
            __builtin_memcpy(&two, x + s * layer->segment_pitch + k, sizeof two);
            const int16x4_t inputs = vreinterpret_s16_s32(vdup_n_s32(two)), tile = vld1_s16(w);
            firsts = vmlal_s16(firsts, vshr_n_s16(vshl_n_s16(tile, 8), 8), inputs);
            seconds = vmlal_s16(seconds, vrshr_n_s16(tile, 8), inputs);
        }
    }
    const int32x2x2_t pairs = vzip_s32(ez_fold(firsts), ez_fold(seconds));
    vst1q_s32(sums, vcombine_s32(pairs.val[0], pairs.val[1]));
    return w;
}
#elif defined(EZ_SIMD32) && defined(__OPTIMIZE__) /* Or there are too few registers. */
#define EZ_TILES EZ_INLINE
/* Only the first output's weights are unpacked. The packed ones give its sum plus 256 times the second's. */
#define EZ_ADD_PAIR(n, weights)                                \
    "smlald %[low" n "], %[high" n "], " weights ", r12\n\t"   \
    "sxtb16 " weights ", " weights "\n\t"                      \
    "smlad %[first" n "], " weights ", r12, %[first" n "]\n\t"
#define EZ_START_PAIR(n, weights)                                                  \
    "smuad %[low" n "], " weights ", r12\n\tasr %[high" n "], %[low" n "], #31\n\t" \
    "sxtb16 " weights ", " weights "\n\t"                                          \
    "smuad %[first" n "], " weights ", r12\n\t"
#define EZ_TILE_I8(pair, use)                                                                          \
    __asm__("ldrd r8, r10, [%[w]], #8\n\tldr r12, [%[x]], #4\n\t" pair("0", "r8") pair("1", "r10")     \
            : [first0] use(first0), [low0] use(low0), [high0] use(high0), [x] "+r"(input),             \
              [first1] use(first1), [low1] use(low1), [high1] use(high1), [w] "+r"(w)                  \
            :                                                                                          \
            : "r8", "r10", "r12", "memory")
/* Where all is unrolled, the first tile starts the sums. */
#define EZ_ONE_TILE(is_first)                                                                  \
    if (together == layer->segments && most <= 16 && (is_first)) EZ_TILE_I8(EZ_START_PAIR, "=&r"); \
    else EZ_TILE_I8(EZ_ADD_PAIR, "+r")

EZ_INLINE const int16_t *ez_tiles(int32_t *sums, const int16_t *x, const int16_t *w, const ez_layer *layer)
{
    const int tiles = (layer->inputs + 1) >> 1, most = tiles & ~15, left = tiles & 15;
    /* Left to choose, gcc moves them from one register to another. */
    register uint32_t first0 __asm__("r0") = 0, low0 __asm__("r1") = 0, high0 __asm__("r2") = 0;
    register uint32_t first1 __asm__("r3") = 0, low1 __asm__("r4") = 0, high1 __asm__("r5") = 0;
    register const int16_t *input __asm__("r6") = x;
    const int together = layer->segments * tiles <= 18 ? layer->segments : 1;
    EZ_UNROLLED(s, layer->segments, together) {
        if (most) EZ_UNROLLED(k, most, 16) { EZ_ONE_TILE(s + k == 0); }
        if (left) EZ_UNROLLED(k, left, left) { EZ_ONE_TILE(s + most + k == 0); }
        input += layer->segment_pitch - 2 * tiles;
    }
    sums[0] = (int32_t)first0, sums[1] = (int32_t)((high0 << 24 | low0 >> 8) - (uint32_t)((int32_t)first0 >> 8));
    sums[2] = (int32_t)first1, sums[3] = (int32_t)((high1 << 24 | low1 >> 8) - (uint32_t)((int32_t)first1 >> 8));
    return w;
}
#else
#define EZ_TILES EZ_APART

EZ_INLINE const EZ_FLASH int16_t *ez_tiles(int32_t *sums, const int16_t *x, const EZ_FLASH int16_t *w,
                                           const ez_layer *layer)
{
    int32_t sum[4] = {0, 0, 0, 0};
    for (int s = 0; s < layer->segments; s++) {
        const int16_t *input = x + s * layer->segment_pitch;
        for (const int16_t *end = input + ((layer->inputs + 1) & ~1); input != end; input += 2) {
            const int32_t x0 = input[0], x1 = input[1];
            EZ_UNROLL for (int j = 0; j < 4; j += 2, w += 2) {
                sum[j] += (int8_t)w[0] * x0 + (int8_t)w[1] * x1;
                sum[j + 1] += ((w[0] + 128) >> 8) * x0 + ((w[1] + 128) >> 8) * x1;
            }
        }
    }
    EZ_UNROLL for (int j = 0; j < 4; j++) sums[j] = sum[j];
    return w;
}
#endif

EZ_TILES void ez_dense_i8(int32_t *sums, const int16_t *x, const EZ_FLASH int16_t *w, const ez_layer *layer)
{
    const int32_t *const last = sums + layer->rows * layer->outputs;
    for (;; x += layer->row_pitch) {
        const EZ_FLASH int16_t *tiles = w;
        for (const int32_t *end = sums + layer->outputs; sums != end; sums += 4) {
            tiles = ez_tiles(sums, x, tiles, layer);
        }
        if (sums == last) return;
    }
}

/* Where the kernel is inlined, each shape of layer so gets one copy that knows its sizes. */
#define EZ_DENSE_I8(name, layer) \
    EZ_LAYER void name(int32_t *sums, const int16_t *x, const EZ_FLASH int16_t *w) { ez_dense_i8(sums, x, w, layer); }

//: ez_sparse_i8
EZ_INLINE int32_t ez_times_i8(int32_t weight, int32_t x) { return weight * x; }
EZ_SPARSE(ez_sparse_i8, int32_t, int16_t, int8_t, ez_times_i8)

/* Elementwise functions in float32. They need no libm, and have no branch that would stop a vectorizer. */

//: EZ_FOR EZ_FPU
/* Where each operation is a call, unrolling is not worth its flash. */
#if defined(__ARM_FP) || defined(__riscv_flen) || (defined(__XTENSA__) && !defined(__XTENSA_SOFT_FLOAT__))
#define EZ_FPU
#define EZ_FOR EZ_UNROLLED
#else
#define EZ_FOR(i, count, times) for (int i = 0; i < (count); i++)
#endif

//: ez_move
EZ_MOVE(ez_move, float)

//: ez_neg
EZ_INLINE float ez_neg(float x) { return -x; }

//: ez_min
EZ_INLINE float ez_min(float a, float b) { return a < b ? a : b; }

//: ez_max
EZ_INLINE float ez_max(float a, float b) { return a > b ? a : b; }

//: ez_less
EZ_INLINE float ez_less(float a, float b) { return a < b ? 1.0f : 0.0f; }

//: ez_clip
/* Within +/- most. A microcontroller compares bits sooner than floats, and they rise with the magnitude. */
EZ_INLINE float ez_clip(float x, float most)
{
#ifdef EZ_VECTORS
    return ez_min(ez_max(x, -most), most);
#else
    const ez_bits bits = {x}, limit = {most};
    if (EZ_RARELY(bits.word << 1 > limit.word << 1)) return bits.word >> 31 ? -most : most;
    return x;
#endif
}

//: ez_relu
EZ_INLINE float ez_relu(float x)
{
#ifdef EZ_VECTORS
    return ez_max(x, 0.0f);
#else
    ez_bits bits = {x};
    bits.word &= ~(0u - (bits.word >> 31));
    return bits.real;
#endif
}

//: ez_square
EZ_INLINE float ez_square(float x) { return x * x; }

//: ez_abs
EZ_INLINE float ez_abs(float x)
{
#if defined(__GNUC__) && !defined(EZ_PORTABLE)
    return __builtin_fabsf(x);
#else
    return x < 0.0f ? -x : x;
#endif
}

//: ez_scaled_tanh
/* k tanh(k x), where k is a constant power of two, which then costs nothing. It is a rational fit on [-9, 9],
 * beyond which tanh is 1 in float32. */
EZ_INLINE float ez_scaled_tanh(float x, float k)
{
    const float t = ez_clip(x, 9.0f / k), s = t * t, k2 = k * k, k4 = k2 * k2, k6 = k4 * k2;
    const float upper = 4482.7104f / k2 + s * (26.471544f + s * (0.017195458f * k2));
    const float above = 1281100.2f / k6 + s * (171463.42f / k4 + s * upper);
    const float lower = 33168.504f / k4 + s * (421.6388f / k2 + s);
    const float below = 1281100.2f / (k4 * k4) + s * (598496.7f / k6 + s * lower);
    return t * above / below;
}

//: ez_tanh
EZ_LAYER float ez_tanh(float x) { return ez_scaled_tanh(x, 1.0f); }

//: ez_sigmoid
EZ_LAYER float ez_sigmoid(float x) { return 0.5f + ez_scaled_tanh(x, 0.5f); }

//: ez_exp
/* 2^k e^r with |r| <= ln(2) / 2. It stays finite and positive. */
EZ_LAYER float ez_exp(float x)
{
    const float t = ez_clip(x, 87.0f);
    const int32_t biased = (int32_t)(t * 1.44269504f + 127.5f);
    const float k = (float)(biased - 127), r = (t - k * 0.693359375f) + k * 2.12194440e-4f;
    const float tail = 1.0f / 6 + r * (1.0f / 24 + r * (1.0f / 120 + r * (1.0f / 720)));
    ez_bits power;
    power.word = (uint32_t)biased << 23;
    return power.real * (1.0f + r * (1.0f + r * (0.5f + r * tail)));
}

//: ez_log
/* x = 2^k m with m between the roots of 1/2 and 2, and ln(m) = 2 atanh((m - 1) / (m + 1)). */
EZ_LAYER float ez_log(float x)
{
    ez_bits m = {ez_max(x, 1.2e-38f)};
    const uint32_t moved = m.word + (0x3f800000u - 0x3f3504f3u);
    const float k = (float)((int32_t)(moved >> 23) - 127);
    m.word = (moved & 0x007fffffu) + 0x3f3504f3u;
    const float t = (m.real - 1.0f) / (m.real + 1.0f), s = t * t;
    return k * 0.69314718f + t * (2.0f + s * (2.0f / 3 + s * (2.0f / 5 + s * (2.0f / 7 + s * (2.0f / 9)))));
}

//: ez_sqrt
/* What is negative counts as 0. */
EZ_LAYER float ez_sqrt(float x)
{
    float root = ez_relu(x);
#if defined(__GNUC__) && !defined(EZ_PORTABLE) && defined(__aarch64__)
    __asm__("fsqrt %s0, %s0" : "+w"(root));
#elif defined(__GNUC__) && !defined(EZ_PORTABLE) && defined(__arm__) && defined(__ARM_FP)
    __asm__("vsqrt.f32 %0, %0" : "+t"(root));
#elif defined(EZ_VECTORS) && defined(__NO_MATH_ERRNO__)
    root = __builtin_sqrtf(root);
#else
    ez_bits inverse = {root}; /* Halving and negating the exponent starts Newton's method for 1 / root. */
    inverse.word = 0x5f400000u - (inverse.word >> 1);
    for (int i = 0; i < 4; i++) {
        inverse.real *= 1.5f - 0.5f * (root * inverse.real) * inverse.real;
    }
    root *= inverse.real;
#endif
    return root;
}

//: ez_hotelling ez_hotelling_setup
typedef struct {
    float floor, least_mean, fade, clip;
} ez_hotelling_setup;

/* Hotelling's test: the squared deviations by which a loss exceeds its mean. Then the statistics learn it. */
static void ez_hotelling(float *score, const float *loss, float *mean, float *variance, float *count,
                         const float *learn, const ez_hotelling_setup *setup)
{
    const float deviation = ez_sqrt(ez_max(*variance, setup->floor));
    const float excess = ez_min(ez_max((*loss - ez_max(*mean, setup->least_mean)) / deviation, 0.0f), 1e9f);
    if (*learn > 0.0f) {
        *count += 1.0f - setup->fade * *count;
        const float share = 1.0f / *count, shift = ez_min(*loss - *mean, setup->clip * deviation);
        *mean += share * shift;
        *variance = (1.0f - share) * (*variance + share * shift * shift);
    }
    *score = excess * excess;
}

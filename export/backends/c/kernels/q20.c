/* Fixed-point arithmetic, equal bit for bit to export/quantize/q20/arithmetic.py. */

//: EZ_ONE EZ_WIDE_ONE EZ_WIDE_MAX
/* A narrow number is an int32_t with 20 fraction bits. A wide one is an int64_t with 32, below 2^62 in
 * magnitude. Both saturate. Shifting a negative number right is taken to keep its sign. */
#define EZ_ONE ((int32_t)1 << 20)
#define EZ_WIDE_ONE ((int64_t)1 << 32)
#define EZ_WIDE_MAX (((int64_t)1 << 62) - 1)

//: EZ_FOR
#define EZ_FOR EZ_UNROLLED

//: ez_move
EZ_MOVE(ez_move, int32_t)

//: ez_long ez_long_unsigned
/* The whole product. A Cortex-M0 has only its lower half, and its compiler would multiply 64 bits by 64. */
#ifdef EZ_THUMB1
#define EZ_LONG(name, whole, half)                                                    \
    EZ_APART whole name(half a, half b)                                               \
    {                                                                                 \
        const half a0 = a & 0xffff, b0 = b & 0xffff, a1 = a >> 16, b1 = b >> 16;      \
        const half middle = a1 * b0 + (half)((uint32_t)a0 * (uint32_t)b0 >> 16);      \
        const half high = a1 * b1 + (middle >> 16) + ((a0 * b1 + (middle & 0xffff)) >> 16); \
        return (whole)((uint64_t)(uint32_t)high << 32 | (uint32_t)a * (uint32_t)b);   \
    }
#else
#define EZ_LONG(name, whole, half) EZ_INLINE whole name(half a, half b) { return (whole)a * b; }
#endif
EZ_LONG(ez_long, int64_t, int32_t)
EZ_LONG(ez_long_unsigned, uint64_t, uint32_t)

//: ez_quotient
/* a / b, where that is below 2^16 and b is at most 2^16. */
EZ_INLINE uint32_t ez_quotient(uint32_t a, uint32_t b)
{
#if defined(EZ_VECTORS) || defined(__ARM_FEATURE_IDIV) || defined(__riscv_div)
    return a / b;
#else
    uint32_t quotient = 0;
    for (uint32_t bit = 0x8000, part = b << 15; bit; bit >>= 1, part >>= 1) {
        if (a >= part) a -= part, quotient |= bit;
    }
    return quotient;
#endif
}

//: ez_headroom
/* How far a positive number can be shifted left. */
EZ_LAYER int ez_headroom(int64_t x)
{
#if defined(EZ_VECTORS) || defined(EZ_THUMB2)
    return __builtin_clzll((uint64_t)x) - 1;
#else
    uint32_t word = (uint32_t)(x >> 32);
    int room = -1;
    if (!word) word = (uint32_t)x, room += 32;
    if (!(word >> 16)) word <<= 16, room += 16;
    if (!(word >> 24)) word <<= 8, room += 8;
    if (!(word >> 28)) word <<= 4, room += 4;
    for (; !(word >> 31); word <<= 1) room++;
    return room;
#endif
}

//: ez_round
EZ_INLINE int64_t ez_round(int64_t x, int shift) { return (x + (((int64_t)1 << shift) >> 1)) >> shift; }

//: ez_saturate
EZ_INLINE int32_t ez_saturate(int64_t x)
{
    const int32_t low = (int32_t)x, high = (int32_t)(x >> 32);
    return EZ_RARELY(high != low >> 31) ? (high >> 31) ^ INT32_MAX : low;
}

//: ez_limit
EZ_INLINE int64_t ez_limit(int64_t x)
{
    if (!EZ_RARELY((uint32_t)(x >> 32) + 0x3fffffffu >= 0x7fffffffu)) return x;
    return x > 0 ? EZ_WIDE_MAX : x < -EZ_WIDE_MAX ? -EZ_WIDE_MAX : x;
}

//: EZ_SATURATING
#if defined(EZ_THUMB2) && defined(__ARM_FEATURE_DSP)
#define EZ_SATURATING(instruction, sign) \
    __asm__("q" instruction " %0, %0, %1" : "+r"(a) : "r"(b)); \
    return a
#elif defined(EZ_THUMB1) || defined(EZ_THUMB2)
/* After an overflow the sign is the wrong one: 1 stands for INT32_MAX, and 0 for INT32_MIN. */
#define EZ_SATURATING(instruction, sign)                                                   \
    __asm__(".syntax unified\n\t" instruction "s %0, %0, %1\n\tbvc 1f\n\t"                 \
            "asrs %0, %0, #31\n\tlsrs %0, %0, #1\n\tbne 1f\n\tmovs %0, #1\n\tlsls %0, %0, #31\n1:" \
            : "+l"(a) : "l"(b) : "cc");                                                    \
    return a
#else
#define EZ_SATURATING(instruction, sign) return ez_saturate((int64_t)a sign b)
#endif

//: ez_add
EZ_INLINE int32_t ez_add(int32_t a, int32_t b) { EZ_SATURATING("add", +); }

//: ez_sub
EZ_INLINE int32_t ez_sub(int32_t a, int32_t b) { EZ_SATURATING("sub", -); }

//: ez_neg
EZ_INLINE int32_t ez_neg(int32_t x) { return x == INT32_MIN ? INT32_MAX : -x; }

//: ez_distance
/* ez_abs(ez_sub(a, b)) */
EZ_INLINE int32_t ez_distance(int32_t a, int32_t b)
{
    const uint32_t size = a < b ? (uint32_t)b - (uint32_t)a : (uint32_t)a - (uint32_t)b;
    return (int32_t)((size | (0u - (size >> 31))) & INT32_MAX);
}

//: ez_halve
/* ez_mul by 2^-times */
EZ_INLINE int32_t ez_halve(int32_t x, int times) { return (x >> times) + (x >> (times - 1) & 1); }

//: ez_mul
EZ_LAYER int32_t ez_mul(int32_t a, int32_t b) { return ez_saturate(ez_round(ez_long(a, b), 20)); }

//: ez_abs
EZ_INLINE int32_t ez_abs(int32_t x) { return x == INT32_MIN ? INT32_MAX : x < 0 ? -x : x; }

//: ez_min
EZ_INLINE int32_t ez_min(int32_t a, int32_t b) { return a < b ? a : b; }

//: ez_max
EZ_INLINE int32_t ez_max(int32_t a, int32_t b) { return a > b ? a : b; }

//: ez_less
EZ_INLINE int32_t ez_less(int32_t a, int32_t b) { return a < b ? EZ_ONE : 0; }

//: ez_tanh
/* Linear between the table's points: every 1/64 up to 4, then every 1/8 up to 8. */
EZ_APART int32_t ez_tanh(int32_t x)
{
    const int32_t size = x >= 8 * EZ_ONE || x <= -8 * EZ_ONE ? 8 * EZ_ONE - 1 : x < 0 ? -x : x;
    const int shift = size < 4 * EZ_ONE ? 14 : 17;
    const EZ_FLASH int32_t *point = ez_tanh_table + (size >> shift) + (size < 4 * EZ_ONE ? 0 : 224);
    const int32_t step = (int32_t)1 << shift;
    const int32_t value = point[0] + (((point[1] - point[0]) * (size & (step - 1)) + (step >> 1)) >> shift);
    return x < 0 ? -value : value;
}

//: ez_sigmoid
EZ_INLINE int32_t ez_sigmoid(int32_t x) { return (ez_tanh(x >> 1) + EZ_ONE + 1) >> 1; }

//: ez_widen
EZ_INLINE int64_t ez_widen(int32_t x) { return (int64_t)x * 4096; }

//: ez_narrow
EZ_APART int32_t ez_narrow(int64_t x) { return ez_saturate(ez_round(x, 12)); }

//: ez_product
EZ_INLINE int64_t ez_product(int32_t a, int32_t b) { return ez_round(ez_long(a, b), 8); }

//: ez_square
EZ_INLINE int64_t ez_square(int32_t x) { return ez_product(x, x); }

//: ez_add_wide
EZ_LAYER int64_t ez_add_wide(int64_t a, int64_t b) { return ez_limit(a + b); }

//: ez_sub_wide
EZ_INLINE int64_t ez_sub_wide(int64_t a, int64_t b) { return ez_add_wide(a, -b); }

//: ez_abs_wide
EZ_INLINE int64_t ez_abs_wide(int64_t x) { return x < 0 ? -x : x; }

//: ez_min_wide
EZ_INLINE int64_t ez_min_wide(int64_t a, int64_t b) { return a < b ? a : b; }

//: ez_max_wide
EZ_INLINE int64_t ez_max_wide(int64_t a, int64_t b) { return a > b ? a : b; }

//: ez_less_wide
EZ_INLINE int32_t ez_less_wide(int64_t a, int64_t b) { return a < b ? EZ_ONE : 0; }

//: ez_mul_wide
/* The magnitudes' halves are multiplied, and the product is rounded. */
EZ_APART int64_t ez_mul_wide(int64_t a, int64_t b)
{
    const uint64_t x = (uint64_t)ez_abs_wide(a), y = (uint64_t)ez_abs_wide(b), most = EZ_WIDE_MAX;
    const uint32_t x1 = (uint32_t)(x >> 32), x0 = (uint32_t)x, y1 = (uint32_t)(y >> 32), y0 = (uint32_t)y;
    uint64_t size = (ez_long_unsigned(x0, y0) + 0x80000000u) >> 32;
    if (x1) size += ez_long_unsigned(x1, y0);
    if (y1) size += ez_long_unsigned(x0, y1);
    if (x1 && y1) {
        const uint64_t top = ez_long_unsigned(x1, y1);
        size = top >> 30 ? most : size + (top << 32);
    }
    const int64_t limited = (int64_t)(size >> 62 ? most : size);
    return (a < 0) != (b < 0) ? -limited : limited;
}

//: ez_square_wide
EZ_INLINE int64_t ez_square_wide(int64_t x) { return ez_mul_wide(x, x); }

//: ez_divide
/* a 2^shift / b, rounded down and saturated. Neither is negative, and b is not 0. It is long division, 13 bits at
 * a time. Each digit is guessed from the upper bits and may be one too low, which the next makes up for. */
EZ_APART int64_t ez_divide(int64_t a, int64_t b, int shift)
{
    if (!a) return 0;
    const int above = ez_headroom(a), below = ez_headroom(b);
    const uint64_t divisor = (uint64_t)b << below;
    uint64_t rest = (uint64_t)a << above, quotient = 0;
    shift += below - above;
    if (shift < 0 || shift > 62) return shift < 0 ? 0 : EZ_WIDE_MAX;
    for (int bits; shift; shift -= bits) {
        bits = shift < 13 ? shift : 13;
        const uint32_t digit = ez_quotient((uint32_t)(rest >> 32) >> (15 - bits), (uint32_t)(divisor >> 47) + 1);
        rest = (rest << bits) - ez_long_unsigned((uint32_t)divisor, digit) -
               ((uint64_t)((uint32_t)(divisor >> 32) * digit) << 32);
        quotient = (quotient << bits) + digit;
    }
    quotient += rest >= divisor;
    return quotient >> 62 ? EZ_WIDE_MAX : (int64_t)quotient;
}

//: ez_div_wide
EZ_APART int64_t ez_div_wide(int64_t a, int64_t b)
{
    const int64_t size = b ? ez_divide(ez_abs_wide(a), ez_abs_wide(b), 32) : a ? EZ_WIDE_MAX : 0;
    return (a < 0) != (b < 0) ? -size : size;
}

//: ez_root
/* The square root of an integer from 0 to 2^62 - 1, rounded down. Its upper 15 bits are found one by one. A step of
 * Newton's method gives the others, a little too high at worst. */
EZ_APART int32_t ez_root(int64_t x)
{
    if (!x) return 0;
    const int shift = (ez_headroom(x) - 1) >> 1;
    const uint64_t square = (uint64_t)x << 2 * shift;
    const uint32_t upper = (uint32_t)(square >> 32);
    uint32_t root = 0x4000;
    for (uint32_t bit = 0x2000; bit; bit >>= 1) {
        if ((root + bit) * (root + bit) <= upper) root += bit;
    }
    const uint32_t rest = (upper - root * root) << 15 | (uint32_t)square >> 17;
    root = (root << 16) + (rest >> 16 < root ? ez_quotient(rest, root) : 0xffff);
    while (ez_long_unsigned(root, root) > square) root--;
    return (int32_t)(root >> shift);
}

//: ez_sqrt
EZ_APART int32_t ez_sqrt(int64_t x) { return ez_root(ez_min_wide(ez_max_wide(x, 0), EZ_WIDE_MAX >> 8) << 8); }

//: ez_polynomial
/* With 30 fraction bits throughout, the highest power first. */
EZ_APART int32_t ez_polynomial(const EZ_FLASH int32_t *terms, int count, int32_t x)
{
    int32_t total = terms[0];
    for (int i = 1; i < count; i++) total = (int32_t)(ez_long(total, x) >> 30) + terms[i];
    return total;
}

//: ez_exp
EZ_APART int64_t ez_exp(int32_t x)
{
    const int64_t power = ez_long(x, 1549082005) >> 20; /* x log2(e), with 30 fraction bits. */
    const int64_t mantissa = ez_polynomial(ez_exp2_table, 6, (int32_t)(power & 0x3fffffff));
    const int shift = (int)(power >> 30) + 2;
    if (shift < 0) return shift < -32 ? 0 : mantissa >> -shift;
    return shift > 31 ? EZ_WIDE_MAX : ez_limit(mantissa << shift);
}

//: ez_log
/* What is not positive counts as the least wide number. */
EZ_APART int32_t ez_log(int64_t x)
{
    const int64_t positive = ez_max_wide(x, 1);
    const int room = ez_headroom(positive);
    const int32_t fraction = ez_polynomial(ez_log1p_table, 8, (int32_t)(positive << room >> 32) & 0x3fffffff);
    return (int32_t)ez_round(fraction + ez_long(30 - room, 744261118), 10); /* ln(2), with 30 fraction bits. */
}

//: ez_conversion ez_from_count
typedef struct {
    int32_t zero, factor, shift, bias;
} ez_conversion;

static int32_t ez_from_count(int32_t count, const ez_conversion *to)
{
    return ez_saturate(ez_round(ez_long(ez_sub(count, to->zero), to->factor), (int)to->shift) + to->bias);
}

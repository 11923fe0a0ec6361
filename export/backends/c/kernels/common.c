/* What the kernels of every precision share.
 *
 * A line that starts with "//:" opens a piece and lists the names that it defines. An export holds only the
 * pieces that it uses, in this order, so a piece may use those before it. Defining EZ_PORTABLE turns off every
 * compiler extension. */

//: EZ_INLINE EZ_APART EZ_ALIGNED EZ_RARELY EZ_UNROLL EZ_UNROLLED EZ_VECTORS EZ_THUMB1 EZ_THUMB2 EZ_LAYER
#if defined(__GNUC__) && !defined(EZ_PORTABLE)
#ifdef __OPTIMIZE__
#define EZ_INLINE static inline __attribute__((always_inline, unused))
#else
#define EZ_INLINE static __attribute__((unused))
#endif
#define EZ_APART static __attribute__((noinline, unused))
#define EZ_RARELY(condition) __builtin_expect(condition, 0)
#if defined(__SSE2__) || defined(__ARM_NEON)
#define EZ_VECTORS
#elif defined(__thumb2__) && !defined(__ARM_BIG_ENDIAN)
#define EZ_THUMB2
#elif defined(__thumb__) && !defined(__ARM_BIG_ENDIAN)
#define EZ_THUMB1
#endif
#else
#define EZ_INLINE static inline
#define EZ_APART static
#define EZ_RARELY(condition) (condition)
#endif

/* With vector units, each layer gets a copy of its kernel that knows its sizes. Elsewhere flash is dearer. */
#ifdef EZ_VECTORS
#define EZ_LAYER EZ_INLINE
#define EZ_ALIGNED __attribute__((aligned(64)))
#elif defined(__GNUC__) && !defined(EZ_PORTABLE)
#define EZ_LAYER EZ_APART
#define EZ_ALIGNED __attribute__((aligned(4)))
#else
#define EZ_LAYER EZ_APART
#define EZ_ALIGNED
#endif

/* The condition of such a loop must be a bare comparison, or gcc warns under UBSan. */
#if defined(__clang__) && !defined(EZ_PORTABLE)
#define EZ_UNROLL _Pragma("clang loop unroll(full)")
#pragma clang diagnostic ignored "-Wpass-failed"
#elif defined(__GNUC__) && __GNUC__ >= 8 && !defined(EZ_PORTABLE)
#define EZ_UNROLL _Pragma("GCC unroll 16")
#else
#define EZ_UNROLL
#endif

/* A loop from 0 to `count`, which a microcontroller unrolls unless it is built for size. `times` divides `count`. */
#if defined(EZ_VECTORS) || defined(__AVR__) || defined(__OPTIMIZE_SIZE__) || defined(EZ_PORTABLE)
#define EZ_UNROLLED(i, count, times) for (int i = 0; i < (count); i++)
#else
#define EZ_UNROLLED(i, count, times)                                 \
    for (int i##_from = 0; i##_from < (count); i##_from += times)    \
        EZ_UNROLL for (int i##_more = 0, i = i##_from; i##_more < times; i##_more++, i++)
#endif

//: EZ_FLASH EZ_IN_FLASH
/* An AVR copies plain constants into its RAM, and reads its flash through pointers of another kind. */
#if defined(__AVR__) && defined(__FLASH) && !defined(__STRICT_ANSI__) && !defined(__cplusplus) && !defined(EZ_PORTABLE)
#define EZ_FLASH __flash
/* Without a section of its own, gcc takes an array in flash and an equal one in RAM for the same. */
#define EZ_IN_FLASH __flash __attribute__((section(".progmem.data.edgezoo")))
#define EZ_FLASH_IS_APART
#pragma GCC diagnostic error "-Waddr-space-convert"
#else
#define EZ_FLASH
#define EZ_IN_FLASH
#endif

//: ez_layer
/* A dense layer, or one line of a convolution. Each of `rows` positions gives `outputs` sums, from `segments`
 * runs of `inputs` numbers. A pitch is the distance between two starts in the input. */
typedef struct {
    int rows, row_pitch, segments, segment_pitch, inputs, outputs;
} ez_layer;

//: EZ_SPARSE
/* Adds a sparse product to `sums`, four rows at a time. A group has counts[group] times a weight and a column
 * for each of its rows, and then the rows' numbers in `columns`. */
#define EZ_SPARSE(name, sum_type, input_type, weight_type, times)                                      \
    EZ_APART void name(sum_type *sums, const input_type *x, const EZ_FLASH weight_type *weights,       \
                       const EZ_FLASH ez_index *columns, const EZ_FLASH ez_index *counts, int groups)  \
    {                                                                                                  \
        for (const EZ_FLASH ez_index *last = counts + groups; counts != last; columns += 4) {          \
            const EZ_FLASH ez_index *const end = columns + 4 * *counts++;                              \
            sum_type sum[4] = {0, 0, 0, 0};                                                            \
            do {                                                                                       \
                EZ_UNROLL for (int j = 0; j < 4; j++) sum[j] += times(*weights++, x[*columns++]);      \
            } while (columns != end);                                                                  \
            EZ_UNROLL for (int j = 0; j < 4; j++) sums[columns[j]] += sum[j];                          \
        }                                                                                              \
    }

//: EZ_MOVE
/* Copies numbers of 32 bits. `from` may overlap `to` from above. */
#if defined(EZ_THUMB1) || defined(EZ_THUMB2)
#define EZ_FOUR_WORDS "ldmia %[from]!, {r3-r6}\n\tstmia %[to]!, {r3-r6}\n\t"
#define EZ_MOVE(name, type)                                                                            \
    EZ_APART void name(type *to, const type *from, int count)                                          \
    {                                                                                                  \
        for (const type *end = from + (count & ~15); from != end;) {                                   \
            __asm__ volatile(EZ_FOUR_WORDS EZ_FOUR_WORDS EZ_FOUR_WORDS EZ_FOUR_WORDS                   \
                             : [to] "+l"(to), [from] "+l"(from)                                        \
                             :                                                                         \
                             : "r3", "r4", "r5", "r6", "memory");                                      \
        }                                                                                              \
        for (const type *end = from + (count & 15); from != end;) *to++ = *from++;                     \
    }
#else
#define EZ_MOVE(name, type)                                                                            \
    EZ_LAYER void name(type *to, const type *from, int count)                                          \
    {                                                                                                  \
        EZ_UNROLLED(i, count & ~3, 4) to[i] = from[i];                                                 \
        for (int i = count & ~3; i < count; i++) to[i] = from[i];                                      \
    }
#endif

//: ez_bits
typedef union {
    float real;
    uint32_t word;
} ez_bits;

//: ez_is_finite
/* By the bits, so that -ffast-math cannot remove the test. */
EZ_INLINE bool ez_is_finite(float x)
{
    const ez_bits bits = {x};
    return (bits.word & 0x7f800000u) != 0x7f800000u;
}

//: ez_crc32
static uint32_t ez_crc32(const uint8_t *bytes, size_t size)
{
    uint32_t crc = 0xffffffffu;
    for (size_t i = 0; i < size; i++) {
        crc ^= bytes[i];
        for (int bit = 0; bit < 8; bit++) {
            crc = (crc >> 1) ^ (crc & 1 ? 0xedb88320u : 0);
        }
    }
    return ~crc;
}

//: ez_copy
static void ez_copy(void *target, const void *source, size_t size)
{
    for (size_t i = 0; i < size; i++) {
        ((uint8_t *)target)[i] = ((const uint8_t *)source)[i];
    }
}

//: ez_zero
static void ez_zero(void *target, size_t size)
{
    for (size_t i = 0; i < size; i++) {
        ((uint8_t *)target)[i] = 0;
    }
}

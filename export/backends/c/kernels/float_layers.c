/* Products in float32. The vector types are those of gcc and clang, which compile to AVX, SSE or NEON. */

//: ez_x4 ez_xn EZ_LANES
#ifdef EZ_VECTORS
#ifdef __AVX__
#define EZ_LANES 8
#else
#define EZ_LANES 4
#endif
typedef float ez_x4 __attribute__((vector_size(16), aligned(4), may_alias));
typedef float ez_xn __attribute__((vector_size(4 * EZ_LANES), aligned(4), may_alias));
#endif

//: ez_dense_f32
/* Weights are [segments][inputs][outputs], so that one input meets a vector of outputs. The sums start from `bias`. */
#ifdef EZ_VECTORS
/* `rows` by `count` vectors of sums, held in registers. A small tile takes inputs in turns with several sets
 * of sums, or each addition would wait for the one before. */
#define EZ_TILE(name, vector)                                                                          \
    EZ_INLINE void name(float *sums, const float *x, const float *w, const float *bias,                \
                        const ez_layer *layer, int rows, int count)                                    \
    {                                                                                                  \
        const int size = rows * count, n = layer->inputs;                                              \
        const int sets = size > 4 || n % 2 ? 1 : size > 2 || n % 4 ? 2 : size > 1 || n % 8 ? 4 : 8;    \
        const vector zero = {0};                                                                       \
        vector sum[8];                                                                                 \
        EZ_UNROLL for (int i = 0; i < 8; i++) sum[i] = i < size ? ((const vector *)bias)[i % count] : zero; \
        for (int s = 0; s < layer->segments; s++) {                                                    \
            const float *input = x + s * layer->segment_pitch;                                         \
            for (int k = 0; k < layer->inputs; k += sets, w += sets * layer->outputs) {                \
                EZ_UNROLL for (int i = 0; i < 8; i++) {                                                \
                    const int set = i / size, row = i % size / count;                                  \
                    if (set < sets) {                                                                  \
                        sum[i] += input[row * layer->row_pitch + k + set] *                            \
                                  ((const vector *)(w + set * layer->outputs))[i % count];             \
                    }                                                                                  \
                }                                                                                      \
            }                                                                                          \
        }                                                                                              \
        EZ_UNROLL for (int i = 7; i >= 0; i--) {                                                       \
            if (i >= size) sum[(i - size) & 7] += sum[i];                                              \
            else ((vector *)(sums + i / count * layer->outputs))[i % count] = sum[i];                  \
        }                                                                                              \
    }
#ifdef __AVX512F__
#define EZ_WIDEST 16
#else
#define EZ_WIDEST EZ_LANES
#endif
typedef float ez_widest __attribute__((vector_size(4 * EZ_WIDEST), aligned(4), may_alias));
typedef float ez_x2 __attribute__((vector_size(8), aligned(4), may_alias));
EZ_TILE(ez_tile_widest, ez_widest)
EZ_TILE(ez_tile_xn, ez_xn)
EZ_TILE(ez_tile_x4, ez_x4)
EZ_TILE(ez_tile_x2, ez_x2)
EZ_TILE(ez_tile_x1, float)

EZ_INLINE void ez_strip(float *sums, const float *x, const float *w, const float *bias, const ez_layer *layer,
                        int rows)
{
    const int n = layer->outputs, tiled = n - n % (8 / rows * EZ_WIDEST), wide = n - n % EZ_WIDEST;
    const int eights = n - n % EZ_LANES, fours = n - n % 4, twos = n - n % 2;
    for (int j = 0; j < tiled; j += 8 / rows * EZ_WIDEST) {
        ez_tile_widest(sums + j, x, w + j, bias + j, layer, rows, 8 / rows);
    }
    if (wide > tiled) ez_tile_widest(sums + tiled, x, w + tiled, bias + tiled, layer, rows, (wide - tiled) / EZ_WIDEST);
    if (EZ_WIDEST > EZ_LANES && eights > wide) ez_tile_xn(sums + wide, x, w + wide, bias + wide, layer, rows, 1);
    if (EZ_LANES > 4 && fours > eights) ez_tile_x4(sums + eights, x, w + eights, bias + eights, layer, rows, 1);
    if (twos > fours) ez_tile_x2(sums + fours, x, w + fours, bias + fours, layer, rows, 1);
    if (n > twos) ez_tile_x1(sums + twos, x, w + twos, bias + twos, layer, rows, 1);
}

EZ_INLINE void ez_dense_f32(float *sums, const float *x, const float *w, const float *bias, const ez_layer *layer)
{
    const int each = layer->outputs < 2 * EZ_WIDEST ? 8 : 4, left = layer->rows % each, most = layer->rows - left;
    for (int r = 0; r < most; r += each) {
        ez_strip(sums + r * layer->outputs, x + r * layer->row_pitch, w, bias, layer, each);
    }
    if (left) ez_strip(sums + most * layer->outputs, x + most * layer->row_pitch, w, bias, layer, left);
}
#else
/* `rows` by `count` sums, held in registers. */
EZ_INLINE void ez_tile(float *sums, const float *x, const EZ_FLASH float *w, const EZ_FLASH float *bias,
                       const ez_layer *layer, int rows, int count)
{
    const int size = rows * count, n = layer->outputs, pitch = layer->row_pitch;
    float sum[16];
    EZ_UNROLL for (int i = 0; i < size; i++) sum[i] = bias[i % count];
    for (int left = layer->segments, at = 0;; x += layer->segment_pitch) {
        const float *input = x, *below = x + (rows - 1) * pitch, *const end = x + layer->inputs;
        do {
            const EZ_FLASH float *const row = w + at;
            EZ_UNROLL for (int i = 0; i < size; i++) sum[i] += (i < count ? *input : *below) * row[i % count];
            at += n, below++;
        } while (++input != end);
        if (!--left) break;
    }
    EZ_UNROLL for (int i = 0; i < size; i++) sums[i / count * n + i % count] = sum[i];
}

EZ_INLINE void ez_strip(float *sums, const float *x, const EZ_FLASH float *w, const EZ_FLASH float *bias,
                        const ez_layer *layer, int rows)
{
    const int n = layer->outputs;
    int j = 0;
#ifdef EZ_FPU
    for (; rows == 1 && j + 16 <= n; j += 16) ez_tile(sums + j, x, w + j, bias + j, layer, 1, 16);
    for (; j + 8 <= n; j += 8) ez_tile(sums + j, x, w + j, bias + j, layer, rows, 8);
#endif
    for (; j + 4 <= n; j += 4) ez_tile(sums + j, x, w + j, bias + j, layer, rows, 4);
    if (rows > 1 && j + 2 <= n) ez_tile(sums + j, x, w + j, bias + j, layer, rows, 2), j += 2;
    for (; j < n; j++) ez_tile(sums + j, x, w + j, bias + j, layer, rows, 1);
}

EZ_APART void ez_row(float *sums, const float *x, const EZ_FLASH float *w, const EZ_FLASH float *bias,
                     const ez_layer *layer)
{
    ez_strip(sums, x, w, bias, layer, 1);
}

EZ_INLINE void ez_dense_f32(float *sums, const float *x, const EZ_FLASH float *w, const EZ_FLASH float *bias,
                            const ez_layer *layer)
{
    for (int r = 0; r < layer->rows; r++) ez_row(sums + r * layer->outputs, x + r * layer->row_pitch, w, bias, layer);
}
#endif

//: ez_dense_rows_f32
/* For a layer of several rows. Two of them share each weight that is loaded. */
#if defined(EZ_FPU) && !defined(EZ_VECTORS)
EZ_APART void ez_dense_rows_f32(float *sums, const float *x, const float *w, const float *bias, const ez_layer *layer)
{
    for (int r = 0; r < layer->rows; r += 2) {
        if (r + 1 < layer->rows) ez_strip(sums + r * layer->outputs, x + r * layer->row_pitch, w, bias, layer, 2);
        else ez_row(sums + r * layer->outputs, x + r * layer->row_pitch, w, bias, layer);
    }
}
#else
#define ez_dense_rows_f32 ez_dense_f32
#endif

//: ez_dense_wide_f32
/* For a layer of one row and one segment, whose outputs are a multiple of 16 and inputs one of 4. */
#if defined(EZ_FPU) && !defined(EZ_VECTORS)
EZ_APART void ez_dense_wide_f32(float *sums, const float *x, const float *w, const float *bias, const ez_layer *layer)
{
    const int n = layer->outputs;
    const float *const last = x + layer->inputs;
    for (const float *end = w + n; w != end; sums += 16, w += 16, bias += 16) {
        const float *input = x, *row = w;
        float sum[16];
        EZ_UNROLL for (int j = 0; j < 16; j++) sum[j] = bias[j];
        do {
            EZ_UNROLLED(k, 4, 4) {
                EZ_UNROLL for (int j = 0; j < 16; j++) sum[j] += input[k] * row[j];
                row += n;
#if defined(__GNUC__) && !defined(EZ_PORTABLE)
                __asm__ volatile("" : "+r"(row) : : "memory"); /* Or the loads run ahead, and spill. */
#endif
            }
        } while ((input += 4) != last);
        EZ_UNROLL for (int j = 0; j < 16; j++) sums[j] = sum[j];
    }
}
#else
#define ez_dense_wide_f32 ez_dense_f32
#endif

//: ez_sparse_f32
EZ_INLINE float ez_times_f32(float weight, float x) { return weight * x; }
EZ_SPARSE(ez_sparse_f32, float, float, float, ez_times_f32)

//: ez_dot
EZ_LAYER float ez_dot(const float *a, const float *b, int n)
{
    float sum = 0.0f;
    int i = 0;
#ifdef EZ_VECTORS
    const ez_xn zero = {0};
    ez_xn sums[4] = {zero, zero, zero, zero};
    for (; i + 4 * EZ_LANES <= n; i += 4 * EZ_LANES) {
        EZ_UNROLL for (int j = 0; j < 4; j++) sums[j] += ((const ez_xn *)(a + i))[j] * ((const ez_xn *)(b + i))[j];
    }
    union {
        ez_xn whole;
        ez_x4 parts[EZ_LANES / 4];
    } total = {(sums[0] + sums[1]) + (sums[2] + sums[3])};
    const int left = n / EZ_LANES % 4;
    EZ_UNROLL for (int j = 0; j < left; j++, i += EZ_LANES) {
        total.whole += *(const ez_xn *)(a + i) * *(const ez_xn *)(b + i);
    }
    ez_x4 four = total.parts[0];
    if (EZ_LANES > 4) four += total.parts[EZ_LANES / 4 - 1];
    for (; i + 4 <= n; i += 4) four += *(const ez_x4 *)(a + i) * *(const ez_x4 *)(b + i);
    sum = (four[0] + four[2]) + (four[1] + four[3]);
#else
    for (; i + 4 <= n; i += 4) {
        EZ_UNROLL for (int j = 0; j < 4; j++) sum += a[i + j] * b[i + j];
    }
#endif
    for (int j = 0; j < n % 4; j++) sum += a[i + j] * b[i + j];
    return sum;
}

//: ez_blend
/* y = keep y + take x */
EZ_LAYER void ez_blend(float *restrict y, float keep, const float *restrict x, float take, int n)
{
    int i = 0;
#ifdef EZ_VECTORS
    const int wide = n - n % EZ_LANES;
    EZ_UNROLL for (; i < wide; i += EZ_LANES) {
        *(ez_xn *)(y + i) = keep * *(ez_xn *)(y + i) + take * *(const ez_xn *)(x + i);
    }
    for (; i + 4 <= n; i += 4) *(ez_x4 *)(y + i) = keep * *(ez_x4 *)(y + i) + take * *(const ez_x4 *)(x + i);
#else
    for (; i + 4 <= n; i += 4) {
        EZ_UNROLL for (int j = 0; j < 4; j++) y[i + j] = keep * y[i + j] + take * x[i + j];
    }
#endif
    for (int j = 0; j < n % 4; j++) y[i + j] = keep * y[i + j] + take * x[i + j];
}

//: ez_rls ez_rls_setup
typedef struct {
    float max_trace, growth, clip;
    int outputs, units;
} ez_rls_setup;

/* Predicts, then learns by recursive least squares in Potter's square-root form: P = root root'. Forgetting
 * stops while trace(P) is at its cap. `work` has room for 2 * units. */
EZ_INLINE void ez_rls(float *prediction, const float *features, const float *target, float *weight, float *root,
                      const float *learn, float *work, const ez_rls_setup *setup)
{
    const int n = setup->units;
    for (int o = 0; o < setup->outputs; o++) prediction[o] = ez_dot(weight + o * n, features, n);
    if (!(*learn > 0.0f)) return;

    float *const f = work, *const gain = work + n; /* Both lack the growth, which the factors make up for. */
    const float growth = ez_dot(root, root, n * n) < setup->max_trace ? setup->growth : 1.0f;
    for (int j = 0; j < n; j++) f[j] = 0.0f;
#ifdef EZ_FLASH_IS_APART
    for (int i = 0; i < n; i++) ez_blend(f, 1.0f, root + i * n, features[i], n);
#else
    const ez_layer square = {1, 0, 1, 0, n, n};
    ez_dense_f32(f, features, root, f, &square);
#endif
    const float a = 1.0f / (1.0f + growth * growth * ez_dot(f, f, n)), rate = a * growth * growth;
    const float shrink = -rate * growth / (1.0f + ez_sqrt(a));
    for (int i = 0; i < n; i++) gain[i] = ez_dot(root + i * n, f, n);
    for (int i = 0; i < n; i++) ez_blend(root + i * n, growth, f, shrink * gain[i], n);
    for (int o = 0; o < setup->outputs; o++) {
        const float miss = ez_min(ez_max(target[o] - prediction[o], -setup->clip), setup->clip);
        ez_blend(weight + o * n, 1.0f, gain, rate * miss, n);
    }
}

//: ez_sample ez_power ez_band_unit ez_frame ez_mix ez_share_bin ez_band ez_open_frame
/* The arithmetic of a frame's transform. */
typedef float ez_sample, ez_power, ez_band_unit;
typedef struct {
    int samples, size, bands;
} ez_frame;

EZ_INLINE float ez_mix(float a, float cosine, float b, float sine) { return a * cosine + b * sine; }

/* A bin's power goes to the band that rises over it, and the rest to the one that falls. */
EZ_INLINE void ez_share_bin(float *rising, float *falling, const float *bin, float rise)
{
    const float power = bin[0] * bin[0] + bin[1] * bin[1];
    *rising += power * rise;
    *falling += power * (1.0f - rise);
}

EZ_INLINE float ez_band(float sum, float unit) { return sum * unit; }

/* Takes the mean off, tapers the frame into `work`, and gives its energy, peak and bursts. */
EZ_INLINE float ez_open_frame(float *work, float *measures, const float *x, const EZ_FLASH float *taper,
                              const ez_frame *frame)
{
    const int n = frame->samples;
    float even = 0.0f, odd = 0.0f, total = 0.0f, fourths = 0.0f;
    ez_bits peak = {0.0f};
    for (int i = 0; i < n; i += 2) even += x[i] - x[0], odd += x[i + 1] - x[0];
    const float mean = x[0] + (even + odd) / (float)n;
    for (int i = 0, j = n - 1; i < j; i++, j--) {
        const float a = x[i] - mean, b = x[j] - mean, weight = taper[i];
        const ez_bits a2 = {a * a}, b2 = {b * b}; /* Squares are in the order of their bits. */
        work[i] = a * weight, work[j] = b * weight;
        total += a2.real + b2.real;
        fourths += a2.real * a2.real + b2.real * b2.real;
        if (a2.word > peak.word) peak.word = a2.word;
        if (b2.word > peak.word) peak.word = b2.word;
    }
    measures[0] = total / (float)frame->size;
    measures[1] = peak.real;
    measures[2] = fourths / (total + 1e-30f);
    return 0.25f / (float)frame->size;
}

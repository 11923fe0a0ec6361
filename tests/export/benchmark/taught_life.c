/* Teaches the detector of tests/export/verify/machines.py another plant, on an AVR or on the host. It prints each
 * call's outcome as "=LETTER SCORE ALARM", with the score's bits in hexadecimal. */
#include <string.h>

#include "console.h"
#include "det.h"

static det_t d;

static const float *next_sample(float fault)
{
    static float sample[DET_CHANNELS];
    static uint32_t row, noise = 1;
    noise = noise * 1664525u + 1013904223u;
    row++;
    sample[0] = 12 + fault + (float)(row % 32 < 16 ? row % 16 : 16 - row % 16) / 8 + (float)(noise >> 28) / 64;
    sample[1] += 1.75f + (float)(noise >> 24 & 15) / 32;
    sample[2] = (float)((352 + (noise >> 20 & 15)) % 360);
    sample[3] = row % 50 < 5;
    det_set_time(&d, (INT64_C(1700028000) + 60 * row) * 1000000);
    return sample;
}

static void watch(char letter, int rows, float fault)
{
    while (rows--) {
        det_result_t result;
        uint32_t bits;
        det_step(&d, next_sample(fault), &result);
        memcpy(&bits, &result.score, sizeof bits);
        printf("=%c %08lx %d\n", letter, (unsigned long)bits, result.alarm);
    }
}

int main(void)
{
    static uint8_t state[DET_STATE_BYTES];
    open_console();
    det_init(&d);
    for (int row = 0; row < 400 && !det_learn(&d, next_sample(0)); row++) {
    }
    watch('t', 10, 0);
    watch('f', 10, -9);
    det_mark_harmless(&d);
    det_save(&d, state, sizeof state);
    det_init(&d);
    if (det_restore(&d, state, sizeof state)) watch('h', 10, -9);
    det_forget(&d);
    watch('o', 20, -9);
    halt();
    return 0;
}

/* Restores a spectral state as release 47cda95 saved it on an AVR, without the two bytes of `settling_before`.
 * It prints whether that state, a whole one and a damaged one were taken. */
#include "console.h"
#include "det.c"

static det_t d;
static uint8_t state[DET_STATE_BYTES];

static bool restores(size_t size)
{
    det_init(&d);
    d.taught.settling_before = 1;
    return det_restore(&d, state, size) && d.taught.has_learned && !d.taught.settling_before;
}

int main(void)
{
    const size_t shorter = sizeof state - 2;
    open_console();
    det_init(&d);
    d.taught.has_learned = true;
    det_save(&d, state, sizeof state);
    printf("whole=%d\n", restores(sizeof state));
    const uint32_t crc = ez_crc32(state, shorter - sizeof crc);
    ez_copy(state + shorter - sizeof crc, &crc, sizeof crc);
    printf("shorter=%d\n", restores(shorter) && restores(sizeof state));
    state[40] ^= 1;
    printf("damaged=%d\n", restores(sizeof state));
    halt();
    return 0;
}

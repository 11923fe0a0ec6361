/* Firmware as it was written against this release's header. Its input names the calls to make:
 *
 *     init | restore FILE | save FILE | harmless | sensitivity X | time MICROSECONDS
 *     step READINGS | learn READINGS | push SAMPLES COUNTS | learn_block SAMPLES COUNTS
 *
 * It prints the score and the alarm for each step or push, with a score of nan during warm-up. */
#include <stdio.h>
#include <string.h>

#include "pump.h"

static pump_t detector;
static unsigned char flash[1 << 16];
static float sample[PUMP_CHANNELS];
static char word[100];

static bool is(const char *call) { return !strcmp(word, call); }

static bool read_sample(void)
{
    for (int channel = 0; channel < PUMP_CHANNELS; channel++)
        if (scanf("%f", &sample[channel]) != 1) return false;
    return true;
}

static void print(bool has_result, const pump_result_t *result)
{
    if (has_result) printf("%.9g %d\n", result->score, result->alarm || result->silent);
    else puts("nan 0");
}

static bool move_state(bool saves)
{
    FILE *file = scanf("%99s", word) == 1 ? fopen(word, saves ? "wb" : "rb") : NULL;
    if (!file) return false;
    const bool moved = saves ? fwrite(flash, 1, pump_save(&detector, flash, sizeof flash), file) == PUMP_STATE_BYTES
                             : pump_restore(&detector, flash, fread(flash, 1, sizeof flash, file));
    return !fclose(file) && moved;
}

static bool take_block(void)
{
#if PUMP_STRIDE > 1
    static int16_t counts[1000 * PUMP_CHANNELS];
    pump_result_t result;
    size_t samples;
    if (scanf("%zu", &samples) != 1 || samples > 1000) return false;
    for (size_t at = 0; at < samples * PUMP_CHANNELS; at++)
        if (scanf("%hd", &counts[at]) != 1) return false;
    if (is("push")) print(pump_push(&detector, counts, samples, &result), &result);
    else pump_learn_block(&detector, counts, samples);
#endif
    return PUMP_STRIDE > 1;
}

static bool call(void)
{
    pump_result_t result;
    long long microseconds;
    float sensitivity;

    if (is("save") || is("restore")) return move_state(is("save"));
    if (is("push") || is("learn_block")) return take_block();
    if (is("harmless")) return pump_mark_harmless(&detector);
    if (is("sensitivity")) return scanf("%f", &sensitivity) == 1 && pump_set_sensitivity(&detector, sensitivity);
    if (is("init")) pump_init(&detector);
    else if (is("time") && scanf("%lld", &microseconds) == 1) pump_set_time(&detector, microseconds);
    else if (is("learn") && read_sample()) pump_learn(&detector, sample);
    else if (is("step") && read_sample()) print(pump_step(&detector, sample, &result), &result);
    else return false;
    return true;
}

int main(void)
{
    while (scanf("%99s", word) == 1) {
        if (call()) continue;
        fprintf(stderr, "Refused: %s\n", word);
        return 1;
    }
    return 0;
}

/* The least firmware that runs a detector. It reads samples from rows.bin and writes verdicts to
 * verdicts.bin through semihosting, on Arm or RISC-V, so it runs alike in our emulator, in QEMU and
 * under a debug probe. With BLOCK, it pushes so many int16 samples at a time. With CALLS, a word before
 * each sample says which of the calls below to make first. */
#include "detector_api.h"

#define UNCOUNTED __attribute__((section(".harness")))

enum { SYS_OPEN = 0x01, SYS_WRITE = 0x05, SYS_READ = 0x06, SYS_EXIT = 0x18 };
enum { READ_BINARY = 1, WRITE_BINARY = 5, EXIT_FAULT = 0x20023, EXIT_DONE = 0x20026 };

extern uint32_t bench_stack_top[], bench_ram_end[];
static API(t) detector;

UNCOUNTED static uintptr_t trap(uintptr_t operation, uintptr_t argument)
{
#ifdef __riscv
    register uintptr_t r0 __asm__("a0") = operation;
    register uintptr_t r1 __asm__("a1") = argument;
    __asm__ volatile(".balign 16\n.option push\n.option norvc\n"
                     "slli zero, zero, 0x1f\nebreak\nsrai zero, zero, 7\n.option pop"
                     : "+r"(r0) : "r"(r1) : "memory");
#else
    register uintptr_t r0 __asm__("r0") = operation;
    register uintptr_t r1 __asm__("r1") = argument;
    __asm__ volatile("bkpt 0xab" : "+r"(r0) : "r"(r1) : "memory");
#endif
    return r0;
}

UNCOUNTED static uintptr_t host(uintptr_t operation, uintptr_t first, uintptr_t second, uintptr_t third)
{
    volatile uintptr_t arguments[3];
    arguments[0] = first;
    arguments[1] = second;
    arguments[2] = third;
    return trap(operation, (uintptr_t)arguments);
}

#ifdef CALLS
enum { LEARN = 1, SAVE = 2, POWER_CYCLE = 4, RESTART = 8 };

/* A power cycle restores what was saved last. */
UNCOUNTED static bool call(uint32_t calls, const Reading *sample, Result *result)
{
    static uint8_t page[sizeof detector + 16];
    if (calls & SAVE) API(save)(&detector, page, sizeof page);
    if (calls & POWER_CYCLE) {
        API(init)(&detector);
        if (!API(restore)(&detector, page, sizeof page)) __builtin_trap();
    }
    if (calls & RESTART) API(restart)(&detector);
#ifdef INTEGER
    return calls & LEARN ? API(learn_i32)(&detector, sample) : STEP(&detector, sample, result);
#else
    return calls & LEARN ? API(learn)(&detector, sample) : STEP(&detector, sample, result);
#endif
}
#endif

UNCOUNTED __attribute__((noinline)) static void run(void)
{
    const uintptr_t rows = host(SYS_OPEN, (uintptr_t)"rows.bin", READ_BINARY, 8);
    const uintptr_t verdicts = host(SYS_OPEN, (uintptr_t)"verdicts.bin", WRITE_BINARY, 12);
    static Result result;
    static struct verdict verdict;

    API(init)(&detector);
#ifdef BLOCK
    static int16_t block[BLOCK * CHANNELS];
    size_t bytes;
    while ((bytes = sizeof block - host(SYS_READ, rows, (uintptr_t)block, sizeof block)) > 0) {
        verdict.valid = PUSH(&detector, block, bytes / (CHANNELS * sizeof *block), &result);
#elif defined(CALLS)
    static struct {
        uint32_t calls;
        Reading sample[CHANNELS];
    } row;
    while (host(SYS_READ, rows, (uintptr_t)&row, sizeof row) == 0) {
        verdict.valid = call(row.calls, row.sample, &result);
#else
    static Reading sample[CHANNELS];
    while (host(SYS_READ, rows, (uintptr_t)sample, sizeof sample) == 0) {
        verdict.valid = STEP(&detector, sample, &result);
#endif
        verdict.score = result.score;
        verdict.channel = (uint16_t)result.channel;
        verdict.alarm = result.alarm;
        host(SYS_WRITE, verdicts, (uintptr_t)&verdict, sizeof verdict);
    }
}

UNCOUNTED __attribute__((used)) void bench_reset(void)
{
#ifdef __ARM_FP
    *(volatile uint32_t *)0xE000ED88 |= 0xFu << 20; /* CPACR: switch the FPU on. */
    __asm__ volatile("dsb\n\tisb");
#endif
    for (volatile uint32_t *word = bench_stack_top; word < bench_ram_end; ++word)
        *word = 0;
    run();
    trap(SYS_EXIT, EXIT_DONE);
}

#ifdef __riscv
__asm__(".pushsection .vectors, \"ax\"\nla sp, bench_stack_top\nj bench_reset\n.popsection");
#else
UNCOUNTED static void fault(void)
{
    trap(SYS_EXIT, EXIT_FAULT);
}

__attribute__((section(".vectors"), used)) static const struct {
    uint32_t *stack;
    void (*handlers[3])(void);
} vectors = {bench_stack_top, {bench_reset, fault, fault}};
#endif

#ifndef __clang__
/* gcc may call these even in freestanding code, and no C library is linked. zig brings its own. */
void *memcpy(void *to, const void *from, size_t count)
{
    for (size_t at = 0; at < count; ++at)
        ((volatile char *)to)[at] = ((const char *)from)[at];
    return to;
}

void *memset(void *to, int value, size_t count)
{
    for (size_t at = 0; at < count; ++at)
        ((volatile char *)to)[at] = (char)value;
    return to;
}
#endif

/* Lets a program that is built for a Cortex-M read, write and end under qemu-arm, as one for Linux does. */
#include <stdio.h>

enum { EXIT = 1, READ = 3, WRITE = 4 };

int main(void);
long linux_call(long first, long second, long third, long number);
__asm__(".thumb_func\nlinux_call: push {r7, lr}\nmov r7, r3\nsvc 0\npop {r7, pc}");

static size_t transfer(long number, long file, long address, long left)
{
    while (left) {
        const long done = linux_call(file, address, left, number);
        if (done <= 0) return 0;
        address += done, left -= done;
    }
    return 1;
}

size_t fread(void *to, size_t size, size_t count, FILE *file)
{
    return transfer(READ, file != stdin, (long)to, (long)(size * count));
}

size_t fwrite(const void *from, size_t size, size_t count, FILE *file)
{
    return transfer(WRITE, file == stdout, (long)from, (long)(size * count));
}

void _start(void) { linux_call(main(), 0, 0, EXIT); }

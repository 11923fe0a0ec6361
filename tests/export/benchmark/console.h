/* Lets a test program print and end alike on a simulated AVR and on the host. */
#include <stdio.h>

#ifdef __AVR__
#include <avr/interrupt.h>
#include <avr/sleep.h>

static int put(char letter, FILE *unused)
{
    (void)unused;
    loop_until_bit_is_set(UCSR0A, UDRE0);
    UDR0 = letter;
    return 0;
}

static void open_console(void)
{
    UCSR0B = _BV(TXEN0);
    fdevopen(put, NULL);
}

static void halt(void)
{
    cli();
    sleep_mode();
}
#else
static void open_console(void) {}
static void halt(void) {}
#endif

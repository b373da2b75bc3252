/* An Arduino in simavr, with an AD8232 on its pins.
 *
 * Usage: uno FIRMWARE.hex HERTZ SUPPLY_MILLIVOLTS
 * Standard input gives the amplifier's output in millivolts, a line each millisecond, or -1 for
 * lead-off. Standard output gets what the UART sends.
 */
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include <simavr/avr_adc.h>
#include <simavr/avr_ioport.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_hex.h>

static void send(avr_irq_t *irq, uint32_t byte, void *wire) { fputc(byte, wire); }

static void never_wait(avr_t *avr, avr_cycle_count_t cycles) {}

int main(int count, char **arguments) {
    FILE *wire = fdopen(dup(STDOUT_FILENO), "wb");
    dup2(STDERR_FILENO, STDOUT_FILENO); /* simavr has things of its own to say */

    avr_t *avr = avr_make_mcu_by_name("atmega328p");
    uint32_t size, start, no_echo = 0;
    uint8_t *code = count == 4 ? read_ihex_file(arguments[1], &size, &start) : NULL;
    if (!code) return 2;
    avr_init(avr);
    avr_loadcode(avr, code, size, start);
    avr->frequency = atoi(arguments[2]);
    avr->vcc = avr->avcc = atoi(arguments[3]);
    avr->sleep = never_wait;
    avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &no_echo);
    avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_OUTPUT), send,
                            wire);

    int millivolts;
    for (avr_cycle_count_t ms = 1; scanf("%d", &millivolts) == 1; ms++) {
        int off = millivolts < 0;
        avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_ADC_GETIRQ, ADC_IRQ_ADC0), off ? 0 : millivolts);
        avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ('B'), 2), 0);   /* D10 */
        avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ('B'), 3), off); /* D11 */
        while (avr->cycle < ms * (avr->frequency / 1000))
            if (avr_run(avr) >= cpu_Done) return 1;
    }
    return fclose(wire);
}

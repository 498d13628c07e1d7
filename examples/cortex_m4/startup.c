/* From reset to main, whose value becomes QEMU's exit status. A real board has its vendor's in place of this. */
#include <stdint.h>
#include <stdlib.h>
#include <unistd.h>

extern uint32_t data_start, data_end, data_source, bss_start, bss_end, stack_top;
extern void initialise_monitor_handles(void);
extern int main(void);

void _fini(void) {}

static void fault(void) { _exit(99); }

void reset(void) {
    *(volatile uint32_t *)0xE000ED88 |= 0xFu << 20; /* turns the floating-point unit on */
    __asm__ volatile("dsb; isb");
    for (uint32_t *from = &data_source, *to = &data_start; to < &data_end;) *to++ = *from++;
    for (uint32_t *to = &bss_start; to < &bss_end;) *to++ = 0;
    initialise_monitor_handles();
    exit(main());
}

__attribute__((section(".vectors"), used)) static const struct {
    uint32_t *stack;
    void (*handlers[6])(void);
} vectors = {&stack_top, {reset, fault, fault, fault, fault, fault}};

/* Runs all.c, a decoder of one stream, over the steps in samples.f32, and writes each one's status and output to
 * outputs.f32. It prints the most instructions that a step took, and the RAM: the state, and the deepest stack. */
#include <stdio.h>

#include "all.h"

/* SysTick counts down at 25 MHz. With QEMU's -icount shift=0 an instruction takes 1 ns, so a tick is 40 of them. */
#define SYSTICK ((volatile uint32_t *)0xE000E010)
#define PAINTED 16384 /* words of stack that are watched */

static bcidl_all_state state;
static float samples[BCIDL_ALL_CHANNELS * SAMPLES], result[1 + BCIDL_ALL_OUTPUTS];

int main(void) {
    FILE *in = fopen("samples.f32", "rb"), *out = fopen("outputs.f32", "wb");
    unsigned long most = 0, stack = 0, steps = 0, sound = 0;
    volatile uint32_t *top;
    __asm__ volatile("mov %0, sp" : "=r"(top));
    if (!in || !out) return 10;
    for (int i = 1; i <= PAINTED; i++) top[-i] = 0xA5A5A5A5;
    if (bcidl_all_self_test(&state)) return 11;
    for (int i = 1; i <= PAINTED; i++) stack = top[-i] == 0xA5A5A5A5 ? stack : 4ul * i;

    bcidl_all_init(&state);
    SYSTICK[1] = 0xFFFFFF, SYSTICK[2] = 0, SYSTICK[0] = 5;
    while (fread(samples, sizeof samples, 1, in) == 1) {
        const uint32_t before = SYSTICK[2];
        result[0] = (float)bcidl_all_step(&state, samples, result + 1);
        const unsigned long spent = 40ul * ((before - SYSTICK[2]) & 0xFFFFFF);
        most = spent > most ? spent : most;
        steps++, sound += result[0] == BCIDL_ALL_OK;
        fwrite(result, sizeof result, 1, out);
    }
    if (!steps || ftell(in) != (long)(steps * sizeof samples)) {
        fprintf(stderr, "samples.f32 must hold whole steps of %lu bytes.\n", (unsigned long)sizeof samples);
        return 12;
    }
    fprintf(stderr, "%lu of %lu steps returned OK.\n", sound, steps);
    printf("%lu instructions, %lu bytes of state, %lu of stack\n", most, (unsigned long)sizeof state, stack);
    return fclose(out);
}

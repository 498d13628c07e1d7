#!/bin/sh -e
# Builds a decoder for a Cortex-M4F, and runs it under QEMU. Call it in a folder that holds all.c, all.h and samples.f32.
# It needs Debian's gcc-arm-none-eabi, libnewlib-arm-none-eabi and qemu-system-arm.
here=$(dirname "$0")
samples=$(sed -n 's/^#define BCIDL_ALL_IN0.*_SAMPLES \([0-9]*\) .*/\1/p' all.h)
target="-std=c99 -O2 -mcpu=cortex-m4 -mthumb -mfpu=fpv4-sp-d16 -mfloat-abi=hard -ffunction-sections -fdata-sections"
arm-none-eabi-gcc $target -Wall -Wextra -Wpedantic -Wdouble-promotion -Werror -Wno-unused -c all.c
arm-none-eabi-gcc $target -DSAMPLES="$samples" -nostartfiles --specs=nano.specs --specs=rdimon.specs -Wl,--gc-sections \
  -T "$here/link.ld" -I. "$here/startup.c" "$here/main.c" all.o -lm -o firmware.elf
qemu-system-arm -M mps2-an386 -display none -monitor none -serial none -nic none -semihosting -icount shift=0 \
  -kernel firmware.elf

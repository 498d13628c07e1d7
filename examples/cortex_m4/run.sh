#!/bin/sh -e
# Builds a decoder for a Cortex-M4F, and runs it under QEMU: run.sh [NAME], where NAME is "all" by default.
# Call it in a folder that holds NAME.c, NAME.h and samples.f32.
# It needs Debian's gcc-arm-none-eabi, libnewlib-arm-none-eabi and qemu-system-arm.
here=$(dirname "$0")
name=${1:-all}
[ -f "$name.h" ] || { echo "There is no $name.h here. Name the decoder: run.sh NAME, for NAME.c and NAME.h." >&2; exit 2; }
prefix=$(sed -n 's/^void \(bcidl_.*\)_init(.*/\1/p' "$name.h")
capitals=$(echo "$prefix" | tr a-z A-Z)
samples=$(sed -n "s/^#define ${capitals}_IN0.*_SAMPLES \([0-9]*\) .*/\1/p" "$name.h")
[ -f samples.f32 ] || { echo "There is no samples.f32 here. docs/embedded.md shows how to write it." >&2; exit 2; }
target="-std=c99 -O2 -mcpu=cortex-m4 -mthumb -mfpu=fpv4-sp-d16 -mfloat-abi=hard -ffunction-sections -fdata-sections"
arm-none-eabi-gcc $target -Wall -Wextra -Wpedantic -Wdouble-promotion -Werror -Wno-unused -c "$name.c"
sed "/^#include \"all.h\"/d; s/bcidl_all/$prefix/g; s/BCIDL_ALL/$capitals/g" "$here/main.c" |
  arm-none-eabi-gcc $target -DSAMPLES="$samples" -include "$name.h" -nostartfiles --specs=nano.specs --specs=rdimon.specs \
    -Wl,--gc-sections -T "$here/link.ld" "$here/startup.c" "$name.o" -x c - -lm -o firmware.elf
qemu-system-arm -M mps2-an386 -display none -monitor none -serial none -nic none -semihosting -icount shift=0 \
  -kernel firmware.elf

/* Calls KERNELS, a list given to the compiler, on arguments and arrays that come by standard input. */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

#define KERNEL(name) void name(void);
KERNELS
#undef KERNEL
#define KERNEL(name) name,
static void (*const kernels[])(void) = {KERNELS};

static int64_t number(void) {
    int64_t value;
    if (fread(&value, sizeof value, 1, stdin) != 1) exit(0);
    return value;
}

int main(void) {
    for (;;) {
        int64_t kernel = number(), gives_float = number(), arrays = number(), arguments = number();
        int64_t sizes[64], frame[64];
        char *starts[64];
        for (int i = 0; i < arrays; i++) {
            starts[i] = malloc(sizes[i] = number());
            if (fread(starts[i], 1, sizes[i], stdin) != (size_t)sizes[i]) return 1;
        }
        for (int i = 0; i < arguments; i++) { /* a pointer is an array's number and an offset */
            int64_t array = number();
            frame[i] = number() + (array < 0 ? 0 : (int64_t)starts[array]);
        }
        union { int64_t whole; double real; } result;
        if (gives_float) result.real = ((double (*)(void *))kernels[kernel])(frame);
        else result.whole = ((int64_t (*)(void *))kernels[kernel])(frame);
        fwrite(&result, sizeof result, 1, stdout);
        for (int i = 0; i < arrays; i++) {
            fwrite(starts[i], 1, sizes[i], stdout);
            free(starts[i]);
        }
        fflush(stdout);
    }
}

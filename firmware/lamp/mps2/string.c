// What the lamp and its member need of a C library. Rust has these too, faster and 3 KB larger.

#include <stdint.h>
#include <string.h>

// A Cortex-M4 reads and writes words at any address.
typedef uint32_t __attribute__((may_alias, aligned(1))) word;

// It goes upwards, on which memmove depends.
void *memcpy(void *to, const void *from, size_t len) {
    uint8_t *target = to;
    const uint8_t *source = from;
    for (; len >= sizeof(word); len -= sizeof(word)) {
        *(word *)target = *(const word *)source;
        target += sizeof(word);
        source += sizeof(word);
    }
    while (len-- > 0) {
        *target++ = *source++;
    }
    return to;
}

void *memmove(void *to, const void *from, size_t len) {
    if ((uintptr_t)to <= (uintptr_t)from) {
        return memcpy(to, from, len);
    }
    while (len-- > 0) {
        ((uint8_t *)to)[len] = ((const uint8_t *)from)[len];
    }
    return to;
}

void *memset(void *to, int byte, size_t len) {
    while (len-- > 0) {
        ((uint8_t *)to)[len] = (uint8_t)byte;
    }
    return to;
}

// The names by which Arm's run-time ABI knows them.
void __aeabi_memset(void *to, size_t len, int byte) { memset(to, byte, len); }
void __aeabi_memclr(void *to, size_t len) { memset(to, 0, len); }

#define ALIAS(name, of) __asm__(".global " #name "\n.thumb_set " #name ", " #of)
ALIAS(__aeabi_memcpy, memcpy);
ALIAS(__aeabi_memmove, memmove);
ALIAS(__aeabi_memmove4, memmove);
ALIAS(__aeabi_memmove8, memmove);
ALIAS(__aeabi_memcpy4, memcpy);
ALIAS(__aeabi_memcpy8, memcpy);
ALIAS(__aeabi_memset4, __aeabi_memset);
ALIAS(__aeabi_memset8, __aeabi_memset);
ALIAS(__aeabi_memclr4, __aeabi_memclr);
ALIAS(__aeabi_memclr8, __aeabi_memclr);

int strcmp(const char *a, const char *b) {
    while (*a != '\0' && *a == *b) {
        a++;
        b++;
    }
    return (uint8_t)*a - (uint8_t)*b;
}

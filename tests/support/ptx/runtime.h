// What the translated kernel and warp.c share.
#include <math.h>
#include <stdint.h>

typedef uint8_t u8;
typedef uint16_t u16;
typedef uint32_t u32;
typedef uint64_t u64;
typedef int8_t s8;
typedef int16_t s16;
typedef int32_t s32;
typedef int64_t s64;
typedef float f32;
typedef double f64;

// A register, which each instruction reads as its own type.
typedef union {
  u64 u64;
  s64 s64;
  u32 u32;
  s32 s32;
  u16 u16;
  s16 s16;
  f64 f64;
  f32 f32;
} Register;

// A generic address holds its space in its top four bits.
enum { GLOBAL, SHARED, LOCAL, GENERIC };
#define WINDOW(space) ((u64)(space) << 60)

extern int contraction, lane, block_index, grid_size;
extern u8 parameters[];

// Checks an access of the running lane, and returns where it goes on the host.
void* checked_access(int space, u64 address, int size, int writes);

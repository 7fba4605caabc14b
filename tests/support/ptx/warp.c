// Runs the 32 lanes of a warp in lockstep, and counts their faults.
#include <string.h>

#include "runtime.h"

enum {
  LANES = 32,
  WORD = 4,
  MOST_REGISTERS = 1 << 16,
  SHARED_BYTES = 1 << 16,
  LOCAL_BYTES = 1 << 16
};

// The translated kernel defines these. Each basic block returns the number of the next, or -1.
extern int (*const basic_blocks[])(Register*);
extern const int joins[], ends_in_barrier[], register_count, shared_size, local_size;

// machine.py sets these.
int contraction, region_count;
u8 parameters[4096];
struct {
  u64 begin, end, is_writable;
} regions[16];

// The order matches FAULTS in machine.py.
struct {
  u64 out_of_bounds, misaligned, race, divergent_barrier;
} faults;

int lane, block_index, grid_size;
static Register registers[LANES][MOST_REGISTERS];
static _Alignas(16) u8 shared[SHARED_BYTES], local[LANES][LOCAL_BYTES], nowhere[32];

// An epoch is the time between two barriers. Within one, a word of shared memory that a lane writes
// belongs to that lane alone.
static u32 epoch;
static struct {
  u32 epoch, readers, writers;  // the last two have a bit for each lane
} words[SHARED_BYTES / WORD];

static void watch_shared(u64 address, int size, int writes) {
  const u32 own = 1u << lane;
  for (u64 i = address / WORD; i < (address + size + WORD - 1) / WORD; ++i) {
    if (words[i].epoch != epoch) {
      words[i].epoch = epoch;
      words[i].readers = 0;
      words[i].writers = 0;
    }
    const u32 rivals = words[i].writers | (writes ? words[i].readers : 0);
    faults.race += (rivals & ~own) != 0;
    words[i].readers |= own;
    words[i].writers |= writes ? own : 0;
  }
}

static int lies_within(u64 address, int size, u64 begin, u64 end) {
  return begin <= address && address < end && address + size <= end;
}

void* checked_access(int space, u64 address, int size, int writes) {
  if (space == GENERIC) {
    space = address >> 60;
    address -= WINDOW(space);
  }
  faults.misaligned += address % size != 0;
  if (space == SHARED && lies_within(address, size, 0, shared_size)) {
    watch_shared(address, size, writes);
    return shared + address;
  }
  if (space == LOCAL && lies_within(address, size, 0, local_size)) {
    return local[lane] + address;
  }
  for (int i = 0; space == GLOBAL && i < region_count; ++i) {
    const int is_allowed = !writes || regions[i].is_writable;
    if (is_allowed && lies_within(address, size, regions[i].begin, regions[i].end)) {
      return (void*)address;
    }
  }
  ++faults.out_of_bounds;
  return nowhere;
}

// Runs the `active` lanes from a basic block until `stop`. They part at a branch, and meet again at
// its immediate post-dominator.
static void run(int block, u32 active, int stop) {
  while (block != stop && block >= 0) {
    int next[LANES];
    for (lane = 0; lane < LANES; ++lane) {
      next[lane] = active >> lane & 1 ? basic_blocks[block](registers[lane]) : -1;
    }
    if (ends_in_barrier[block]) {
      ++epoch;
      faults.divergent_barrier += active != ~0u;
    }
    const int target = next[__builtin_ctz(active)];
    u32 others = 0;
    for (int i = 0; i < LANES; ++i) {
      others |= (u32)((active >> i & 1) && next[i] != target) << i;
    }
    if (others) {
      run(target, active & ~others, joins[block]);
      run(next[__builtin_ctz(others)], others, joins[block]);
    }
    block = others ? joins[block] : target;
  }
}

// All memory begins filled with the byte `fill`, on which no result may depend.
void launch(int grid, int fill) {
  grid_size = grid;
  for (block_index = 0; block_index < grid; ++block_index) {
    memset(shared, fill, shared_size);
    for (int i = 0; i < LANES; ++i) {
      memset(registers[i], fill, sizeof(Register) * register_count);
      memset(local[i], fill, local_size);
    }
    ++epoch;
    run(0, ~0u, -1);
  }
}

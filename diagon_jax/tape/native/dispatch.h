// The entry points of dispatch.cc, which is compiled once for each instruction set.
#pragma once

#include "tape.h"

namespace diagon::tape {

// A register has a lane for each of so many points. The narrow ones serve the last few points.
constexpr int kWide = 32;
constexpr int kNarrow = 8;

struct Memory {
  Word* registers;  // aligned to 64 bytes
  const Word* pool;
  const int32_t* lists;
};

// Executes instructions from `next` on, and returns the first that is a call or the end.
using Dispatch = const Instruction* (*)(const Instruction* next, Memory memory, int lanes);

namespace baseline {
const Instruction* dispatch(const Instruction*, Memory, int);
}
namespace avx2 {
const Instruction* dispatch(const Instruction*, Memory, int);
}
namespace avx512 {
const Instruction* dispatch(const Instruction*, Memory, int);
}

}  // namespace diagon::tape

// The entry points of kernel.cc, which is compiled once per instruction set.
#pragma once

#include <cstdint>

#include "task.h"

namespace diagon {

// Works on matrices [begin, end). Returns false if scratch memory could not be had.
using Kernel = bool (*)(const Task&, int64_t begin, int64_t end);

namespace baseline {
bool run(const Task&, int64_t begin, int64_t end);
}
namespace avx2 {
bool run(const Task&, int64_t begin, int64_t end);
}
namespace avx512 {
bool run(const Task&, int64_t begin, int64_t end);
}

}  // namespace diagon

// The entry points of kernel.cc, which is compiled once per instruction set.
#pragma once

#include <cstdint>

#include "task.h"

namespace diagon {

// Above this size a wide vector of matrices would not fit in cache, and large_matrix.h takes over.
constexpr int kWidest = 48;

// Whether long_rectangle.h takes the task. Up to a side of 9, the code for squares is as fast.
static constexpr bool is_long(const Task& task) {
  return task.n > 9 && task.rows + task.columns - task.n <= task.n / 2;
}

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

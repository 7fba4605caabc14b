// A tape: a straight list of instructions on registers, with no branch in it.
#pragma once

#include <cstdint>
#include <memory>
#include <vector>

#include "operations.h"

namespace diagon::tape {

// Its fields are numbers of registers. But `broadcast` has a place in the pool as b, a look-up has
// the start and the length of its list as b and c, and a call has its own number as b.
struct Instruction {
  Operation operation;
  int32_t to, a, b, c;
};

// A function of arrays of doubles, for `count` points that lie one after the other in each array.
// It returns false if it has no memory.
using ExternalFunction = bool (*)(const int32_t* options, const void* const* inputs,
                                  void* const* outputs, int64_t count);

struct Tape;

// What a call runs: an external function, or else a loop.
struct Callee {
  ExternalFunction function = nullptr;
  std::vector<int32_t> options;
  std::vector<int32_t> input_sizes, output_sizes;  // of each array, for one point
  // The results are linear in the operands from this one on. It is -1 if that is not so.
  int32_t linear_from = -1;
  // The operands of a loop are the inputs of this tape, and then whether to go in at all.
  std::shared_ptr<const Tape> body;
};

struct Call {
  Callee callee;
  std::vector<int32_t> operands, results;  // registers
};

// This register says which lanes are at work. The inputs are in the registers after it.
constexpr int32_t kActive = 0;
constexpr int32_t kFirstInput = 1;

struct Tape {
  std::vector<Instruction> code;
  std::vector<Word> pool;      // the shared inputs, and then the constants
  std::vector<int32_t> lists;  // of all look-ups: registers, or places in the pool
  std::vector<Call> calls;
  std::vector<int32_t> outputs;  // registers
  int32_t shared = 0, inputs = 0, registers = 0;
  // A tape that repeats has only one output, which says whether to go on. Each pass overwrites so
  // many of its inputs, in the active lanes.
  bool repeats = false;
  int32_t carried = 0;
};

}  // namespace diagon::tape

// The inner loop of the virtual machine. Each instruction is a short loop over the lanes, which the
// compiler turns into vector code. So the cost of decoding it is shared among all lanes.
//
// Nothing here may use a template of the standard library: the linker would keep one copy of it for
// all instruction sets.
#include "dispatch.h"

// A result may share its register with an operand, but the lanes never depend on each other.
#if defined(__clang__)
#define INDEPENDENT_LANES _Pragma("clang loop vectorize(assume_safety)")
#else
#define INDEPENDENT_LANES _Pragma("GCC ivdep")
#endif

namespace diagon::tape {
namespace {

int64_t clamped(int64_t index, int32_t length) {
  return index < 0 ? 0 : index >= length ? length - 1 : index;
}

template <int Lanes>
const Instruction* execute(const Instruction* next, Memory memory) {
  const auto registers = static_cast<Word*>(__builtin_assume_aligned(memory.registers, 64));
  const auto lanes_of = [&](int32_t number) { return registers + int64_t{number} * Lanes; };

  for (;; ++next) {
    const Instruction instruction = *next;
    Word* const to = lanes_of(instruction.to);
    const Word* const first = lanes_of(instruction.a);
    switch (instruction.operation) {
#define COMPUTE(name, member, formula)                         \
  case Operation::name: {                                      \
    const Word* const second = lanes_of(instruction.b);        \
    const Word* const third = lanes_of(instruction.c);         \
    INDEPENDENT_LANES                                          \
    for (int lane = 0; lane < Lanes; ++lane) {                 \
      [[maybe_unused]] const Word& a = first[lane];            \
      [[maybe_unused]] const Word& b = second[lane];           \
      [[maybe_unused]] const Word& c = third[lane];            \
      to[lane].member = formula;                               \
    }                                                          \
    break;                                                     \
  }
      ARITHMETIC(COMPUTE)
#undef COMPUTE
      case Operation::broadcast: {
        const uint64_t bits = memory.pool[instruction.b].bits;
        for (int lane = 0; lane < Lanes; ++lane) {
          to[lane].bits = bits;
        }
        break;
      }
      case Operation::look_up: {
        const int32_t* const list = memory.lists + instruction.b;
        for (int lane = 0; lane < Lanes; ++lane) {
          to[lane] = lanes_of(list[clamped(first[lane].integer, instruction.c)])[lane];
        }
        break;
      }
      case Operation::look_up_in_pool: {
        const int32_t* const list = memory.lists + instruction.b;
        for (int lane = 0; lane < Lanes; ++lane) {
          to[lane] = memory.pool[list[clamped(first[lane].integer, instruction.c)]];
        }
        break;
      }
      default:
        return next;
    }
  }
}

}  // namespace

const Instruction* ISA::dispatch(const Instruction* next, Memory memory, int lanes) {
  return lanes == kWide ? execute<kWide>(next, memory) : execute<kNarrow>(next, memory);
}

}  // namespace diagon::tape

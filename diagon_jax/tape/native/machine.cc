#include "machine.h"

#include <algorithm>
#include <memory>
#include <new>
#include <vector>

#include "denormals.h"

namespace diagon::tape {
namespace {

constexpr int64_t kNoRow = -1;

bool must_stop(const Progress& progress) {
  return __atomic_load_n(&progress.stop, __ATOMIC_RELAXED);
}

// The registers of one tape, and how to run through it once.
class Machine {
 public:
  Machine(const Tape& tape, Dispatch dispatch, int lanes, const Progress& progress)
      : tape_(tape),
        dispatch_(dispatch),
        lanes_(lanes),
        progress_(progress),
        pool_(tape.pool),
        lines_(int64_t{tape.registers} * lanes / kWordsInLine),
        loops_(tape.calls.size()) {}

  void set_shared(const Word* shared) { std::copy_n(shared, tape_.shared, pool_.begin()); }

  Word* lanes_of(int32_t number) {
    return reinterpret_cast<Word*>(lines_.data()) + int64_t{number} * lanes_;
  }

  void pass() {
    const Memory memory{lanes_of(0), pool_.data(), tape_.lists.data()};
    const Instruction* next = dispatch_(tape_.code.data(), memory, lanes_);
    while (next->operation == Operation::call) {
      if (tape_.calls[next->b].callee.body) {
        run_loop(next->b);
      } else {
        run_function(tape_.calls[next->b]);
      }
      next = dispatch_(next + 1, memory, lanes_);
    }
  }

 private:
  static constexpr int kWordsInLine = 8;
  struct alignas(64) CacheLine {
    Word words[kWordsInLine];
  };

  // Repeats the body until no lane wants to go on. Idle lanes do not enter it.
  void run_loop(int32_t number) {
    const Call& call = tape_.calls[number];
    const Tape& body = *call.callee.body;
    if (!loops_[number]) {
      loops_[number] = std::make_unique<Machine>(body, dispatch_, lanes_, progress_);
    }
    Machine& inner = *loops_[number];
    for (int32_t i = 0; i < body.inputs; ++i) {
      std::copy_n(lanes_of(call.operands[i]), lanes_, inner.lanes_of(kFirstInput + i));
    }
    std::copy_n(lanes_of(kActive), lanes_, inner.lanes_of(kActive));
    const Word* goes_on = lanes_of(call.operands.back());
    while (inner.keep_active(goes_on) && !must_stop(progress_)) {
      inner.pass();
      goes_on = inner.lanes_of(body.outputs[0]);
    }
    for (int32_t i = 0; i < body.carried; ++i) {
      if (call.results[i] >= 0) {
        std::copy_n(inner.lanes_of(kFirstInput + i), lanes_, lanes_of(call.results[i]));
      }
    }
  }

  // Only these of the active lanes stay so. Returns whether any is left.
  bool keep_active(const Word* which) {
    Word* const active = lanes_of(kActive);
    uint64_t any = 0;
    for (int lane = 0; lane < lanes_; ++lane) {
      active[lane].bits &= which[lane].bits;
      any |= active[lane].bits;
    }
    return any != 0;
  }

  // An external function takes one point after the other, so its arrays are transposed on the way.
  void run_function(const Call& call) {
    const Callee& callee = call.callee;
    const size_t numbers = (call.operands.size() + call.results.size()) * lanes_;
    scratch_.resize(std::max(scratch_.size(), numbers));
    double* array = scratch_.data();
    inputs_.clear();
    outputs_.clear();

    const int32_t* operand = call.operands.data();
    for (const int32_t size : callee.input_sizes) {
      inputs_.push_back(array);
      for (int32_t entry = 0; entry < size; ++entry) {
        const Word* const from = lanes_of(*operand++);
        for (int lane = 0; lane < lanes_; ++lane) {
          array[lane * size + entry] = from[lane].real;
        }
      }
      array += size * lanes_;
    }
    for (const int32_t size : callee.output_sizes) {
      outputs_.push_back(array);
      array += size * lanes_;
    }

    if (!callee.function(callee.options.data(), inputs_.data(), outputs_.data(), lanes_)) {
      throw std::bad_alloc();
    }

    const int32_t* result = call.results.data();
    for (size_t k = 0; k < outputs_.size(); ++k) {
      const auto* const values = static_cast<const double*>(outputs_[k]);
      const int32_t size = callee.output_sizes[k];
      for (int32_t entry = 0; entry < size; ++entry, ++result) {
        if (*result < 0) {  // nothing reads it
          continue;
        }
        Word* const to = lanes_of(*result);
        for (int lane = 0; lane < lanes_; ++lane) {
          to[lane].real = values[lane * size + entry];
        }
      }
    }
  }

  const Tape& tape_;
  const Dispatch dispatch_;
  const int lanes_;
  const Progress& progress_;
  std::vector<Word> pool_;
  std::vector<CacheLine> lines_;
  std::vector<std::unique_ptr<Machine>> loops_;  // one for each call, made when it is first run
  std::vector<double> scratch_;
  std::vector<const void*> inputs_;
  std::vector<void*> outputs_;
};

// Feeds rows to the lanes of a machine. A lane whose row is finished takes the next row at once, so
// none waits for the slowest.
class Feeder {
 public:
  Feeder(const Tape& tape, const Job& job, Dispatch dispatch, int lanes)
      : tape_(tape),
        job_(job),
        machine_(tape, dispatch, lanes, *job.progress),
        rows_(lanes, kNoRow) {
    machine_.set_shared(job.shared);
  }

  // Works on the rows that are `waiting`, and then on new ones. Once only `few` lanes are left at
  // work, it saves their rows and returns them.
  std::vector<int64_t> run(std::vector<int64_t> waiting, int few) {
    const int lanes = static_cast<int>(rows_.size());
    while (!must_stop(*job_.progress)) {
      int busy = 0;
      for (int lane = 0; lane < lanes; ++lane) {
        if (rows_[lane] == kNoRow) {
          load(lane, next_row(waiting));
        }
        busy += rows_[lane] != kNoRow;
      }
      if (busy <= few) {
        break;
      }
      machine_.pass();
      for (int lane = 0; lane < lanes; ++lane) {
        const bool goes_on = tape_.repeats && machine_.lanes_of(tape_.outputs[0])[lane].bits;
        if (rows_[lane] != kNoRow && !goes_on) {
          finish(lane);
        }
      }
    }
    for (int lane = 0; lane < lanes; ++lane) {
      if (rows_[lane] != kNoRow) {
        save_carried(lane);
        waiting.push_back(rows_[lane]);
      }
    }
    return waiting;
  }

 private:
  int64_t next_row(std::vector<int64_t>& waiting) {
    if (!waiting.empty()) {
      const int64_t row = waiting.back();
      waiting.pop_back();
      return row;
    }
    if (is_drained_) {
      return kNoRow;
    }
    const int64_t row = __atomic_fetch_add(&job_.progress->taken, 1, __ATOMIC_RELAXED);
    is_drained_ = row >= job_.count;
    return is_drained_ ? kNoRow : row;
  }

  void load(int lane, int64_t row) {
    rows_[lane] = row;
    machine_.lanes_of(kActive)[lane].integer = TRUTH(row != kNoRow);
    for (int32_t i = 0; row != kNoRow && i < tape_.inputs; ++i) {
      machine_.lanes_of(kFirstInput + i)[lane] = job_.rows[row * tape_.inputs + i];
    }
  }

  void save_carried(int lane) {
    for (int32_t i = 0; i < tape_.carried; ++i) {
      job_.rows[rows_[lane] * tape_.inputs + i] = machine_.lanes_of(kFirstInput + i)[lane];
    }
  }

  void finish(int lane) {
    save_carried(lane);
    const size_t count = tape_.repeats ? 0 : tape_.outputs.size();
    for (size_t i = 0; i < count; ++i) {
      job_.answers[rows_[lane] * count + i] = machine_.lanes_of(tape_.outputs[i])[lane];
    }
    rows_[lane] = kNoRow;
    __atomic_fetch_add(&job_.progress->finished, 1, __ATOMIC_RELAXED);
  }

  const Tape& tape_;
  const Job& job_;
  Machine machine_;
  std::vector<int64_t> rows_;  // that of each lane
  bool is_drained_ = false;    // whether the job has no new row left
};

}  // namespace

void work(const Tape& tape, const Job& job, Dispatch dispatch, int lanes) {
  const FlushDenormals flush;
  std::vector<int64_t> left_over;
  if (lanes == kWide) {
    left_over = Feeder(tape, job, dispatch, kWide).run({}, kNarrow);
    if (left_over.empty()) {
      return;
    }
  }
  Feeder(tape, job, dispatch, kNarrow).run(std::move(left_over), 0);
}

}  // namespace diagon::tape

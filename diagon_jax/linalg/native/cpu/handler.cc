// The XLA entry point for a CPU: picks the instruction set, and shares out the batch.
#include <algorithm>
#include <atomic>
#include <cstdint>
#include <memory>
#include <string_view>
#include <thread>

#if defined(__linux__)
#include <sys/mman.h>
#endif

#include "call.h"
#include "cpu/cpu.h"

using namespace diagon;

// The index of the widest instruction set that this processor runs.
EXPORT int diagon_best_isa() {
#if defined(DIAGON_X86)
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) {
    return 0;
  }
  const bool wide = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
                    __builtin_cpu_supports("avx512vl");
  return wide ? 2 : 1;
#else
  return 0;
#endif
}

// One of the limits by its name, or NaN. The tests compare them with Python's.
template <class T>
static double limit_named(std::string_view name) {
  using L = LimitsOf<T>;
  const std::pair<std::string_view, double> limits[] = {{"eps", L::eps},
                                                        {"tiny", L::tiny},
                                                        {"ceiling", L::ceiling},
                                                        {"floor", L::floor},
                                                        {"tie", L::tie},
                                                        {"lost", L::lost},
                                                        {"settled", L::settled},
                                                        {"separated", L::separated},
                                                        {"cancellation", L::cancellation},
                                                        {"growth", L::growth},
                                                        {"margin", L::margin},
                                                        {"max_size", L::largest},
                                                        {"max_sweeps", L::sweeps},
                                                        {"max_refinements", L::refinements}};
  for (const auto& [known, value] : limits) {
    if (known == name) {
      return value;
    }
  }
  return __builtin_nan("");
}

EXPORT double diagon_limit(const char* name, int bits) {
  return bits == 64 ? limit_named<double>(name) : limit_named<float>(name);
}

namespace {

Kernel kernel_for([[maybe_unused]] int widest_allowed) {
#if defined(DIAGON_X86)
  static const int best = diagon_best_isa();
  const int isa = std::min(best, widest_allowed);
  if (isa == 2) {
    return avx512::run;
  }
  if (isa == 1) {
    return avx2::run;
  }
#endif
  return baseline::run;
}

// Page faults on fresh output cost more than decomposing a small matrix, and huge pages
// take 512 times fewer. This is only advice, so a refusal does not matter.
void advise_huge_pages([[maybe_unused]] const ffi::AnyBuffer& buffer) {
#if defined(MADV_HUGEPAGE)
  constexpr uintptr_t kHuge = uintptr_t{1} << 21;
  if (buffer.size_bytes() < 2 * kHuge) {
    return;
  }
  const auto start = reinterpret_cast<uintptr_t>(buffer.untyped_data());
  const uintptr_t first = (start + kHuge - 1) & ~(kHuge - 1);
  const uintptr_t last = (start + buffer.size_bytes()) & ~(kHuge - 1);
  madvise(reinterpret_cast<void*>(first), last - first, MADV_HUGEPAGE);
#endif
}

// Threads claim slices until none is left. The caller works too, and then waits only for
// slices under way, so a pool that is busy elsewhere cannot deadlock it.
struct Job {
  Kernel kernel;
  Task task;
  int64_t batch, slice;
  std::atomic<int64_t> next{0}, finished{0};
  std::atomic<bool> ok{true};

  void work() {
    for (int64_t begin; (begin = next.fetch_add(slice)) < batch;) {
      const int64_t end = std::min(begin + slice, batch);
      if (!kernel(task, begin, end)) {
        ok = false;
      }
      finished += end - begin;
    }
  }
};

// The most matrices that kernel.cc has under way together, with any instruction set.
int64_t matrices_at_once(const Task& task) {
  if (task.n > kWidest && !is_long(task)) {
    return task.mode == kDecompose ? 1 : task.is_double ? 2 : 4;
  }
  return task.n > 6 ? 16 : 64;
}

bool run_on_pool(ffi::ThreadPool& pool, Kernel kernel, const Task& task, int64_t batch) {
  // The smallest slice is some 20 microseconds of work, in whole vectors. A matrix takes n^3 steps.
  constexpr int64_t kMinSteps = 8192;
  const int64_t n = is_long(task) ? task.rows + task.columns - task.n : task.n;
  const int64_t lanes = matrices_at_once(task);
  const int64_t grain = lanes * std::max<int64_t>(1, kMinSteps / (lanes * task.n * n * n));
  const int64_t threads = batch < 2 * grain ? 1 : std::min(pool.num_threads(), batch / grain);
  if (threads <= 1) {
    return kernel(task, 0, batch);
  }

  auto job = std::make_shared<Job>();
  job->kernel = kernel;
  job->task = task;
  job->batch = batch;
  constexpr int64_t kSlicesPerThread = 16;  // so that a slow thread holds up little
  job->slice = grain * std::max<int64_t>(1, batch / (grain * threads * kSlicesPerThread));
  for (int64_t i = 1; i < threads; ++i) {
    pool.Schedule([job] { job->work(); });
  }
  job->work();
  while (job->finished < batch) {
    std::this_thread::yield();
  }
  return job->ok;
}

ffi::Error handle(ffi::ThreadPool pool, ffi::RemainingArgs arguments, ffi::RemainingRets results,
                  int32_t mode, int32_t kind, bool freeze, int32_t isa) {
  const auto call = read_call(arguments, results, mode, kind, freeze, /*rectangles=*/true);
  if (!call.has_value()) {
    return call.error();
  }
  for (size_t i = 0; i < results.size(); ++i) {
    advise_huge_pages(**results.get<ffi::AnyBuffer>(i));
  }
  if (!run_on_pool(pool, kernel_for(isa), call->task, call->batch)) {
    return ffi::Error(ffi::ErrorCode::kResourceExhausted, "diagon_jax: out of scratch memory");
  }
  return ffi::Error::Success();
}

}  // namespace

// The kernel in double precision, as an external function of a tape. ../../tape_rules.py makes the
// options.
EXPORT bool diagon_kernel_for_tape(const int32_t* options, const void* const* inputs,
                                   void* const* outputs, int64_t count) {
  enum Option { kMode, kKind, kRows, kColumns, kComplex, kFreeze, kThin, kIsa, kInputs, kOutputs };
  Task task{static_cast<Mode>(options[kMode]),
            static_cast<Kind>(options[kKind]),
            std::max(options[kRows], options[kColumns]),
            options[kRows],
            options[kColumns],
            /*is_double=*/true,
            options[kComplex] != 0,
            options[kFreeze] != 0,
            options[kThin] != 0,
            {}};
  std::copy_n(inputs, options[kInputs], task.buffers.inputs);
  std::copy_n(outputs, options[kOutputs], task.buffers.outputs);
  return kernel_for(options[kIsa])(task, 0, count);
}

EXPORT XLA_FFI_Error* diagon_handler(XLA_FFI_CallFrame* frame) {
  static auto* handler = ffi::Ffi::Bind()
                             .Ctx<ffi::ThreadPool>()
                             .RemainingArgs()
                             .RemainingRets()
                             .Attr<int32_t>("mode")
                             .Attr<int32_t>("kind")
                             .Attr<bool>("freeze")
                             .Attr<int32_t>("isa")
                             .To(handle)
                             .release();
  return handler->Call(frame);
}

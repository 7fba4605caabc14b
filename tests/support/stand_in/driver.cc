// A stand-in for libcuda.so.1, which checks how it is called. A "cubin" or "ptx" is the path of a
// library built from host.h, and a launch runs it on host threads.
#include <dlfcn.h>
#include <fenv.h>
#include <pthread.h>

#include <atomic>
#include <cstring>
#include <mutex>
#include <thread>
#include <vector>

namespace {

enum Result {
  kSuccess,
  kInvalidValue,
  kInvalidImage = 200,
  kInvalidContext,
  kUnsupportedPtxVersion = 222,
  kInvalidHandle = 400
};

struct Seat {
  unsigned thread, block, grid;
  pthread_barrier_t* barrier;
};
using RunThread = void (*)(const Seat*, void**);
struct Module {
  void *context, *library;
};
struct Function {
  void* context;
  RunThread run;
};

// Each stream belongs to a context of its own.
char streams[2], contexts[2];
thread_local std::vector<void*> current;
void* context_of(void* stream) {
  return stream == streams ? contexts : stream == streams + 1 ? contexts + 1 : nullptr;
}

void run_blocks(RunThread run, unsigned begin, unsigned end, unsigned grid, unsigned threads,
                void** parameters) {
  static std::mutex one_block_at_a_time;
  const std::lock_guard<std::mutex> lock(one_block_at_a_time);
  pthread_barrier_t barrier;
  pthread_barrier_init(&barrier, nullptr, threads);
  std::vector<std::thread> team;
  for (unsigned thread = 0; thread < threads; ++thread) {
    team.emplace_back([&, thread] {
      fesetenv(FE_DFL_ENV);  // XLA's threads flush subnormal numbers, and a GPU does not
      for (unsigned block = begin; block < end; ++block) {
        const Seat seat{thread, block, grid, &barrier};
        run(&seat, parameters);
        pthread_barrier_wait(&barrier);
      }
    });
  }
  for (auto& member : team) {
    member.join();
  }
  pthread_barrier_destroy(&barrier);
}

}  // namespace

extern "C" {

// What the tests read and set.
std::atomic<int> launches, loads, pushed;
int which_stream, failing_launch;
unsigned last_grid, only_last_blocks;
void* stand_in_stream() { return streams + which_stream; }

int cuGetErrorName(int result, const char** name) {
  *name = result == kInvalidImage            ? "CUDA_ERROR_INVALID_IMAGE"
          : result == kUnsupportedPtxVersion ? "CUDA_ERROR_UNSUPPORTED_PTX_VERSION"
                                             : "CUDA_ERROR_OF_THE_STAND_IN";
  return kSuccess;
}

int cuStreamGetCtx(void* stream, void** context) {
  return (*context = context_of(stream)) ? kSuccess : kInvalidHandle;
}

int cuCtxPushCurrent_v2(void* context) {
  if (context != contexts && context != contexts + 1) {
    return kInvalidContext;
  }
  current.push_back(context), ++pushed;
  return kSuccess;
}

int cuCtxPopCurrent_v2(void** context) {
  if (current.empty()) {
    return kInvalidContext;
  }
  *context = current.back();
  current.pop_back(), --pushed;
  return kSuccess;
}

int cuModuleLoadData(Module** module, const char* image) {
  if (current.empty()) {
    return kInvalidContext;
  }
  if (std::strcmp(image, ".version 99.9") == 0) {
    return kUnsupportedPtxVersion;
  }
  void* library = image[0] == '/' ? dlopen(image, RTLD_NOW) : nullptr;
  if (!library) {
    return kInvalidImage;
  }
  *module = new Module{current.back(), library}, ++loads;
  return kSuccess;
}

int cuModuleGetFunction(Function** function, Module* module, const char* name) {
  if (!dlsym(module->library, name)) {
    return kInvalidValue;
  }
  const auto run = reinterpret_cast<RunThread>(dlsym(module->library, "run_thread"));
  *function = new Function{module->context, run};
  return kSuccess;
}

int cuLaunchKernel(Function* function, unsigned grid, unsigned grid_y, unsigned grid_z,
                   unsigned threads, unsigned threads_y, unsigned threads_z, unsigned shared,
                   void* stream, void** parameters, void** extra) {
  if (current.empty() || function->context != current.back()) {
    return kInvalidContext;
  }
  if (context_of(stream) != current.back()) {
    return kInvalidHandle;
  }
  const bool flat = grid_y == 1 && grid_z == 1 && threads_y == 1 && threads_z == 1;
  if (!flat || grid < 1 || grid > 0x7fffffff || threads != 32 || shared || !parameters || extra ||
      failing_launch) {
    return kInvalidValue;
  }
  ++launches, last_grid = grid;
  run_blocks(function->run, only_last_blocks ? grid - only_last_blocks : 0, grid, grid, threads,
             parameters);
  return kSuccess;
}
}

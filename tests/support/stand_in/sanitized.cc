// One launch on buffers of the exact size, for the sanitizers to watch.
#include <cstdio>
#include <random>
#include <thread>
#include <vector>

#include "host.h"

int main() {
  long long batch = 2 * kThreads + 5;
  std::mt19937 random;
  std::vector<std::vector<V>> arrays;
  const auto array = [&](bool holds_values) {
    auto& numbers = arrays.emplace_back(batch * (holds_values ? N : kMatrix));
    // Zeros and powers of two far apart, so that some matrices are refined.
    for (V& x : numbers) {
      x = random() % 3 ? ldexp(1 + random() % 7, 9 * (random() % 4)) : 0;
    }
    return numbers.data();
  };
  const int sets = matrices_of(kKind), mode = DIAGON_MODE;
  Buffers buffers{};
  for (int i = 0; i < (mode == kDecompose ? 1 : mode == kForward ? 5 : 5 + sets); ++i) {
    buffers.inputs[i] = array(i == 1 || (i == 4 && mode == kTransposed));
  }
  for (int i = 0; i < (mode == kTransposed ? 1 : 1 + sets); ++i) {
    buffers.outputs[i] = array(i == 0 && mode != kTransposed);
  }

  // With one block for three shares, shared memory is used again with no pause between them.
  int freeze = 1;
  V* workspace = arrays.emplace_back(kThreads * kWorkspace).data();
  void* parameters[] = {&buffers, &batch, &freeze, &workspace};
  pthread_barrier_t barrier;
  pthread_barrier_init(&barrier, nullptr, kThreads);
  std::vector<std::thread> team;
  for (unsigned thread = 0; thread < kThreads; ++thread) {
    team.emplace_back([&, thread] {
      const Seat where{{thread}, {0}, {1}, &barrier};
      run_thread(&where, parameters);
    });
  }
  for (auto& member : team) {
    member.join();
  }
  std::puts("finished");
}

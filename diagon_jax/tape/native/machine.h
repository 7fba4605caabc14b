// The virtual machine, which runs a tape for many points at once, one in each lane.
#pragma once

#include <cstdint>

#include "dispatch.h"

namespace diagon::tape {

// What the threads of one job and Python share. All of them use it at the same time.
struct Progress {
  int64_t taken;     // how many rows the threads have begun, or more once none is left
  int64_t finished;  // how many rows are done
  int64_t stop;      // Python sets it to end the job early
};

struct Job {
  const Word* shared;
  Word* rows;     // the inputs of each point; a tape that repeats leaves its last ones here
  Word* answers;  // the outputs of each point, for a tape that does not repeat
  int64_t count;
  Progress* progress;
};

// Works on rows of the job until none is left, beginning with this number of lanes. Several threads
// may do so at once. A row's result does not depend on its lane, or on the other rows.
// It throws std::bad_alloc if memory runs out.
void work(const Tape& tape, const Job& job, Dispatch dispatch, int lanes);

}  // namespace diagon::tape

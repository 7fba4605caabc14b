// What kernel.cu takes from CUDA, on the host. A thread of a block is a real thread, and one
// block runs at a time, so `static` serves as shared memory.
#pragma once

#include <math.h>
#include <pthread.h>

#define __device__
#define __global__ __attribute__((visibility("default")))
#define __forceinline__ inline
#define __launch_bounds__(threads)
#define __shared__ static

struct Index {
  unsigned x;
};
struct Seat {
  Index thread, block, grid;
  pthread_barrier_t* barrier;
};
static thread_local Seat seat;
#define threadIdx seat.thread
#define blockIdx seat.block
#define gridDim seat.grid

static void __syncthreads() { pthread_barrier_wait(seat.barrier); }

template <class To, class From>
static To same_bits(From x) {
  To y;
  __builtin_memcpy(&y, &x, sizeof y);
  return y;
}
#define __double_as_longlong same_bits<long long, double>
#define __longlong_as_double same_bits<double, long long>
#define __float_as_int same_bits<int, float>
#define __int_as_float same_bits<float, int>

#include "gpu/kernel.cu"

// The stand-in driver calls this for each thread of each block.
extern "C" __global__ void run_thread(const Seat* where, void** parameters) {
  seat = *where;
  diagon_kernel(*static_cast<Buffers*>(parameters[0]), *static_cast<long long*>(parameters[1]),
                *static_cast<int*>(parameters[2]), *static_cast<V**>(parameters[3]));
}

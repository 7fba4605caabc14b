# Builds the native back end. Without a suitable compiler it builds nothing, and the
# package runs on the portable back end. DIAGON_JAX_REQUIRE_NATIVE=1 makes that an error.
cmake_minimum_required(VERSION 3.18)
project(diagon_jax LANGUAGES NONE)

macro(skip_native reason)
  if("$ENV{DIAGON_JAX_REQUIRE_NATIVE}")
    message(FATAL_ERROR "The native back end cannot be built: ${reason}")
  endif()
  message(WARNING "Building without the native back end: ${reason}")
  return()
endmacro()

include(CheckLanguage)
check_language(CXX)
if(NOT CMAKE_CXX_COMPILER)
  skip_native("no working C++ compiler was found.")
endif()
enable_language(CXX)
if(WIN32 OR NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang"
   OR CMAKE_CXX_COMPILER_VERSION VERSION_LESS 9)
  skip_native("it needs GCC or Clang, version 9 or later, on Linux or macOS.")
endif()

if(NOT XLA_INCLUDE_DIR)
  find_package(Python REQUIRED COMPONENTS Interpreter)
  execute_process(
    COMMAND "${Python_EXECUTABLE}" -c "import jaxlib; print(jaxlib.__path__[0] + '/include')"
    OUTPUT_VARIABLE XLA_INCLUDE_DIR OUTPUT_STRIP_TRAILING_WHITESPACE)
endif()
if(NOT EXISTS "${XLA_INCLUDE_DIR}/xla/ffi/api/ffi.h")
  skip_native("jaxlib's headers were not found; install jaxlib first.")
endif()

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_CXX_FLAGS_RELEASE "-O2 -DNDEBUG")
set(native diagon_jax/linalg/native)
set(tape diagon_jax/tape/native)
include_directories(${native})

add_library(diagon_kernel MODULE ${native}/cpu/handler.cc ${native}/gpu/cuda_handler.cc
  ${tape}/assembler.cc ${tape}/graph.cc ${tape}/interface.cc ${tape}/jacobian.cc ${tape}/machine.cc)
target_link_libraries(diagon_kernel PRIVATE ${CMAKE_DL_LIBS})
target_include_directories(diagon_kernel SYSTEM PRIVATE "${XLA_INCLUDE_DIR}")

# The name holds a hash of the sources, so that the package never loads a kernel of other ones.
file(GLOB_RECURSE sources CONFIGURE_DEPENDS ${native}/*.h ${native}/*.cc ${native}/*.cu
  ${tape}/*.h ${tape}/*.cc)
list(SORT sources)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${sources})
foreach(source ${sources})
  file(SHA256 ${source} hash)
  string(APPEND hashes ${hash})
endforeach()
string(SHA256 hash ${hashes})
string(SUBSTRING ${hash} 0 16 hash)
set_target_properties(diagon_kernel PROPERTIES PREFIX "lib" SUFFIX "-${hash}.so")

function(add_variant isa)
  add_library(${isa} OBJECT ${native}/cpu/kernel.cc)
  target_compile_definitions(${isa} PRIVATE ISA=${isa})
  target_compile_options(${isa} PRIVATE
    -fno-math-errno -ffp-contract=fast $<$<CXX_COMPILER_ID:GNU>:-fpeel-loops> ${ARGN})

  # The tape says itself which products are fused, so that all lanes round alike.
  add_library(${isa}_tape OBJECT ${tape}/dispatch.cc)
  target_compile_definitions(${isa}_tape PRIVATE ISA=${isa})
  target_compile_options(${isa}_tape PRIVATE
    -O3 -fno-math-errno -fno-trapping-math -ffp-contract=off ${ARGN})
  target_link_libraries(diagon_kernel PRIVATE ${isa} ${isa}_tape)
endfunction()

add_variant(baseline)
include(CheckCXXSourceCompiles)
check_cxx_source_compiles("
  #ifndef __x86_64__
  #error
  #endif
  int main() {}" DIAGON_X86)
if(DIAGON_X86)
  target_compile_definitions(diagon_kernel PRIVATE DIAGON_X86)
  add_variant(avx2 -mavx2 -mfma)
  add_variant(avx512 -mavx512f -mavx512dq -mavx512vl -mfma)
endif()

install(TARGETS diagon_kernel LIBRARY DESTINATION diagon_jax/linalg/native)

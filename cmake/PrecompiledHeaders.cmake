# Precompiled headers that many targets share. They hold library headers only, so that no edit to
# the project rebuilds them and no layer sees a header of a layer above it.

# Compiler launchers such as ccache cannot cache what uses a precompiled header, unless configured.
include(CMakeDependentOption)
cmake_dependent_option(ARCHIVEFS_PCH "Precompile the libraries' headers" ON
  "NOT CMAKE_CXX_COMPILER_LAUNCHER" OFF)

set(_common_headers
  <algorithm> <array> <atomic> <chrono> <condition_variable> <deque> <functional> <map> <memory>
  <mutex> <optional> <set> <span> <stop_token> <string> <string_view> <thread> <tuple>
  <unordered_map> <vector> <boost/filesystem/path.hpp> <fmt/core.h> <tl/expected.hpp>)

# add_precompiled_header(NAME [HEADERS header...] [LIBRARIES library...])
# Precompiles the common headers and HEADERS. The layers, programs and suites that this CMake
# directory adds from here on use the result. A target with an optimization level of its own cannot,
# and must set the property DISABLE_PRECOMPILE_HEADERS.
function(add_precompiled_header name)
  if(NOT ARCHIVEFS_PCH)
    return()
  endif()
  cmake_parse_arguments(arg "" "" "HEADERS;LIBRARIES" ${ARGN})
  file(CONFIGURE OUTPUT ${name}.cpp CONTENT "")
  add_library(${name} OBJECT EXCLUDE_FROM_ALL ${CMAKE_CURRENT_BINARY_DIR}/${name}.cpp)
  target_link_libraries(${name} PRIVATE
    Boost::filesystem fmt::fmt tl::expected Threads::Threads ${arg_LIBRARIES})
  target_precompile_headers(${name} PRIVATE ${_common_headers} ${arg_HEADERS})
  set(ARCHIVEFS_PCH_TARGET ${name} PARENT_SCOPE)
endfunction()

add_precompiled_header(library_headers)

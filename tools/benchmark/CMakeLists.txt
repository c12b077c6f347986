# The programs that tools/bench needs. They are built with the tests, so that they keep compiling.

set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${CMAKE_BINARY_DIR}/benchmark)
if(NOT BUILD_TESTING OR ARCHIVEFS_SANITIZE)
  set_directory_properties(PROPERTIES EXCLUDE_FROM_ALL TRUE)
endif()

add_executable(floorfs floorfs.cpp)
target_link_libraries(floorfs PRIVATE PkgConfig::fuse3)
add_executable(slowdisks slowdisks.cpp)
target_link_libraries(slowdisks PRIVATE PkgConfig::fuse3 Threads::Threads)
add_executable(growpool growpool.cpp)
target_link_libraries(growpool PRIVATE archivefs_pool)

add_custom_target(benchmarks)
add_dependencies(benchmarks archivefs archivectl floorfs slowdisks growpool)

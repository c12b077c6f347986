cmake_minimum_required(VERSION 3.25)
project(archivefs VERSION 0.1.0 LANGUAGES CXX)

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()
option(BUILD_TESTING "Build the tests" ON)
option(ARCHIVEFS_WERROR "Treat warnings as errors" OFF)
option(ARCHIVEFS_UNITY "Compile each folder in a few large pieces: faster from scratch" ON)
set(ARCHIVEFS_SANITIZE "" CACHE STRING "Value for -fsanitize=, such as address,undefined or thread")

include(GNUInstallDirs)
include(cmake/Settings.cmake)
include(cmake/Dependencies.cmake)
include(cmake/PrecompiledHeaders.cmake)
include(cmake/Layers.cmake)

# From the bottom up. A layer can include the headers of those that it USES, and no others.
add_layer(src/base
  PUBLIC Boost::filesystem fmt::fmt tl::expected Threads::Threads
  PRIVATE PkgConfig::isal spdlog::spdlog)
add_layer(src/config USES base PRIVATE tomlplusplus::tomlplusplus)
add_layer(placement USES config)
add_layer(spinmgr USES config PRIVATE sgutils2 Eigen3::Eigen)
add_layer(src/shard USES base PRIVATE PkgConfig::isal)
add_layer(cache USES base)
add_layer(meta USES base PRIVATE SQLite::SQLite3)
target_compile_definitions(archivefs_meta PRIVATE SQLITE_ENABLE_SESSION)
add_layer(src/pool USES meta cache shard spinmgr placement)
add_layer(src/monitor USES pool PUBLIC nlohmann_json::nlohmann_json)
add_layer(src/control USES monitor)
add_layer(tools/simulator USES spinmgr placement cache shard)

add_program(archivefs fuse USES control PRIVATE PkgConfig::fuse3 PkgConfig::systemd)
add_program(archivectl tools/archivectl USES control simulator PRIVATE CLI11::CLI11)

include(cmake/Install.cmake)
add_subdirectory(tools/benchmark)

if(BUILD_TESTING)
  enable_testing()
  add_subdirectory(tests)
endif()
